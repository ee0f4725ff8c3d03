"""Recognising profile spectra, and reducing each of their peaks to one point.

Zeros are absent from a run, so the edge of a peak shows only as a gap in m/z. Weak TOF peaks are
a few scattered ions with gaps of their own; smoothing at the measured peak width joins them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import LATER_STEP
from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads

SAMPLED_SCANS = 60
PEAKS_PER_SCAN = 12
SHOULDER = 0.2  # of the apex: a profile peak's neighbouring points reach at least this
WIDEST_PROFILE_STEP = 0.11  # m/z; closer than the isotopes of charge 8
# Coarser than this, an even row of points might also be the isotopes of an intact protein.
SURE_PROFILE_STEP_PPM = 30.0
POINTS_PER_TASK = 1_000_000

# In peak widths (FWHM).
SMOOTHING_REACH = 0.75
WIDEST_GAP = 0.8
CENTRE_REACH = 1.3


class PeakWidth(NamedTuple):
    """Width at half height: `fwhm` at `mz`, growing with m/z to the `power`."""

    fwhm: float
    mz: float
    power: float


def looks_like_profile(run: Run) -> bool:
    """Whether the strongest peaks are drawn by evenly spaced points, whatever the file says."""
    apex = _strong_apexes(run)
    if not len(apex):
        return False
    below, above = run.mz[apex] - run.mz[apex - 1], run.mz[apex + 1] - run.mz[apex]
    shoulder = np.maximum(run.intensity[apex - 1], run.intensity[apex + 1]) / run.intensity[apex]
    drawn = (abs(above - below) < 0.25 * above) & (above < WIDEST_PROFILE_STEP)
    drawn &= shoulder > SHOULDER
    if drawn.mean() < 0.3:
        return False
    step_ppm = 1e6 * np.median((above / run.mz[apex])[drawn])
    if step_ppm < SURE_PROFILE_STEP_PPM:
        return True
    if run.declared_profile is not None:
        return run.declared_profile
    # Light ions have few isotopes, and the step of heavy ones shows its charge only over many.
    return not any(_steps_are_isotopes(run, apex[drawn], reach) for reach in (1, 3, 6))


def _steps_are_isotopes(run: Run, apex: Ints, reach: int) -> bool:
    """Whether the mean step over `reach` points on each side gives a whole charge."""
    apex = apex[(apex >= reach) & (apex < len(run.mz) - reach)]
    span = run.mz[apex + reach] - run.mz[apex - reach]
    close = (span > 0) & (span < 2 * reach * WIDEST_PROFILE_STEP)
    charge = 2 * reach * LATER_STEP / span[close]
    whole = abs(charge - charge.round()) <= 0.12  # By chance a quarter are.
    return bool(2 * whole.sum() >= max(len(apex), 1))


def measure_peak_width(run: Run) -> PeakWidth | None:
    """The width of the run's strong profile peaks; None if no peak spans several points."""
    apex = _strong_apexes(run)
    widths = _half_height_widths(run.mz, run.intensity, apex)
    apex, widths = apex[widths > 0], widths[widths > 0]
    if not len(apex):
        return None
    strong = run.intensity[apex] >= np.quantile(run.intensity[apex], 0.6)
    log_mz, log_width = np.log(run.mz[apex][strong]), np.log(widths[strong])
    low, middle, high = np.quantile(log_mz, [0.25, 0.5, 0.75])
    power = 1.25  # between TOF (1) and Orbitrap (1.5), when the range is too narrow to tell
    if high - low > 0.1:
        lows, highs = log_mz <= low, log_mz >= high
        rise = np.median(log_width[highs]) - np.median(log_width[lows])
        power = float(np.clip(rise / (np.median(log_mz[highs]) - np.median(log_mz[lows])), 0, 2))
    fwhm = np.exp(np.median(log_width - power * (log_mz - middle)))
    return PeakWidth(float(fwhm), float(np.exp(middle)), power)


def centroid(run: Run, width: PeakWidth, workers: int | None = None) -> Run:
    """The run with one point per peak: its centre, and the sum of its intensities."""
    cuts = np.searchsorted(run.offsets, np.arange(POINTS_PER_TASK, len(run.mz), POINTS_PER_TASK))
    edges = np.unique([0, *cuts, run.scan_count])

    def work(task: int) -> tuple[Floats, Floats32, Ints]:
        offsets = run.offsets[edges[task] : edges[task + 1] + 1]
        return _centroid_scans(run.mz, run.intensity, offsets, width)

    mz, intensity, counts = zip(*map_in_threads(work, range(len(edges) - 1), workers), strict=True)
    return replace(
        run,
        mz=np.concatenate(mz),
        intensity=np.concatenate(intensity),
        offsets=np.concatenate([[0], np.cumsum(np.concatenate(counts))]),
        declared_profile=False,
    )


