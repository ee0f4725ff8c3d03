"""What a centroided run says of its instrument: noise floor, scatter, tolerance and peak width.

The scatter of m/z and intensity is learned from points that recur in neighbouring scans. Strength
is always intensity over the scan's floor, so nothing depends on the intensity unit, or on the
injection time of a trapping instrument.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import MAD_TO_SIGMA, Floats, Floats32, Ints, weighted_quantile
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run
from isotrace.core.settings import DetectSettings
from isotrace.detect.lcms.ion_map import bisect

# The tolerance is this many standard deviations of a weak point. Where single ions crowd the
# spectrum it is narrowed, though never so far as to lose strong points.
TOLERANCE_SIGMAS = 3.5
WEAK_STRENGTH, STRONG_STRENGTH = 2.0, 25.0
LEAST_TOLERANCE_PPM = 5.0
USUAL_WIDTH_S = 15.0
LEAST_WIDTH_SCANS = 2.0
HIGHEST_MZ = 10_000
STRENGTH_BINS = 40
BINS_PER_LOG = 3.0

FLOOR_QUANTILE = 0.1
POINTS_FOR_OWN_FLOOR = 40
SAMPLED_POINTS = 150_000
FEWEST_SAMPLED_SCANS = 30
STRENGTH_EDGES = np.array([0, 1.5, 2.2, 3.3, 5, 8, 14, 25, 50, 120, 400, np.inf])
DISTANCES_PPM = np.geomspace(0.01, 600, 100)
FEWEST_PAIRS = 12
LEAST_RECURRING_SHARE = 0.2

# The width of elution peaks is measured on the strongest ions of some scans.
SAMPLED_SCANS = 200
IONS_PER_SCAN = 15
LEAST_STRENGTH = 4.0
CLEAR_STRENGTH = 100.0
FEWEST_PEAKS = 3
LONGEST_WALK = 500  # scans; an ion that stays high for longer is background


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


class Instrument(NamedTuple):
    noise: Noise
    tolerance_ppm: float
    """How far a point may lie from its trace, at `noise.mz`."""
    width_scans: float
    floors: Floats
    units: Floats
    """By whole m/z: see `ppm_unit`."""
    strength_density: Floats
    """How the run's points are spread over log strength: what chance has to offer."""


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


def learn_instrument(run: Run, settings: DetectSettings) -> tuple[Instrument, list[str]]:
    """The run's noise, tolerance and peak width, and a warning for each that had to be assumed."""
    warnings = []
    floors = scan_floors(run)
    noise = _measure_noise(run, floors)
    weak, strong = (
        TOLERANCE_SIGMAS * float(np.sqrt(noise.mass.base + noise.mass.counting / strength))
        for strength in (WEAK_STRENGTH, STRONG_STRENGTH)
    )
    tolerance = min(weak, max(noise.crowding_ppm, strong))
    if settings.tolerance_ppm is not None:
        if not noise.measured:
            scale = (settings.tolerance_ppm / tolerance) ** 2
            noise = noise._replace(mass=Scatter(*(scale * part for part in noise.mass)))
        tolerance = settings.tolerance_ppm
    else:
        tolerance = max(tolerance, LEAST_TOLERANCE_PPM)
        if not noise.measured:
            warnings.append(
                "Too few peaks recur from scan to scan to measure the m/z precision, so "
                f"{tolerance:.0f} ppm was assumed. Set detect.tolerance_ppm if that is wrong."
            )

    interval = scan_interval_s(run)
    if settings.peak_width_s is not None:
        width: float | None = settings.peak_width_s / interval
    else:
        width = _measure_width_scans(run, floors, tolerance)
    if width is None:
        width = min(USUAL_WIDTH_S / interval, run.scan_count)
        warnings.append(
            "Too few whole elution peaks to measure their width, so "
            f"{width * interval:.0f} s was assumed. Set detect.peak_width_s if that is wrong."
        )
    width = float(np.clip(width, LEAST_WIDTH_SCANS, max(run.scan_count, LEAST_WIDTH_SCANS)))
    units = 1e-6 * ((np.arange(HIGHEST_MZ) + 0.5) / noise.mz) ** noise.mz_power
    density = _strength_density(run, floors)
    return Instrument(noise, tolerance, width, floors, units, density), warnings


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


def scan_interval_s(run: Run) -> float:
    """The usual time between scans. A mean over points, as idle scans follow each other faster."""
    gaps = np.diff(run.rt_s)
    usual = gaps <= 10 * np.quantile(gaps, 0.75)
    return float(np.average(gaps[usual], weights=1 + np.diff(run.offsets)[:-1][usual]))


