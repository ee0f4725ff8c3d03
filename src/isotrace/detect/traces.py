"""Mass traces, and their division into elution peaks.

A trace grows both ways from its strongest point, whose m/z is the most precise, and bridges short
gaps. It is cut where its smoothed profile has a valley that noise cannot explain.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats, Floats32, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.detect.instrument import Instrument, ppm_unit, variance_at
from isotrace.detect.ion_map import ABSENT, BLOCK_SCANS, IonMap, extract

FEWEST_POINTS = 2
GAP_WIDTHS = 0.35  # the longest gap within a trace, in peak widths
SMOOTHING_WIDTHS = 0.22  # sigma of the Gaussian filter, in peak widths
UNSEEN_LEVEL = 0.5  # of the floor: the best guess for a point that was not recorded
VALLEY_SIGMAS = 3.0
VALLEY_DEPTH = 0.75  # a valley must also fall to this share of the lower peak

PEAK = np.dtype([("mz", "f8"), ("height", "f4"), ("first", "i4"), ("last", "i4")], align=True)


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


def find_elution_peaks(ions: IonMap, instrument: Instrument) -> NDArray[Any]:
    """Every elution peak of the strip as a PEAK record, the highest first."""
    peaks = np.empty(len(ions.points) // FEWEST_POINTS + 1, PEAK)
    order = _strongest_first(np.ascontiguousarray(ions.points["intensity"]))
    count = _trace_all(ions, instrument, smoother_for(instrument), order, peaks)
    return peaks[_strongest_first(np.ascontiguousarray(peaks["height"][:count]))]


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


def _strongest_first(heights: Floats32) -> Ints32:
    """Indices by falling height, to within a sixteenth. Near ties stay in memory order."""
    if not len(heights):
        return np.empty(0, np.int32)
    # Positive floats sort like their bits. Scaled first, the order is free of the intensity unit.
    levels = ((heights / heights.max()).view(np.uint32) >> 19).astype(np.uint16)
    return np.argsort(~levels, kind="stable").astype(np.int32)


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
    count = 0
    for start in order:
        if taken[start]:
            continue
        taken[start] = True
        trace.found[ions.points[start]["scan"]] = start
        first = _follow(ions, instrument, start, -1, taken, trace.found)
        last = _follow(ions, instrument, start, 1, taken, trace.found)
        if last > first:
            count = _split(ions, instrument, smoother, trace, first, last, peaks, count)
    return count


@inner
def _follow(
    ions: IonMap, instrument: Instrument, start: int, side: int, taken: Bools, found: Ints32
) -> int:
    """Extend a trace in one direction, and return its outermost scan."""
    point = ions.points[start]
    offset, weights, end = float(point["mz"]), float(point["intensity"]), int(point["scan"])
    tolerance = instrument.tolerance_ppm * ppm_unit(instrument, ions.low_mz + offset)
    reach = 1 + max(1, round(GAP_WIDTHS * instrument.width_scans))
    scan = end + side
    while 0 <= scan < ions.scans and abs(scan - end) <= reach:
        edge = min(scan | (BLOCK_SCANS - 1), ions.scans - 1) if side > 0 else scan & -BLOCK_SCANS
        extract(ions, ions.low_mz + offset, tolerance, min(scan, edge), max(scan, edge), found)
        moment = 0.0
        while scan != edge + side and abs(scan - end) <= reach:
            index = found[scan]
            if index != ABSENT and not taken[index]:
                taken[index], end = True, scan
                weights += ions.points[index]["intensity"]
                moment += ions.points[index]["intensity"] * (ions.points[index]["mz"] - offset)
            else:
                found[scan] = ABSENT
            scan += side
        offset += moment / weights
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
            count = _append_peak(ions, trace, first, valley, peaks, count)
            first, top, valley = valley + 1, scan, scan
        elif smooth[scan] > smooth[top]:
            top, valley = scan, scan
        elif smooth[scan] < smooth[valley]:
            valley = scan
    return _append_peak(ions, trace, first, last, peaks, count)


@inner
def fill_gaps(heights: Floats, floors: Floats, first: int, last: int) -> None:
    """Replace zeros by a level under the floor. A lone hole in a strong peak is a dropout."""
    for scan in range(first, last + 1):
        if heights[scan] == 0:
            around = min(heights[scan - 1], heights[scan + 1]) if first < scan < last else 0.0
            heights[scan] = max(UNSEEN_LEVEL * floors[scan], 0.6 * around)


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
def _append_peak(
    ions: IonMap, trace: _Trace, first: int, last: int, peaks: NDArray[Any], count: int
) -> int:
    points, weights, moment, height = 0, 0.0, 0.0, 0.0
    for scan in range(first, last + 1):
        height = max(height, trace.smooth[scan])
        if trace.found[scan] != ABSENT:
            point = ions.points[trace.found[scan]]
            points += 1
            weights += point["intensity"]
            moment += float(point["intensity"]) * point["mz"]
    if points < FEWEST_POINTS:
        return count
    peak = peaks[count]
    peak["mz"], peak["height"] = ions.low_mz + moment / weights, height
    peak["first"], peak["last"] = first, last
    return count + 1