def _strong_apexes(run: Run) -> Ints:
    """Indices of the highest local maxima of scans spread over the run."""
    filled = np.flatnonzero(np.diff(run.offsets) >= 3)
    apexes = [np.empty(0, np.int64)]
    for scan in filled[:: max(1, len(filled) // SAMPLED_SCANS)]:
        heights = run.scan(scan)[1]
        tops = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        apexes.append(run.offsets[scan] + tops[np.argsort(heights[tops])[-PEAKS_PER_SCAN:]])
    found = np.concatenate(apexes)
    if not len(found):
        return found
    # In a sparse TOF run most scans hold only single ions, which show no shape.
    return found[run.intensity[found] >= np.median(run.intensity[found])]


def _half_height_widths(mz: Floats, intensity: Floats32, apexes: Ints) -> Floats:
    """Each peak's width at half height; 0 for a lone point."""
    widths = np.zeros(len(apexes))
    for peak, apex in enumerate(apexes):
        step = min(mz[apex] - mz[apex - 1], mz[apex + 1] - mz[apex])
        if not 0 < step < WIDEST_PROFILE_STEP:
            continue
        half = intensity[apex] / 2
        for side in (-1, 1):
            at, beyond = apex, 0.0
            while 0 <= at + side < len(mz) and abs(mz[at + side] - mz[at]) < 1.5 * step:
                if intensity[at + side] <= half:
                    beyond = intensity[at + side]
                    break
                at += side
            crossing = (intensity[at] - half) / (intensity[at] - beyond)
            widths[peak] += abs(mz[at] - mz[apex]) + step * crossing
    return widths


@kernel
def _centroid_scans(
    mz: Floats, intensity: Floats32, offsets: Ints, width: PeakWidth
) -> tuple[Floats, Floats32, Ints]:
    centres = np.empty(offsets[-1] - offsets[0], np.float64)
    sums = np.empty(len(centres), np.float32)
    counts = np.empty(len(offsets) - 1, np.int64)
    found = 0
    for scan in range(len(counts)):
        start, stop, before = offsets[scan], offsets[scan + 1], found
        while start < stop:
            fwhm = width.fwhm * (mz[start] / width.mz) ** width.power
            end = _peak_end(mz, intensity, start, offsets[scan], stop, fwhm)
            centres[found], sums[found] = _centre_and_sum(mz, intensity, start, end, fwhm)
            found += 1
            start = end
        counts[scan] = found - before
    return centres[:found].copy(), sums[:found].copy(), counts


@inner
def _peak_end(mz: Floats, y: Floats32, start: int, first: int, stop: int, fwhm: float) -> int:
    """Where the peak that begins at `start` ends: at a gap, or a valley of the smoothed points."""
    reach = SMOOTHING_REACH * fwhm
    previous, falling = 0.0, False
    for at in range(start, stop):
        if at > start and mz[at] - mz[at - 1] > WIDEST_GAP * fwhm:
            return at
        level, low, high = 0.0, at, at + 1
        while low > first and mz[at] - mz[low - 1] < reach:
            low -= 1
        while high < stop and mz[high] - mz[at] < reach:
            high += 1
        for near in range(low, high):
            level += y[near] * _biweight((mz[near] - mz[at]) / reach)
        if falling and level > previous:
            return at
        falling, previous = level < previous, level
    return stop


@inner
def _centre_and_sum(
    mz: Floats, y: Floats32, start: int, end: int, fwhm: float
) -> tuple[float, float]:
    """The centre is a mean under a window that follows it, so that tails and neighbours count
    for little."""
    total, apex = 0.0, start
    for at in range(start, end):
        total += y[at]
        if y[at] > y[apex]:
            apex = at
    centre = mz[apex]
    for _ in range(4 if end - start > 1 else 0):
        weights, moment = 0.0, 0.0
        for at in range(start, end):
            weight = y[at] * _biweight((mz[at] - centre) / (CENTRE_REACH * fwhm))
            weights += weight
            moment += weight * (mz[at] - centre)
        centre += moment / weights
    return centre, total


@inner
def _biweight(x: float) -> float:
    inside = max(1.0 - x * x, 0.0)
    return inside * inside
