"""The usual width of a run's elution peaks, measured on its strongest ions."""

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run
from isotrace.core.spread import weighted_quantile
from isotrace.detect.ion_map import bisect

SAMPLED_SCANS = 200
IONS_PER_SCAN = 15
LEAST_STRENGTH = 4.0
CLEAR_STRENGTH = 100.0
FEWEST_PEAKS = 3
LONGEST_WALK = 500  # scans; an ion that stays high for longer is background


def measure_width_scans(run: Run, floors: Floats, tolerance_ppm: float) -> float | None:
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
