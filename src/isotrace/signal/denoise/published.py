"""The method of Cappadona et al. 2008, on chromatograms in ions.

Where a smoothed and a denoised chromatogram agree there is only baseline. Across the stretches
where they differ, the baseline is interpolated, and what rises above it there is signal.

Both come from the undecimated Coiflet-1 transform, in which white noise keeps its standard
deviation at every level. Nothing wraps around: each step leaves out the places where its filter
would overhang, so a trace with a margin on both sides comes back at its own length.
"""

import numpy as np

from isotrace.core.arrays import NORMAL_MAD, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.signal.denoise.blocks import HALO, Method

LEVEL = 6
# Two traces are the same within this many standard deviations of the noise...
TOLERANCE = 0.25
# ...if that lasts. On the flanks of every peak they cross, far above the baseline.
SHORTEST_AGREEMENT = 5

# The low-pass filter of Coiflet 1.
_ROOT_7 = np.sqrt(7)
_COIFLET = np.array([1, 5, 14, 14, 1, -3]) + _ROOT_7 * np.array([-1, 1, 2, -2, -1, 1])
LOW = (_COIFLET * np.sqrt(2) / 32).astype(np.float32)
HIGH = LOW[::-1] * np.array([1, -1, 1, -1, 1, -1], np.float32)
_LOW_BACK, _HIGH_BACK = LOW[::-1] / np.float32(2), HIGH[::-1] / np.float32(2)
REACH = len(LOW) - 1


def published_method(scans: int, level: int, threshold: float) -> Method:
    mirrored = np.pad(np.arange(scans), REACH * (2**level - 1), mode="symmetric")

    def signal_shares(block: Floats32) -> Floats32:
        share = np.zeros_like(block)
        work = np.zeros((level + 5, len(mirrored)), np.float32)
        _filter_block(block, mirrored, threshold, work, work.view(np.int32), share)
        return share

    return signal_shares


def universal_threshold(scans: int) -> float:
    """What the largest of so many normal deviates seldom exceeds."""
    return float(np.sqrt(2 * np.log(scans)))


@kernel
def _filter_block(
    block: Floats32, mirrored: Ints, threshold: float, work: Floats32, bits: Ints32, share: Floats32
) -> None:
    """`bits` is `work` seen as integers, which sort as floats do when they are not negative."""
    scans, levels = len(block), len(work) - 5
    spare, trace, smooth, denoised, rows = work[0], work[1][:scans], work[2], work[3], work[4:]
    start = _margin(levels)
    for column in range(HALO, block.shape[1] - HALO + 1):
        filled = 0
        for scan in range(scans):
            trace[scan] = block[scan, column]
            filled += trace[scan] > 0
        if not filled:
            continue
        padded = rows[levels]
        for place in range(len(padded)):
            padded[place] = trace[np.uint64(mirrored[place])]
        decompose(rows, spare)
        finest = rows[0][start - REACH // 2 :][:scans]
        noise = _noise(finest, spare[:scans], bits[0][:scans])
        if not _keep_large(rows, np.float32(threshold * noise)):
            continue  # The two traces would be the same throughout.
        reconstruct(rows, False, smooth, spare)
        reconstruct(rows, True, denoised, spare)
        tolerance, baseline = TOLERANCE * noise, smooth[:scans]
        if not _bridge_differences(baseline, denoised, tolerance):
            _fill(baseline, _median_size(trace, spare[:scans], bits[0][:scans]))
        for scan in range(scans):
            level = max(baseline[scan], np.float32(0))
            if (denoised[scan] > level + tolerance) & (trace[scan] > level):
                share[scan, column] = 1 - level / trace[scan]


@inner
def _margin(levels: int) -> int:
    """How far the transform reaches, there and back."""
    return REACH * ((1 << levels) - 1)


@inner
def decompose(rows: Floats32, spare: Floats32) -> None:
    """From a trace in the last row to one row of details per level, and the smooth rest last."""
    levels, size = rows.shape[0] - 1, rows.shape[1]
    smooth, coarser = rows[levels], spare
    for level in range(levels):
        size -= REACH << level
        _filter(smooth, HIGH, 1 << level, rows[level][:size], False)
        _filter(smooth, LOW, 1 << level, coarser[:size], False)
        smooth, coarser = coarser, smooth
    if levels % 2:
        _copy(smooth, rows[levels])


@inner
def reconstruct(rows: Floats32, with_details: bool, out: Floats32, spare: Floats32) -> None:
    """The inverse of `decompose`, less the margins, at the start of `out`."""
    levels = rows.shape[0] - 1
    size, smooth = rows.shape[1] - _margin(levels), rows[levels]
    for level in range(levels - 1, -1, -1):
        size -= REACH << level
        finer = (spare if level % 2 else out)[:size]
        _filter(smooth, _LOW_BACK, 1 << level, finer, False)
        if with_details:
            # Coarser levels have used up this much of the margin on the way back.
            used = _margin(levels) - _margin(level + 1)
            _filter(rows[level][used:], _HIGH_BACK, 1 << level, finer, True)
        smooth = finer


@inner
def _filter(values: Floats32, taps: Floats32, stride: int, out: Floats32, add: bool) -> None:
    # One view per tap: indices that cannot be negative let the loop be vectorised.
    v0, v1, v2 = values, values[stride:], values[2 * stride :]
    v3, v4, v5 = values[3 * stride :], values[4 * stride :], values[5 * stride :]
    t0, t1, t2, t3, t4, t5 = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]
    for i in range(len(out)):
        total = (t0 * v0[i] + t1 * v1[i]) + (t2 * v2[i] + t3 * v3[i]) + (t4 * v4[i] + t5 * v5[i])
        out[i] = out[i] + total if add else total


