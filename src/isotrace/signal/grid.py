"""The grid on which profile spectra were sampled, recovered from the points that are left.

An `Axis` is a scale of m/z on which grid points, and so chromatograms, lie one apart. A TOF clock
ticks evenly in the root of m/z. Calibration bends that line a little, and moves it from scan to
scan by a good part of a tick, so one fit does not serve a whole run. How full the grid is tells
the intensity of a single ion, which is the unit of noise.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run

SAMPLED_SCANS = 40

TOF_POWER = 0.5
FEWEST_GAPS = 50
# Neighbouring ticks must make up this share of the gaps between points.
NEIGHBOUR_SHARE = 0.02
# Each round of the fit counts the ticks in gaps up to this long, using the round before.
LONGEST_GAPS = (1.5, 4.5, 16.5, 64.5, 256.5, 1024.5)
# In ticks. M/z stored in 32 bits is off by a few hundredths; unrelated points by a quarter.
ON_TICK = 0.15
LEAST_SHARE_ON_TICK = 0.9
# Calibration bends the step by far less; on an FT grid it changes with m/z itself.
MOST_STEP_CHANGE = 0.02
POINTS_PER_FIT = 2000
# Over a shorter stretch of ticks, a scan's own slope would be mostly rounding error.
SHORTEST_SPAN = 500.0

# With this share of its ticks filled, a spectrum has about three ions in each.
FILLED = 0.95
MEDIAN_CHI_SQUARE = 0.4549
# Noise-free data still needs a unit above zero.
SMALLEST_SHARE = 1e-3


class Axis(NamedTuple):
    """A cubic in `straighten(mz) - centre`, which each scan may shift and stretch."""

    power: float
    """The step grows with m/z to this power: 0.5 for TOF ticks, 1.5 in an Orbitrap, 2 in ICR."""
    centre: float
    terms: tuple[float, float, float]
    shift: Floats
    stretch: Floats


def find_ticks(run: Run) -> Axis | None:
    """The axis on which each point lies at a whole number; None if the run has no TOF grid."""
    scans = sampled_scans(run)
    axis = _rough_axis(run, TOF_POWER)
    if axis is None:
        return None
    xs = [2 * np.sqrt(run.scan(scan)[0]) - axis.centre for scan in scans]
    terms = np.array(axis.terms)
    for longest in LONGEST_GAPS:
        terms = _refit(xs, terms, longest)
    linear, square, cube = (float(term) for term in terms)
    axis = axis._replace(terms=(linear, square, cube))
    x = np.linspace(*(2 * np.sqrt(mz_limits(run)) - axis.centre))
    if not linear > 0 or np.ptp(x * (2 * square + 3 * cube * x)) > MOST_STEP_CHANGE * linear:
        return None
    shift, stretch = _align_scans(run.mz, run.offsets, axis)
    axis = axis._replace(shift=shift, stretch=stretch)
    places = np.concatenate([positions(axis, scan, run.scan(scan)[0]) for scan in scans])
    on_tick = np.mean(abs(places - np.rint(places)) < ON_TICK)
    return axis if on_tick >= LEAST_SHARE_ON_TICK else None


def find_spacing(run: Run) -> Axis | None:
    """An axis whose step is the distance between profile points, for any analyser."""
    best, most = None, 0
    for power in (1.5, 2.0, 1.0, 0.5, 0.0):
        if (axis := _rough_axis(run, power)) is not None:
            neighbours = int(np.count_nonzero(abs(_gaps(run, axis) - 1) < ON_TICK))
            if neighbours > most:
                best, most = axis, neighbours
    return best


def ion_intensities(run: Run, floors: Floats, spacing: Axis | None) -> Floats:
    """The intensity of one ion in each scan, given the intensity of its weakest points.

    Those are single ions, unless the background fills every tick. Then the unit is the variance
    between neighbouring ticks over their mean, as for any count.
    """
    if spacing is None:
        return floors
    shares = []
    for scan in sampled_scans(run):
        mz, intensity = run.scan(scan)
        adjacent = np.diff(positions(spacing, scan, mz)) < 1.5
        share = 1.0
        if adjacent.mean() > FILLED:
            heights = intensity / floors[scan]
            ratios = np.diff(heights) ** 2 / (heights[1:] + heights[:-1])
            share = float(np.median(ratios[adjacent])) / MEDIAN_CHI_SQUARE
        shares.append(share)
    return floors * float(np.clip(np.median(shares), SMALLEST_SHARE, 1))


def even_axis(scans: int, mz: float, step: float, power: float) -> Axis:
    """An axis whose step is `step` at `mz`. The power is rounded to a half."""
    power = float(np.clip(round(2 * power) / 2, 0, 2))
    centre = float(np.log(mz) if power == 1 else mz ** (1 - power) / (1 - power))
    return Axis(power, centre, (float(mz**power / step), 0.0, 0.0), np.zeros(scans), np.ones(scans))


def coarsen(axis: Axis, factor: float) -> Axis:
    """The axis with steps that many times as long."""
    return axis._replace(shift=axis.shift / factor, stretch=axis.stretch / factor)


def step_at(axis: Axis, mz: float) -> float:
    """The distance in m/z from one chromatogram to the next."""
    nudge = 1e-6 * mz
    return float(nudge / np.diff(positions(axis, 0, np.array([mz, mz + nudge])))[0])


def mz_limits(run: Run) -> Floats:
    """The lowest and highest m/z of a run that has points."""
    filled = np.flatnonzero(np.diff(run.offsets))
    return np.array([run.mz[run.offsets[filled]].min(), run.mz[run.offsets[filled + 1] - 1].max()])


def sampled_scans(run: Run) -> list[int]:
    """Scans with several points, spread over the run."""
    filled = np.flatnonzero(np.diff(run.offsets) > 1)
    return [int(scan) for scan in filled[:: 1 + len(filled) // SAMPLED_SCANS]]


@kernel
def positions(axis: Axis, scan: int, mz: Floats) -> Floats:
    """Where these points of one scan lie on the axis."""
    places = np.empty(len(mz))
    for point in range(len(mz)):
        places[point] = position(axis, scan, mz[point])
    return places


@inner
def position(axis: Axis, scan: int, mz: float) -> float:
    x = _straighten(mz, axis.power) - axis.centre
    linear, square, cube = axis.terms
    place: float = axis.shift[scan] + axis.stretch[scan] * x * (linear + x * (square + x * cube))
    return place


@inner
def _straighten(mz: float, power: float) -> float:
    """The integral of `mz ** -power`, spelled out because a general power is slow."""
    if power == 0.5:
        return float(2 * np.sqrt(mz))
    if power == 1:
        return float(np.log(mz))
    if power == 1.5:
        return float(-2 / np.sqrt(mz))
    return mz if power == 0 else -1 / mz


def _gaps(run: Run, axis: Axis) -> Floats:
    gaps = [np.diff(positions(axis, scan, run.scan(scan)[0])) for scan in sampled_scans(run)]
    return np.concatenate([np.empty(0), *gaps])


def _rough_axis(run: Run, power: float) -> Axis | None:
    """The shortest common gap is one step."""
    if len(run.mz) < FEWEST_GAPS:
        return None
    middle = float(mz_limits(run).mean())
    gaps = _gaps(run, even_axis(run.scan_count, middle, 1.0, power))
    gaps = gaps[gaps > 0]
    if len(gaps) < FEWEST_GAPS:
        return None
    step = np.median(gaps[gaps < 1.5 * np.quantile(gaps, NEIGHBOUR_SHARE / 2)])
    return even_axis(run.scan_count, middle, float(step), power)


def _refit(xs: list[Floats], terms: Floats, longest: float) -> Floats:
    """Count ticks along each chain of short gaps, and fit the cubic to all chains at once."""
    spans, counts = [], []
    for x in xs:
        powers = np.column_stack([x, x * x, x * x * x])
        gaps = np.diff(powers @ terms)
        ticks = np.concatenate([[0], np.cumsum(np.rint(gaps))])
        breaks = 1 + np.flatnonzero((gaps > longest) | (abs(gaps - np.rint(gaps)) > 2 * ON_TICK))
        chain_starts = np.concatenate([[0], breaks])
        points = np.arange(0, len(x), 1 + len(x) // POINTS_PER_FIT)
        starts = chain_starts[np.searchsorted(chain_starts, points, "right") - 1]
        spans.append(powers[points] - powers[starts])
        counts.append(ticks[points] - ticks[starts])
    design = np.concatenate(spans)
    change = np.linalg.lstsq(design, np.concatenate(counts) - design @ terms, rcond=None)[0]
    return np.asarray(terms + change)


@kernel
def _align_scans(mz: Floats, offsets: Ints, axis: Axis) -> tuple[Floats, Floats]:
    """Each scan's shift and stretch: a line through its distances from the nearest ticks."""
    shift, stretch = np.zeros(len(offsets) - 1), np.ones(len(offsets) - 1)
    for scan in range(len(shift)):
        count = sum_x = sum_y = sum_xx = sum_xy = off = 0.0
        start, stop = offsets[scan], offsets[scan + 1]
        for point in range(start, stop, 1 + (stop - start) // POINTS_PER_FIT):
            place = position(axis, scan, mz[point])
            # Following the previous point lets the distance grow past half a tick.
            off = place - np.rint(place - off)
            count += 1
            sum_x += place
            sum_y += off
            sum_xx += place * place
            sum_xy += place * off
        if count:
            spread = sum_xx - sum_x * sum_x / count
            wide = spread > count * SHORTEST_SPAN**2 / 12
            slope = (sum_xy - sum_x * sum_y / count) / spread if wide else 0.0
            middle = (sum_y - slope * sum_x) / count
            shift[scan], stretch[scan] = np.rint(middle) - middle, 1 - slope
    return shift, stretch
