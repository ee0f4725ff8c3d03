"""Baselines through the local minima of a spectrum (Valkenborg et al. 2009)."""

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import kernel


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
    ranked = np.empty(len(values), np.float32)  # the window's values, in order
    first = stop = 0
    for i in range(len(values)):
        while stop < len(values) and places[stop] <= places[i] + window / 2:
            slot = stop - first
            while slot > 0 and ranked[slot - 1] > values[stop]:
                ranked[slot] = ranked[slot - 1]
                slot -= 1
            ranked[slot] = values[stop]
            stop += 1
        while places[first] < places[i] - window / 2:
            slot = 0
            for j in range(stop - first):
                slot += ranked[j] < values[first]
            for j in range(slot, stop - first - 1):
                ranked[j] = ranked[j + 1]
            first += 1
        rank = quantile * (stop - first - 1)
        below, above = ranked[int(rank)], ranked[int(np.ceil(rank))]
        result[i] = below + (rank - int(rank)) * (above - below)
    return result
