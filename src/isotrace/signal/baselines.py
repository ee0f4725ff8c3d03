"""The background of a profile spectrum: its smoothing, its baseline and the spread of its noise.

The default method smooths with a Gaussian whose width changes along the spectrum, and reads level
and spread between the peaks from quantiles of short blocks. The published baseline is a moving
quantile of the local minima (Valkenborg et al. 2009).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isotrace.core.arrays import FWHM_PER_SIGMA, Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.signal.wavelets import add_scaled

_SAMPLES_PER_BLOCK = 128
# Peaks fill the upper tail, so the spread is read low: these lie 1.956 deviations apart.
_LOW, _HIGH, _DEVIATIONS_BETWEEN = 0.1, 0.75, 1.956
_SPREAD_BLOCKS = 7

STRETCH = 1024
"""Points that share one width."""

_REACH_SIGMAS = 3.0

_VECTOR = 32  # Values that the moving quantile shifts at once.


class Levels(NamedTuple):
    excess: Floats32
    """The signal less its baseline."""
    spread: Floats32
    """A rough standard deviation of the noise at each point."""


def stretch_middles(points: int) -> Ints:
    return np.minimum(np.arange(0, points, STRETCH) + STRETCH // 2, points - 1)


def smooth(signal: Floats32, fwhm_points: Floats) -> Floats32:
    """One width for each stretch. The ends are mirrored, and areas are kept."""
    sigmas = fwhm_points / FWHM_PER_SIGMA
    margin = int(_REACH_SIGMAS * sigmas.max()) + 1
    return _smooth(np.pad(signal, margin, mode="symmetric"), margin, sigmas)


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


def baseline_of_minima(mz: Floats, signal: Floats32, window_da: float, quantile: float) -> Floats:
    """A moving quantile of the local minima, interpolated: 0.5 is greedy, and 0 is stingy."""
    minima = local_maxima(-signal)
    if not len(minima):
        return np.full(len(mz), float(signal.min()))
    places = mz[minima]
    return np.interp(mz, places, _moving_quantile(places, signal[minima], window_da, quantile))


@kernel
def local_maxima(signal: Floats32) -> Ints:
    """The points above both neighbours. A level top counts once, at its middle."""
    found = np.empty(len(signal) // 2 + 1, np.int64)
    count, top_start, rising = 0, 0, False
    # No branches: in noise they cannot be predicted.
    for i in range(1, len(signal)):
        up, down = signal[i] > signal[i - 1], signal[i] < signal[i - 1]
        found[count] = (top_start + i - 1) >> 1
        count += rising & down
        top_start = i if up else top_start
        rising = up | (rising & (not down))
    return found[:count]


@kernel
def _smooth(padded: Floats32, margin: int, sigmas: Floats) -> Floats32:
    out = np.zeros(len(padded) - 2 * margin, np.float32)
    for stretch in range(len(sigmas)):
        start, sigma = stretch * STRETCH, sigmas[stretch]
        reach = int(_REACH_SIGMAS * sigma) + 1
        total = 0.0
        for k in range(-reach, reach + 1):
            total += np.exp(-0.5 * (k / sigma) ** 2)
        for k in range(-reach, reach + 1):
            weight = np.float32(np.exp(-0.5 * (k / sigma) ** 2) / total)
            add_scaled(out[start : start + STRETCH], padded[margin + start + k :], weight)
    return out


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


@kernel
def _moving_quantile(places: Floats, values: Floats32, window: float, quantile: float) -> Floats:
    result = np.empty(len(values))
    # The window's values in order, from column 1. Each change is written to the other row, as loops
    # that shift values in place do not vectorise.
    rows = np.full((2, len(values) + 2 + _VECTOR), -np.inf, np.float32)
    first = stop = now = 0
    for i in range(len(values)):
        while stop < len(values) and places[stop] <= places[i] + window / 2:
            _insert(rows, now, stop - first, values[stop])
            now, stop = 1 - now, stop + 1
        while places[first] < places[i] - window / 2:
            _delete(rows, now, stop - first, values[first])
            now, first = 1 - now, first + 1
        rank = quantile * (stop - first - 1)
        below, above = rows[now, 1 + int(rank)], rows[now, 1 + int(np.ceil(rank))]
        result[i] = below + (rank - int(rank)) * (above - below)
    return result


@inner
def _insert(rows: Floats32, now: int, size: int, value: float) -> None:
    rows[now, size + 1] = np.inf
    lower, upper, out = rows[now], rows[now, 1:], rows[1 - now, 1:]
    for j in range(_whole_vectors(size + 1)):
        capped = upper[j] if upper[j] < value else value
        out[j] = lower[j] if lower[j] > capped else capped


@inner
def _delete(rows: Floats32, now: int, size: int, value: float) -> None:
    here, following, out = rows[now, 1:], rows[now, 2:], rows[1 - now, 1:]
    for j in range(_whole_vectors(size - 1)):
        kept, moved = here[j], following[j]
        out[j] = kept if kept < value else moved


@inner
def _whole_vectors(size: int) -> int:
    """Running on past the window's end is harmless, and cheaper than a scalar tail."""
    return (size + _VECTOR - 1) // _VECTOR * _VECTOR
