"""Mass traces, and their division into elution peaks.

A trace grows both ways from its strongest point, whose m/z is the most precise, and bridges short
gaps. It is cut where its smoothed profile has a valley that noise cannot explain.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats, Floats32, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.instrument import Instrument, ppm_unit, variance_at
from isotrace.detect.lcms.ion_map import ABSENT, BLOCK_SCANS, IonMap, extract, may_hold

FEWEST_POINTS = 2
LEAST_SIGNAL = 4.0  # in floors, over all its points: a weaker peak can show no isotope
GAP_WIDTHS = 0.35  # the longest gap within a trace, in peak widths
SMOOTHING_WIDTHS = 0.22  # sigma of the Gaussian filter, in peak widths
UNSEEN_LEVEL = 0.5  # of the floor: the best guess for a point that was not recorded
VALLEY_SIGMAS = 3.0
VALLEY_DEPTH = 0.75  # a valley must also fall to this share of the lower peak

PEAK = np.dtype(
    [("mz", "f8"), ("height", "f4"), ("apex", "i4"), ("first", "i4"), ("last", "i4")], align=True
)

LEAD_WIDTHS = 4.0  # how much earlier a peak twice as high has its turn
LEVEL_SHIFT = 4  # heights are told apart to a sixteenth of a doubling
LEVELS = 256 << LEVEL_SHIFT  # a 32-bit float has 256 exponents


class Smoother(NamedTuple):
    weights: Floats
    """One side of a symmetric filter, centre first."""
    gain: float
    """The share of a point's variance that survives it."""


class _Trace(NamedTuple):
    """Scratch space, indexed by scan."""

    found: Ints32
    heights: Floats
    smooth: Floats


class _Walk(NamedTuple):
    start: int
    """The point that the trace grows from."""
    tolerance: float
    reach: int
    """The furthest, in scans, that the next point may be."""
    first: int
    last: int
    """The scans that have been looked up already."""


