"""The undecimated Coiflet-1 transform of a chromatogram, in buffers that the caller owns.

Nothing wraps around. Each step leaves out the places where its filter would overhang, so a trace
with a `margin` on both sides comes back at its own length. White noise keeps its standard
deviation at every level.
"""

import numpy as np

from isotrace.core.arrays import Floats32
from isotrace.core.kernels import inner

_ROOT_7 = np.sqrt(7)
_COIFLET = np.array([1, 5, 14, 14, 1, -3]) + _ROOT_7 * np.array([-1, 1, 2, -2, -1, 1])
LOW = (_COIFLET * np.sqrt(2) / 32).astype(np.float32)
HIGH = LOW[::-1] * np.array([1, -1, 1, -1, 1, -1], np.float32)
_LOW_BACK, _HIGH_BACK = LOW[::-1] / np.float32(2), HIGH[::-1] / np.float32(2)
REACH = len(LOW) - 1


@inner
def margin(levels: int) -> int:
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
    size, smooth = rows.shape[1] - margin(levels), rows[levels]
    for level in range(levels - 1, -1, -1):
        size -= REACH << level
        finer = (spare if level % 2 else out)[:size]
        _filter(smooth, _LOW_BACK, 1 << level, finer, False)
        if with_details:
            # Coarser levels have used up this much of the margin on the way back.
            used = margin(levels) - margin(level + 1)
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
