"""Baselines through the local minima of a spectrum (Valkenborg et al. 2009)."""

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel

_VECTOR = 32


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
