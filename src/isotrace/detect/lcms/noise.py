"""What a centroided run says about its own noise: floor, m/z scatter and intensity scatter.

Strength is always intensity over the scan's floor, so nothing depends on the intensity unit, or
on the injection time of a trapping instrument.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import MAD_TO_SIGMA, Floats, Ints
from isotrace.core.run import Run
from isotrace.signal.recurrence import nearest_points

FLOOR_QUANTILE = 0.1
POINTS_FOR_OWN_FLOOR = 40
SAMPLED_POINTS = 150_000
FEWEST_SAMPLED_SCANS = 30
STRENGTH_EDGES = np.array([0, 1.5, 2.2, 3.3, 5, 8, 14, 25, 50, 120, 400, np.inf])
DISTANCES_PPM = np.geomspace(0.01, 600, 100)
FEWEST_PAIRS = 12
LEAST_RECURRING_SHARE = 0.2


class Scatter(NamedTuple):
    """A variance of `base + counting / strength`."""

    base: float
    counting: float


# Noise-free input must not make the detector demand perfection.
LEAST_MASS_SCATTER = Scatter(0.2**2, 1.0**2)
LEAST_INTENSITY_SCATTER = Scatter(0.04**2, 0.15**2)
USUAL_MASS_SCATTER = Scatter(1.5**2, 5.0**2)
USUAL_INTENSITY_SCATTER = Scatter(0.1**2, 0.5**2)


class Noise(NamedTuple):
    """The scatter of one point: of m/z in ppm, at `mz`; of intensity, as a share."""

    mass: Scatter
    mz: float
    mz_power: float
    """Scatter in ppm grows with m/z to this power: about 0 on TOF, 0.5 Orbitrap, 1 FT-ICR."""
    intensity: Scatter
    crowding_ppm: float
    """Within this distance of any m/z, one scan in three has a point by chance."""
    measured: bool


class _Sample(NamedTuple):
    """Points, each with its nearest neighbour in the scans before and after."""

    mz: Floats
    strength: Floats
    next_ppm: Floats
    next_strength: Floats
    previous_ppm: Floats
    chance_ppm: Floats
    """The distance to the nearest point in the next scan from an unrelated m/z."""
    bend: Floats
    """Log intensity, less the mean of the two neighbours'."""