def nearest_points(mz: Floats, wanted: Floats) -> Ints:
    """For each wanted m/z, the index of the closest in a sorted scan that is not empty."""
    above = np.minimum(np.searchsorted(mz, wanted), len(mz) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(abs(wanted - mz[below]) < abs(mz[above] - wanted), below, above)


@inner
def ppm_unit(instrument: Instrument, mz: float) -> float:
    """The m/z distance that is, at this m/z, as precise as 1 ppm is at the reference m/z."""
    return mz * float(instrument.units[min(int(mz), len(instrument.units) - 1)])


@inner
def variance_at(scatter: Scatter, intensity: float, floor: float) -> float:
    return scatter.base + scatter.counting * floor / intensity


@inner
def chance_of_strength(instrument: Instrument, strength: float) -> float:
    """The density, per unit of log strength, of unrelated points as strong as this."""
    position = int(np.log(max(strength, 1.0)) * BINS_PER_LOG)
    return float(instrument.strength_density[min(position, STRENGTH_BINS - 1)])


def _measure_noise(run: Run, floors: Floats) -> Noise:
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


def _measure_width_scans(run: Run, floors: Floats, tolerance_ppm: float) -> float | None:
    """The median width at half height, in scans; None when the run shows too few whole peaks."""
    scans = np.flatnonzero(np.diff(run.offsets))
    scans = scans[:: 1 + len(scans) // SAMPLED_SCANS]
    starts = []
    for scan in scans:
        heights = run.scan(scan)[1]
        top = np.argsort(heights)[-IONS_PER_SCAN:]
        starts.append(run.offsets[scan] + top[heights[top] > LEAST_STRENGTH * floors[scan]])
    start_scan = np.repeat(scans, [len(points) for points in starts])
    peaks = _climb_peaks(
        run.mz, run.intensity, run.offsets, np.concatenate(starts), start_scan, tolerance_ppm * 1e-6
    )
    # Broad peaks are met from many scans; each may count only once.
    apexes, distinct = np.unique(peaks[:, 0].astype(np.int64), return_index=True)
    widths = peaks[distinct, 1]
    strength = run.intensity[apexes] / floors[np.searchsorted(run.offsets, apexes, "right") - 1]
    whole = np.flatnonzero(widths > 0)
    if len(whole) < FEWEST_PEAKS:
        return None
    # A median in which strong peaks weigh more, as a crop may hold few of them and many blips.
    return weighted_quantile(widths[whole], np.minimum(strength[whole], CLEAR_STRENGTH), 0.5)


@kernel
def _climb_peaks(
    mz: Floats, intensity: Floats32, offsets: Ints, points: Ints, scans: Ints, tolerance: float
) -> Floats:
    """For each point: the apex point of its peak, and the width there (0 if not seen whole)."""
    peaks = np.zeros((len(points), 2))
    heights = np.zeros(len(offsets) - 1)
    for row in range(len(points)):
        centre, apex, apex_point = mz[points[row]], scans[row], points[row]
        heights[apex] = intensity[apex_point]
        whole = True
        for side in (-1, 1):
            scan, low_scans = scans[row] + side, 0
            while low_scans < 2 and 0 <= scan < len(heights):
                if abs(scan - scans[row]) > LONGEST_WALK:
                    break
                point = _strongest_near(mz, intensity, offsets, scan, centre, tolerance * centre)
                heights[scan] = intensity[point] if point >= 0 else 0.0
                if heights[scan] > heights[apex]:
                    apex, apex_point = scan, point
                low_scans = low_scans + 1 if heights[scan] < 0.45 * heights[apex] else 0
                scan += side
            whole &= low_scans == 2
        peaks[row, 0] = apex_point
        if whole:
            peaks[row, 1] = _width_at_half(heights, apex)
    return peaks


@inner
def _strongest_near(
    mz: Floats, intensity: Floats32, offsets: Ints, scan: int, centre: float, tolerance: float
) -> int:
    low = bisect(mz, offsets[scan], offsets[scan + 1], centre - tolerance)
    best = -1
    while low < offsets[scan + 1] and mz[low] <= centre + tolerance:
        if best < 0 or intensity[low] > intensity[best]:
            best = low
        low += 1
    return best


@inner
def _width_at_half(heights: Floats, apex: int) -> float:
    """A single low scan does not end a peak, and a single high scan is no peak."""
    if heights[apex - 1] == 0 and heights[apex + 1] == 0:
        return 0.0
    half = 0.45 * heights[apex]  # noise lifts the highest point above the true apex
    width = 0.0
    for side in (-1, 1):
        scan = apex
        while heights[scan + side] >= half or heights[scan + 2 * side] >= half:
            scan += side
        width += abs(scan - apex) + (heights[scan] - half) / (heights[scan] - heights[scan + side])
    return width


def _strength_density(run: Run, floors: Floats) -> Floats:
    points = np.arange(0, len(run.mz), 1 + len(run.mz) // SAMPLED_POINTS)
    strength = run.intensity[points] / floors[np.searchsorted(run.offsets, points, "right") - 1]
    bins = np.clip(np.log(strength) * BINS_PER_LOG, 0, STRENGTH_BINS - 1).astype(np.int64)
    density = np.bincount(bins, minlength=STRENGTH_BINS) * BINS_PER_LOG / len(points)
    # No strength is so rare that meeting it proves anything by itself.
    return np.maximum(density, 0.01)
