"""The default method: a test of ion counts against a baseline that leaves the peaks out.

Chromatograms are pooled over the width of a peak in m/z, and smoothed over its width in time by
the undecimated linear-spline transform, whose weights are never negative. So every smoothed value
is a count over an exposure, and scans may be unevenly spaced, missing or attenuated.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.signal.denoise.blocks import Method

THRESHOLD = 3.0
COLUMNS_PER_PEAK = 2.0
ROWS_PER_PEAK = 4.0
# The baseline is smoothed over 2 ** 3 peak widths.
BASELINE_LEVELS = 3
# Each round takes the peaks found so far out of the baseline, which uncovers smaller ones.
ROUNDS = 4
# A peak reaches as far as it stays this many standard deviations above the baseline.
EDGE = 0.5
# A baseline lags a drifting streak by up to this share. On a strong streak that is more than the
# noise, and would pass for a peak which then grows round by round.
BASELINE_ERROR = 0.03
# Variance over mean of a count after pooling, for ions spread evenly in m/z.
POOLED_VARIANCE = 2 / 3
# The weight of a chromatogram's mean in its baseline. It tells only where peaks hide all else.
MEAN_WEIGHT = 0.01
MEAN_DEVIATION = 0.7979  # of a standard normal
TINY = np.float32(1e-12)


class Timing(NamedTuple):
    """Scans gathered into rows that are evenly spaced in time."""

    row: Ints
    row_s: float
    peak_level: int
    baseline_level: int


def plan_rows(rt_s: Floats, peak_width_s: float, level: int | None) -> Timing:
    """`level` counts in scans, as the paper's does; None derives it from the peak width."""
    steps = np.diff(rt_s)
    scan_s = float(np.median(steps[steps > 0]))
    row_s = max(scan_s, peak_width_s / ROWS_PER_PEAK)
    peak_level = max(1, round(np.log2(peak_width_s / row_s)))
    baseline_level = peak_level + BASELINE_LEVELS
    if level is not None:
        baseline_level = max(peak_level + 1, round(level + np.log2(scan_s / row_s)))
    # A pause too long for any smoothing to cross need not be stored at its full length.
    strides = np.minimum(steps / row_s, 2 ** (baseline_level + 1))
    row = np.rint(np.concatenate([[0], np.cumsum(strides)])).astype(np.int64)
    return Timing(row, row_s, peak_level, baseline_level)


def default_method(timing: Timing, ions_per_intensity: Floats, threshold: float) -> Method:
    weights = np.bincount(timing.row, ions_per_intensity / np.median(ions_per_intensity))
    exposure = weights.astype(np.float32)[:, None]
    fine_exposure, fine_noise = _smoothed_exposure(exposure, 1)
    peak_exposure, peak_noise = _smoothed_exposure(exposure, timing.peak_level)
    # The root of a count has half a standard deviation, whatever its mean.
    root_variance = POOLED_VARIANCE * peak_noise / 4
    detail_variance = np.maximum(1 - exposure / fine_exposure + exposure * fine_noise, 0)
    detail_sigma = np.sqrt(POOLED_VARIANCE * detail_variance) * (exposure > 0)
    detail_size = (MEAN_DEVIATION * detail_sigma).astype(np.float32)

    def signal_shares(block: Floats32) -> Floats32:
        ions = _pool(block)
        fine = _smooth(ions, 1) / fine_exposure
        root = np.sqrt(_smooth(ions, timing.peak_level) / peak_exposure)
        expected = fine * exposure
        details = np.asarray(abs(ions - expected) / np.sqrt(expected + TINY), np.float32)
        free = np.ones_like(ions)
        for _ in range(ROUNDS):
            baseline = _local_ratio(ions, exposure, free, timing.baseline_level)
            # The spray flickers, so a strong streak scatters more than counting explains.
            scatter = _local_ratio(details, detail_size, free, timing.baseline_level)
            variance = root_variance * np.maximum(scatter, 1) ** 2
            variance += baseline * np.float32(BASELINE_ERROR / 2) ** 2
            score = (root - np.sqrt(baseline)) / np.sqrt(variance)
            free = _outside_peaks(score, threshold)
        # The flanks of a weak peak in m/z are not significant on their own.
        inside = _pool(1 - free) > 0
        return np.asarray(inside * np.maximum(1 - baseline / (fine + TINY), 0) * (fine > 0))

    return signal_shares


def _smooth(block: Floats32, level: int) -> Floats32:
    """Each column under a triangle that is 2 ** level rows wide at half height."""
    rows, width = block.shape
    # Room for what spreads past the ends, since the later levels bring some of it back.
    pad = 1 << (level - 1)
    work = np.zeros((2, rows + 4 * pad, width), np.float32)
    work[0, 2 * pad : -2 * pad] = block
    _smooth_levels(work.reshape(2, -1), width, level)
    return np.asarray(work[level % 2, 2 * pad : -2 * pad])


def _pool(block: Floats32) -> Floats32:
    """Each column plus half of its neighbours. The outermost columns are spoilt."""
    flat = block.ravel()
    pooled = flat.copy()
    pooled[1:-1] += (flat[:-2] + flat[2:]) * np.float32(0.5)
    return pooled.reshape(block.shape)


def _smoothed_exposure(exposure: Floats32, level: int) -> tuple[Floats32, Floats32]:
    """Exposure at a level, and the variance of a rate of one that is measured there."""
    half = 1 << level
    triangle = (half - abs(np.arange(-half, half + 1))) / half**2
    squares = np.convolve(exposure[:, 0], triangle**2)[half:-half, None].astype(np.float32)
    smoothed = _smooth(exposure, level) + TINY
    return smoothed, (squares + TINY) / smoothed**2


def _local_ratio(values: Floats32, weights: Floats32, free: Floats32, level: int) -> Floats32:
    """Smoothed values over smoothed weights, from the free cells alone."""
    above, below = values * free, weights * free
    mean = above.sum(axis=0) / (below.sum(axis=0) + TINY)
    prior = np.float32(MEAN_WEIGHT * weights.mean()) + TINY
    return np.asarray((_smooth(above, level) + prior * mean) / (_smooth(below, level) + prior))


@kernel
def _smooth_levels(work: Floats32, width: int, levels: int) -> None:
    """Back and forth between two flat blocks, so that one loop serves all their columns."""
    for level in range(levels):
        stride = width << level
        _smooth_once(work[level % 2], stride, work[1 - level % 2][stride:-stride])


@inner
def _smooth_once(values: Floats32, stride: int, out: Floats32) -> None:
    middle, later = values[stride:], values[2 * stride :]
    for i in range(len(out)):
        out[i] = np.float32(0.25) * (values[i] + later[i]) + np.float32(0.5) * middle[i]


@kernel
def _outside_peaks(score: Floats32, threshold: float) -> Floats32:
    """Zero in each stretch of a column that stays above EDGE and somewhere passes the threshold."""
    rows, width = score.shape
    free = np.ones((rows + 2, width), np.float32)
    high, low = np.float32(threshold), np.float32(min(EDGE, threshold))
    for row in range(rows):
        _extend(score[row], high, low, free[row], free[row + 1])
    for row in range(rows - 1, -1, -1):
        _extend(score[row], high, low, free[row + 2], free[row + 1])
    return free[1:-1]


@inner
def _extend(
    score: Floats32, high: np.float32, low: np.float32, beside: Floats32, free: Floats32
) -> None:
    for column in range(len(score)):
        inside = (score[column] > high) | ((score[column] > low) & (beside[column] == 0))
        free[column] = np.float32(0) if inside else free[column]
