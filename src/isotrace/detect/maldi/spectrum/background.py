"""A smoothed spectrum in units of its own noise, chemical noise included.

Chemical noise peaks at every nominal mass, just where a peptide's isotopes would. So the axis is
cut into cells one period long, and the mean and the variance of quiet cells are learned for each
phase within a cell.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Floats32, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.signal.baselines import Levels

PERIOD_DA = 1.0005
_PHASES = 16
_WINDOW_CELLS = 32
# A cell holds a peak, and is left out, if it rises this high, and this far above its neighbours.
_PEAK_HEIGHT, _PEAK_OVER_USUAL = 4.5, 2.5
_SKEW_RANGE = (0.05, 2.0)
_SKEW_WINDOWS = 9
# Exact when the pulses of single ions have exponentially distributed sizes.
_GROWTH_PER_SKEW = 2 / 3
# The lowest point of a cell of noise lies at least this far under the baseline.
_USUAL_DIP = 0.5


class Trace(NamedTuple):
    mz: Floats
    z: Floats32
    """Height above the background, over `noise`."""
    noise: Floats32
    cell_starts: Floats
    """The fractional point at which each cell starts. The first starts at the first point."""
    skew: Floats
    """For each cell, how fast variance grows with z. It is read from the skew of the noise."""


def standardise(
    mz: Floats, rough: Levels, least_noise: float, fwhm_da: Callable[[Floats], Floats]
) -> Trace:
    """`fwhm_da` gives the width of smoothed peaks at any m/z."""
    windows = int((mz[-1] - mz[0]) / PERIOD_DA) // _WINDOW_CELLS + 1
    borders = mz[0] + PERIOD_DA * np.arange(windows * _WINDOW_CELLS + 1)
    above = np.clip(np.searchsorted(mz, borders), 1, len(mz) - 1)
    step = np.maximum(mz[above] - mz[above - 1], 1e-9)
    cell_starts = above - (mz[above] - borders) / step
    edges = np.clip(np.ceil(cell_starts), 0, len(mz)).astype(np.int64)

    z = rough.excess / rough.spread
    filled = np.diff(edges) > 0
    tops = np.full(len(filled), np.inf)
    tops[filled] = np.maximum.reduceat(z, edges[:-1][filled])
    by_window = np.sort(tops.reshape(windows, _WINDOW_CELLS), axis=1)
    usual = by_window[np.arange(windows), filled.reshape(windows, -1).sum(axis=1) // 3]
    quiet = tops < np.repeat(np.maximum(_PEAK_OVER_USUAL * usual, _PEAK_HEIGHT), _WINDOW_CELLS)
    mean, deviation, skew = _noise_model(_power_sums(z, edges, quiet))

    noise = rough.spread.copy()
    _apply(z, noise, edges, mean, deviation, least_noise)
    dips = np.zeros(len(filled))
    dips[filled] = np.minimum.reduceat(z, edges[:-1][filled])
    # Wide isotopes fill the valleys between them. That much is signal, not a hump.
    valley = 2 * 0.5 ** ((1 / fwhm_da(borders[:-1])) ** 2)
    tallest = np.pad(np.where(filled, tops, 0), 1)
    dips -= valley * np.maximum(np.maximum(tallest[:-2], tallest[2:]), tallest[1:-1])
    _remove_humps(z, edges, np.where(dips > 0, dips + _USUAL_DIP, 0))
    return Trace(mz, z, noise, cell_starts, np.repeat(skew, _WINDOW_CELLS))


@inner
def cell_of(trace: Trace, mz: float) -> int:
    return min(max(int((mz - trace.mz[0]) / PERIOD_DA), 0), len(trace.skew) - 1)


@inner
def point_at(trace: Trace, mz: float) -> float:
    """The fractional point of an m/z, or -1 outside the spectrum."""
    if not trace.mz[0] <= mz < trace.mz[-1]:
        return -1.0
    cells = (mz - trace.mz[0]) * (1 / PERIOD_DA)
    return min(max(value_at(trace.cell_starts, cells), 0.0), len(trace.mz) - 1.001)


@inner
def value_at(values: Floats | Floats32, point: float) -> float:
    below = np.uint64(point)
    low, high = values[below], values[below + np.uint64(1)]
    return low + (point - below) * (high - low)  # type: ignore[no-any-return]


def _noise_model(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Mean and deviation for each window and phase, and skew for each window."""
    padded = np.pad(sums, ((0, 0), (1, 1), (0, 0)))
    count, first, second, third = padded[:, :-2] + 2 * sums + padded[:, 2:]
    # One made-up point of standard noise keeps a window without quiet cells defined.
    count, second = count + 1, second + 1
    mean = first / count
    variance = second / count - mean**2
    cubes = (third / count - 3 * mean * variance - mean**3).mean(axis=1)
    # Variance is too noisy phase by phase, but it rises with the mean.
    rise = mean - mean.mean(axis=1, keepdims=True)
    usual = variance.mean(axis=1, keepdims=True)
    slope = (rise * variance).sum(axis=1) / ((rise**2).sum(axis=1) + 0.1 * usual[:, 0])
    variance = np.maximum(usual + np.maximum(slope, 0)[:, None] * rise, usual / 2)
    skews = np.pad(cubes / usual[:, 0] ** 1.5, _SKEW_WINDOWS // 2, mode="edge")
    skew = np.convolve(skews, np.full(_SKEW_WINDOWS, 1 / _SKEW_WINDOWS), mode="valid")
    return mean, np.sqrt(variance), np.clip(_GROWTH_PER_SKEW * skew, *_SKEW_RANGE)


@kernel
def _power_sums(z: Floats32, edges: Ints, quiet: Bools) -> Floats:
    """The sums of z to the powers 0 to 3, by window and phase."""
    sums = np.zeros((4, len(quiet) // _WINDOW_CELLS, _PHASES))
    for cell in range(len(quiet)):
        window, size = cell // _WINDOW_CELLS, edges[cell + 1] - edges[cell]
        if quiet[cell] and size > 1:
            # The smoothed signal is slow, so one point for each phase is enough.
            for phase in range(_PHASES):
                value = z[edges[cell] + (2 * phase + 1) * size // (2 * _PHASES)]
                sums[0, window, phase] += 1
                sums[1, window, phase] += value
                sums[2, window, phase] += value * value
                sums[3, window, phase] += value * value * value
    return sums


@kernel
def _apply(
    z: Floats32, noise: Floats32, edges: Ints, mean: Floats, deviation: Floats, least: float
) -> None:
    """Turn rough z and noise into final ones. Cells of one size share a row of the model."""
    rows = np.empty((2, 2, edges[1:].max() + 1), np.float32)
    made = np.full(2, -1)
    for cell in range(len(edges) - 1):
        start, size = edges[cell], edges[cell + 1] - edges[cell]
        window, slot = cell // _WINDOW_CELLS, size & 1
        means, deviations = rows[slot, 0], rows[slot, 1]
        if made[slot] != window * len(z) + size:
            made[slot] = window * len(z) + size
            _over_cell(mean[window], means[:size])
            _over_cell(deviation[window], deviations[:size])
        heights, spreads = z[start : start + size], noise[start : start + size]
        for i in range(size):
            final = max(spreads[i] * deviations[i], np.float32(least))
            heights[i] = (heights[i] - means[i]) * spreads[i] / final
            spreads[i] = final


@inner
def _over_cell(by_phase: Floats, out: Floats32) -> None:
    for i in range(len(out)):
        phase = (i + 0.5) * _PHASES / len(out) - 0.5 + _PHASES
        low, high = by_phase[int(phase) % _PHASES], by_phase[(int(phase) + 1) % _PHASES]
        out[i] = low + (phase - int(phase)) * (high - low)


@kernel
def _remove_humps(z: Floats32, edges: Ints, floors: Floats) -> None:
    """Tails and metastable ions raise whole cells. Noise on top of that must not look tall."""
    for cell in range(len(floors) - 1):
        if floors[cell] > 0 or floors[cell + 1] > 0:
            start = (edges[cell] + edges[cell + 1]) // 2
            stop = (edges[cell + 1] + edges[cell + 2]) // 2
            rise = floors[cell + 1] - floors[cell]
            for i in range(start, stop):
                floor = floors[cell] + rise * (i - start) / (stop - start)
                z[i] = max(z[i] - floor, min(z[i], -_USUAL_DIP))