def scan_floors(run: Run) -> Floats:
    """The intensity in each scan below which a peak is seldom recorded."""
    counts = np.diff(run.offsets)
    lows = np.zeros(run.scan_count)
    for scan in np.flatnonzero(counts):
        heights = run.scan(scan)[1][:: 1 + counts[scan] // 1000]
        rank = int(FLOOR_QUANTILE * len(heights))
        lows[scan] = np.partition(heights, rank)[rank]
    full = counts >= POINTS_FOR_OWN_FLOOR
    if full.mean() < 0.2:
        # In nearly empty scans the weakest point is a peptide's, not the instrument's limit.
        pooled = run.intensity[:: 1 + len(run.intensity) // SAMPLED_POINTS]
        return np.full(run.scan_count, np.quantile(pooled, FLOOR_QUANTILE / 2), np.float64)
    return np.interp(np.arange(run.scan_count), np.flatnonzero(full), lows[full])


def measure_noise(run: Run, floors: Floats) -> Noise:
    """Learn the scatter from points that recur in neighbouring scans."""
    sample = _sample_neighbours(run, floors)
    mass = _mass_scatter(sample)
    if mass is None:
        return Noise(
            USUAL_MASS_SCATTER, float(run.mz[0]), 0.0, USUAL_INTENSITY_SCATTER, np.inf, False
        )
    sigma = np.sqrt(2 * (mass.base + mass.counting / sample.strength))
    recurs = (sample.next_ppm < 4 * sigma) & (sample.previous_ppm < 4 * sigma)
    clear = recurs & (sample.strength > 3)
    mz, power = _mz_trend(sample.mz[clear], (sample.next_ppm / sigma)[clear])
    intensity = _intensity_scatter(sample.strength[recurs], sample.bend[recurs])
    return Noise(mass, mz, power, intensity, float(np.quantile(sample.chance_ppm, 1 / 3)), True)


def _sample_neighbours(run: Run, floors: Floats) -> _Sample:
    counts = np.diff(run.offsets)
    scans = 1 + np.flatnonzero((counts[:-2] > 0) & (counts[1:-1] > 0) & (counts[2:] > 0))
    wanted = max(FEWEST_SAMPLED_SCANS, SAMPLED_POINTS * run.scan_count // len(run.mz))
    if len(scans) > wanted:  # at random, as an even stride could fall in step with the method
        scans = np.sort(np.random.default_rng(0).choice(scans, wanted, replace=False))
    rows = [np.empty((len(_Sample._fields), 0))]
    for scan in scans:
        (before, y_before), (mz, y), (after, y_after) = (run.scan(scan + k) for k in (-1, 0, 1))
        back, on = nearest_points(before, mz), nearest_points(after, mz)
        shift = PEPTIDE_UNIT * 7 if mz[-1] - mz[0] > 20 else 0.4
        elsewhere = np.where(mz + shift < mz[-1], mz + shift, mz - shift)
        sample = _Sample(
            mz,
            y / floors[scan],
            1e6 * abs(after[on] / mz - 1),
            y_after[on] / floors[scan + 1],
            1e6 * abs(before[back] / mz - 1),
            1e6 * abs(after[nearest_points(after, elsewhere)] - elsewhere) / mz,
            np.log(y) - (np.log(y_before[back]) + np.log(y_after[on])) / 2,
        )
        rows.append(np.array(sample))
    return _Sample(*np.concatenate(rows, axis=1))


def _mass_scatter(sample: _Sample) -> Scatter | None:
    bins = []
    for members in _strength_bins(sample.strength):
        distance = _recurrence_distance(sample.next_ppm[members], sample.chance_ppm[members])
        if distance is not None:
            close = members[sample.next_ppm[members] <= 3 * distance]
            weakness = np.median(1 / sample.strength[close] + 1 / sample.next_strength[close]) / 2
            bins.append((weakness, (MAD_TO_SIGMA * distance) ** 2 / 2, len(close)))
    return _fit_scatter(np.array(bins), LEAST_MASS_SCATTER) if bins else None


def _recurrence_distance(found: Floats, chance: Floats) -> float | None:
    """The median distance at which points truly recur; None if few do.

    A point has no neighbour within a distance only if it neither recurs nor meets another by
    chance. So the ratio of the two survival curves is the share that has not yet recurred.
    """
    beyond, by_chance = (
        1 - np.searchsorted(np.sort(ppm), DISTANCES_PPM, "right") / len(ppm)
        for ppm in (found, chance)
    )
    telling = by_chance > 0.4
    recurred = np.maximum.accumulate(1 - beyond[telling] / by_chance[telling])
    if not len(recurred) or recurred[-1] < max(LEAST_RECURRING_SHARE, 3 / np.sqrt(len(found))):
        return None
    # Far out, side lobes and neighbours add to the curve: find the median again without them.
    distance = DISTANCES_PPM[len(recurred) - 1]
    for _ in range(4):
        plateau = np.interp(5 * distance, DISTANCES_PPM[telling], recurred)
        distance = DISTANCES_PPM[np.searchsorted(recurred, plateau / 2)]
    return float(distance)


def _intensity_scatter(strength: Floats, bend: Floats) -> Scatter:
    level = strength * np.exp(-bend * 2 / 3)  # the mean of all three is independent of the bend
    bins = []
    for members in _strength_bins(level):
        sigma = MAD_TO_SIGMA * np.median(abs(bend[members] - np.median(bend[members])))
        weakness = np.median(1 / level[members])
        if weakness < 0.4:  # nearer the floor, low points go unrecorded and scatter looks small
            bins.append((weakness, sigma**2 / 1.5, len(members)))
    if not bins:
        return USUAL_INTENSITY_SCATTER
    return _fit_scatter(np.array(bins), LEAST_INTENSITY_SCATTER)


def _strength_bins(strength: Floats) -> list[Ints]:
    """Groups of similar strength; thin groups join the next weaker one."""
    groups, top = [], np.inf
    for edge in STRENGTH_EDGES[-2::-1]:
        members = np.flatnonzero((strength >= edge) & (strength < top))
        if len(members) >= max(FEWEST_PAIRS, min(100, len(strength) // 20)):
            groups.append(members)
            top = edge
    return groups


def _fit_scatter(bins: Floats, least: Scatter) -> Scatter:
    """Fit rows of (1 / strength, variance, count) on a log scale, where a stray bin does little."""
    weakness, variance, count = bins.T
    weight = np.sqrt(np.minimum(count, 400))
    log_variance = np.log(np.maximum(variance, least.base))
    ratios = np.geomspace(1, 1000, 60)  # counting over base
    residuals = log_variance - np.log(1 + np.outer(ratios, weakness))
    log_base = np.average(residuals, axis=1, weights=weight)
    misfit = (weight * abs(residuals - log_base[:, None])).sum(axis=1)
    best = np.argmin(misfit + 0.5 * abs(np.log(ratios / 20)))  # few bins cannot tell the ratio
    base = float(np.exp(log_base[best]))
    return Scatter(max(base, least.base), max(base * float(ratios[best]), least.counting))


def _mz_trend(mz: Floats, error: Floats) -> tuple[float, float]:
    """The typical m/z, and the power of m/z with which standardised errors grow."""
    if len(mz) < 1000:
        return 1000.0, 0.0
    low, middle, high = np.quantile(mz, [0.25, 0.5, 0.75])
    lows, highs = mz <= low, mz >= high
    span = np.log(np.median(mz[highs]) / np.median(mz[lows]))
    if span < 0.2:
        return float(middle), 0.0
    rise = np.log((np.mean(error[highs]) + 0.01) / (np.mean(error[lows]) + 0.01))
    return float(middle), float(np.clip(rise / span, -0.5, 1.0))