@inner
def _copy(values: Floats32, out: Floats32) -> None:
    for i in range(len(out)):
        out[i] = values[i]


@inner
def _noise(finest: Floats32, spare: Floats32, bits: Ints32) -> float:
    """From the MAD where there is chemical noise; one ion where there is none."""
    small = 0
    for place in range(len(finest)):
        small += abs(finest[place]) <= np.float32(NORMAL_MAD)
    return 1.0 if small > len(finest) // 2 else _median_size(finest, spare, bits) / NORMAL_MAD


@inner
def _median_size(values: Floats32, spare: Floats32, bits: Ints32) -> float:
    """The upper median of the absolute values, found bit by bit: counting vectorises, and
    sorting does not. `bits` is `spare` seen as integers."""
    for place in range(len(values)):
        spare[place] = abs(values[place])
    median = 0
    for bit in range(30, -1, -1):
        guess, below = np.int32(median | 1 << bit), np.int32(0)
        for place in range(len(bits)):
            below = np.int32(below + np.int32(bits[place] < guess))
        if below <= len(bits) // 2:
            median = int(guess)
    bits[0] = median
    return float(spare[0])


@inner
def _keep_large(rows: Floats32, limit: np.float32) -> int:
    """Hard thresholding of the details. Returns how many are left."""
    kept = np.int32(0)
    for level in range(len(rows) - 1):
        details = rows[level][: rows.shape[1] - _margin(level + 1)]
        for place in range(len(details)):
            large = abs(details[place]) > limit
            details[place] = details[place] if large else np.float32(0)
            kept = np.int32(kept + np.int32(large))
    return int(kept)


@inner
def _bridge_differences(smooth: Floats32, denoised: Floats32, tolerance: float) -> bool:
    """Turn `smooth` into the baseline, unless the traces have no values in common."""
    last, agreed = -1, 0
    for scan in range(len(smooth)):
        agreed = agreed + 1 if abs(denoised[scan] - smooth[scan]) <= tolerance else 0
        if agreed == SHORTEST_AGREEMENT:
            first = scan + 1 - SHORTEST_AGREEMENT
            if last < 0:
                _fill(smooth[:first], smooth[first])
            else:
                _interpolate(smooth, last, first)
        if agreed >= SHORTEST_AGREEMENT:
            last = scan
    if last >= 0:
        _fill(smooth[last:], smooth[last])
    return last >= 0


@inner
def _interpolate(values: Floats32, left: int, right: int) -> None:
    """PCHIP between two knots, each of which has another right beside it."""
    span = right - left
    chord = (values[right] - values[left]) / span
    leaving = _knot_slope(values[left] - values[left - 1], chord, span)
    arriving = _knot_slope(values[right + 1] - values[right], chord, span)
    square = (3 * chord - 2 * leaving - arriving) / span
    cube = (leaving + arriving - 2 * chord) / (span * span)
    for step in range(1, span):
        values[left + step] = values[left] + step * (leaving + step * (square + step * cube))


@inner
def _knot_slope(near: float, chord: float, span: int) -> float:
    """The weighted harmonic mean of the slopes on both sides, which never overshoots."""
    if near * chord <= 0:
        return 0.0
    return (3 * span + 3) / ((2 * span + 1) / near + (span + 2) / chord)


@inner
def _fill(values: Floats32, value: float) -> None:
    for place in range(len(values)):
        values[place] = value