def find_elution_peaks(ions: IonMap, instrument: Instrument) -> NDArray[Any]:
    """Every elution peak of the strip as a PEAK record, each after its higher neighbours."""
    peaks = np.empty(len(ions.points) // FEWEST_POINTS + 1, PEAK)
    order = _strongest_first(ions.points["intensity"], ions.points["scan"], instrument)
    count = _trace_all(ions, instrument, smoother_for(instrument), order, peaks)
    return peaks.take(_strongest_first(peaks["height"][:count], peaks["apex"][:count], instrument))


def smoother_for(instrument: Instrument) -> Smoother:
    sigma = max(SMOOTHING_WIDTHS * instrument.width_scans, 0.7)
    side = np.exp(-0.5 * (np.arange(int(2.5 * sigma) + 1) / sigma) ** 2)
    side /= 2 * side.sum() - side[0]
    return Smoother(side, float(2 * (side**2).sum() - side[0] ** 2))


@inner
def smooth_profile(smoother: Smoother, heights: Floats, first: int, last: int, out: Floats) -> None:
    """Filter `heights[first:last + 1]` into `out`, repeating the end values beyond the ends."""
    for scan in range(first, last + 1):
        level = smoother.weights[0] * heights[scan]
        for step in range(1, len(smoother.weights)):
            pair = heights[max(scan - step, first)] + heights[min(scan + step, last)]
            level += smoother.weights[step] * pair
        out[scan] = level


@inner
def fill_gaps(heights: Floats, floors: Floats, first: int, last: int) -> None:
    """Replace zeros by a level under the floor. A lone hole in a strong peak is a dropout."""
    for scan in range(first, last + 1):
        if heights[scan] == 0:
            around = min(heights[scan - 1], heights[scan + 1]) if first < scan < last else 0.0
            heights[scan] = max(UNSEEN_LEVEL * floors[scan], 0.6 * around)


def _strongest_first(heights: Floats32, scans: Ints32, instrument: Instrument) -> Ints32:
    """The order of height, among neighbours in time.

    Rather than jump about the whole run, it sweeps through it, with each doubling of height some
    way ahead, which keeps the work within the processor's cache.
    """
    turns_per_scan = (1 << LEVEL_SHIFT) / (LEAD_WIDTHS * instrument.width_scans)
    counts = np.zeros(LEVELS + int(len(instrument.floors) * turns_per_scan) + 2, np.int32)
    # Heights over a floor are free of the intensity unit.
    return _sort_by_turn(heights, scans, instrument.floors[0], turns_per_scan, counts)


@kernel
def _sort_by_turn(
    heights: Floats32, scans: Ints32, unit: float, turns_per_scan: float, counts: Ints32
) -> Ints32:
    turns = np.empty(len(heights), np.int32)
    for index in range(len(turns)):
        # The bits of a positive float grow as its logarithm.
        level = np.float32(heights[index] / unit).view(np.int32) >> (23 - LEVEL_SHIFT)
        turns[index] = LEVELS - level + int(scans[index] * turns_per_scan)
        counts[turns[index] + 1] += 1
    for turn in range(1, len(counts)):
        counts[turn] += counts[turn - 1]
    order = np.empty(len(turns), np.int32)
    for index in range(len(turns)):
        order[counts[turns[index]]] = index
        counts[turns[index]] += 1
    return order


@kernel
def _trace_all(
    ions: IonMap, instrument: Instrument, smoother: Smoother, order: Ints32, peaks: NDArray[Any]
) -> int:
    trace = _Trace(
        np.empty(ions.scans, np.int32),
        np.empty(ions.scans, np.float64),
        np.empty(ions.scans, np.float64),
    )
    taken = np.zeros(len(ions.points), np.bool_)
    reach = 1 + max(1, round(GAP_WIDTHS * instrument.width_scans))
    count = 0
    for start in order:
        if taken[start]:
            continue
        taken[start] = True
        mz, scan = ions.low_mz + ions.points[start]["mz"], ions.points[start]["scan"]
        tolerance = instrument.tolerance_ppm * ppm_unit(instrument, mz)
        first, last = max(scan - reach, 0), min(scan + reach, ions.scans - 1)
        if not may_hold(ions, mz, tolerance, first, last, FEWEST_POINTS):
            continue
        walk = _Walk(
            start, tolerance, reach, max(scan - 4 * reach, 0), min(scan + 4 * reach, ions.scans - 1)
        )
        extract(ions, mz, tolerance, walk.first, walk.last, trace.found)
        trace.found[scan] = start
        first = _follow(ions, walk, -1, taken, trace.found)
        last = _follow(ions, walk, 1, taken, trace.found)
        if last > first:
            count = _split(ions, instrument, smoother, trace, first, last, peaks, count)
    return count


@inner
def _follow(ions: IonMap, walk: _Walk, side: int, taken: Bools, found: Ints32) -> int:
    """Extend a trace in one direction, and return its outermost scan."""
    point = ions.points[walk.start]
    weights, end = float(point["intensity"]), int(point["scan"])
    moment, known = weights * point["mz"], walk.last if side > 0 else walk.first
    scan = end + side
    while 0 <= scan < ions.scans and abs(scan - end) <= walk.reach:
        if scan == known + side:
            known = (
                min(scan | (BLOCK_SCANS - 1), ions.scans - 1) if side > 0 else scan & -BLOCK_SCANS
            )
            mz = ions.low_mz + moment / weights
            extract(ions, mz, walk.tolerance, min(scan, known), max(scan, known), found)
        index = found[scan]
        if index != ABSENT and not taken[index]:
            taken[index], end = True, scan
            weights += ions.points[index]["intensity"]
            moment += float(ions.points[index]["intensity"]) * ions.points[index]["mz"]
        else:
            found[scan] = ABSENT
        scan += side
    return end


@inner
def _split(
    ions: IonMap,
    instrument: Instrument,
    smoother: Smoother,
    trace: _Trace,
    first: int,
    last: int,
    peaks: NDArray[Any],
    count: int,
) -> int:
    """Append the trace's elution peaks, and return the new count."""
    for scan in range(first, last + 1):
        index = trace.found[scan]
        trace.heights[scan] = ions.points[index]["intensity"] if index != ABSENT else 0.0
    fill_gaps(trace.heights, instrument.floors, first, last)
    smooth = trace.smooth
    smooth_profile(smoother, trace.heights, first, last, smooth)
    top, valley = first, first
    for scan in range(first + 1, last + 1):
        if _is_valley(instrument, smoother, smooth, top, valley, scan):
            count += _describe_peak(ions, instrument, trace, first, valley, peaks[count])
            first, top, valley = valley + 1, scan, scan
        elif smooth[scan] > smooth[top]:
            top, valley = scan, scan
        elif smooth[scan] < smooth[valley]:
            valley = scan
    return count + _describe_peak(ions, instrument, trace, first, last, peaks[count])


@inner
def _is_valley(
    instrument: Instrument, smoother: Smoother, smooth: Floats, left: int, valley: int, right: int
) -> bool:
    low, high = smooth[valley], min(smooth[left], smooth[right])
    if low > VALLEY_DEPTH * high:
        return False
    scatter, floor = instrument.noise.intensity, instrument.floors[valley]
    variance = high**2 * variance_at(scatter, high, floor)
    variance += low**2 * variance_at(scatter, low, floor)
    return bool((high - low) ** 2 > VALLEY_SIGMAS**2 * smoother.gain * variance)


@inner
def _describe_peak(
    ions: IonMap, instrument: Instrument, trace: _Trace, first: int, last: int, peak: Any
) -> bool:
    """Fill in the record, unless these scans hold too little to be a peak."""
    points, weights, moment, apex = 0, 0.0, 0.0, first
    for scan in range(first, last + 1):
        apex = scan if trace.smooth[scan] > trace.smooth[apex] else apex
        if trace.found[scan] != ABSENT:
            point = ions.points[trace.found[scan]]
            points += 1
            weights += point["intensity"]
            moment += float(point["intensity"]) * point["mz"]
    if points < FEWEST_POINTS or weights < LEAST_SIGNAL * instrument.floors[apex]:
        return False
    peak["mz"], peak["height"] = ions.low_mz + moment / weights, trace.smooth[apex]
    peak["apex"], peak["first"], peak["last"] = apex, first, last
    return True
