"""The level and the spread of a signal between its peaks, from quantiles of short blocks."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.kernels import kernel

_SAMPLES_PER_BLOCK = 128
# Peaks fill the upper tail, so the spread is read low: these lie 1.956 deviations apart.
_LOW, _HIGH, _DEVIATIONS_BETWEEN = 0.1, 0.75, 1.956
_SPREAD_BLOCKS = 7


class Levels(NamedTuple):
    excess: Floats32
    """The signal less its baseline."""
    spread: Floats32
    """A rough standard deviation of the noise at each point."""


def levels(signal: Floats32, block: int, least_spread: float) -> Levels:
    """`block` is in points, and should span about ten times the widest peak or more."""
    block = min(block, len(signal))
    medians = _ranked_blocks(signal, block)
    baseline = _running_median(medians[:, medians.shape[1] // 2], 3)
    excess = _through_blocks(baseline, block, len(signal))
    np.subtract(signal, excess, out=excess)
    ranked = _ranked_blocks(excess, block)
    low, high = (ranked[:, int(share * ranked.shape[1])] for share in (_LOW, _HIGH))
    spread = _running_median((high - low) / _DEVIATIONS_BETWEEN, _SPREAD_BLOCKS)
    spread = np.convolve(np.pad(spread, 2, mode="edge"), np.full(5, 0.2), mode="valid")
    # An extra block at the end stops the spread from being extrapolated to nothing.
    spread = np.maximum(np.append(spread, spread[-1]), least_spread)
    spread[0] = spread[1]
    return Levels(excess, _through_blocks(spread, block, len(signal)))


def _ranked_blocks(signal: Floats32, block: int) -> Floats32:
    blocks = signal[: len(signal) // block * block].reshape(-1, block)
    return np.sort(blocks[:, :: max(block // _SAMPLES_PER_BLOCK, 1)], axis=1)


def _running_median(values: Floats32, size: int) -> Floats:
    windows = sliding_window_view(np.pad(values, size // 2, mode="edge"), size)
    return np.asarray(np.sort(windows, axis=1)[:, size // 2], np.float64)


@kernel
def _through_blocks(values: Floats, block: int, points: int) -> Floats32:
    """Straight lines through the middles of the blocks, continued to both ends."""
    line = np.empty(points, np.float32)
    lines = max(len(values) - 1, 1)
    for b in range(lines):
        middle = b * block + block // 2
        start = middle if b else 0
        part = line[start : middle + block if b < lines - 1 else points]
        slope = np.float32((values[min(b + 1, len(values) - 1)] - values[b]) / block)
        first = np.float32(values[b] + slope * (start - middle))
        for i in range(len(part)):
            part[i] = first + slope * np.float32(i)
    return line
