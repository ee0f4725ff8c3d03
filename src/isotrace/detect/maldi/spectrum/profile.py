"""From the stored points of a spectrum to an unbroken profile, or to the reason why not."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.signal.baselines import local_maxima

_FEWEST_POINTS = 64
_MOST_POINTS = 20_000_000
_STEP_BLOCK = 256
# Isotopes cannot be told apart with fewer than about three points to the dalton.
_WIDEST_STEP_DA = 0.34
# Evenly spaced values beyond these are microseconds or nanoseconds, not peptide masses.
_PEPTIDE_RANGE_MZ = (300.0, 20_000.0)
_FINEST_STEP_DA = 1e-4
_BLOCK_DA = 16.0
_GAP_STEPS = 1.5
_DYNAMIC_RANGE = 1e5
# With this share of points at the lowest value, quantiles cannot see the noise. The pulse of a
# single ion then sets it: smoothed, that stands about three deviations high.
_SPARSE_SHARE, _NOISE_PER_PULSE = 0.25, 0.25
_SAMPLE_STEP, _FEWEST_PULSES = 16, 200
_LEAST_REGULAR_SHARE = 0.3


class UnusableSpectrumError(Exception):
    """The message is the cause and the remedy, to follow the spectrum's name."""


class Profile(NamedTuple):
    """One point per clock tick, in m/z order."""

    mz: Floats
    signal: Floats32
    """Intensity over `unit`. So no step depends on the scale of the file."""
    unit: float
    least_noise: float
    """A floor for the noise of the smoothed signal, which keeps signal-to-noise finite."""

    @property
    def block_points(self) -> int:
        """A stretch that is short for a baseline, and long for an envelope."""
        points = len(self.mz) * _BLOCK_DA / (self.mz[-1] - self.mz[0])
        return min(max(int(points), _FEWEST_POINTS), len(self.mz))

    def step_da(self, points: Ints) -> Floats:
        """The distance between points there, averaged so that rounded m/z does no harm."""
        low = np.clip(points - _FEWEST_POINTS // 2, 0, len(self.mz) - _FEWEST_POINTS)
        span = self.mz[low + _FEWEST_POINTS - 1] - self.mz[low]
        return np.asarray(np.maximum(span / (_FEWEST_POINTS - 1), _FINEST_STEP_DA))


def unresolved(evidence: str) -> UnusableSpectrumError:
    return UnusableSpectrumError(
        f"its isotopes are unresolved ({evidence}). Give spectra recorded in reflector mode"
    )


def as_profile(stored_mz: NDArray[Any], stored_intensity: NDArray[Any]) -> Profile:
    mz, intensity = np.asarray(stored_mz, np.float64), np.asarray(stored_intensity, np.float64)
    if mz.ndim != 1 or mz.shape != intensity.shape:
        raise ValueError("a spectrum needs as many intensities as m/z values")
    if not len(mz):
        raise UnusableSpectrumError("it is empty. Export or acquire it again")
    lowest, highest = float(intensity.min()), float(intensity.max())
    if not np.isfinite([lowest, highest, mz.sum()]).all():
        raise UnusableSpectrumError(
            "it is unreadable: some values are not numbers. Export it again"
        )
    if lowest == highest or highest <= 0:
        level = f"every intensity is {highest:g}" if lowest == highest else "nothing is above zero"
        raise UnusableSpectrumError(f"it is flat ({level}). Check the spot, and acquire it again")
    if (mz[1:] < mz[:-1]).any():
        mz, intensity = _in_order(mz, intensity)
    first = int(np.searchsorted(mz, 0.0, side="right"))
    mz, intensity = mz[first:], intensity[first:]
    if len(mz) < _FEWEST_POINTS or mz[0] == mz[-1]:
        raise _peak_list(f"only {len(mz)} points")
    signal = np.empty(len(mz), np.float32)
    unit = max(highest, -lowest)
    np.divide(intensity, unit, out=signal, casting="same_kind")
    mz, signal = _with_omitted_zeros(np.require(mz, requirements=["C", "W"]), signal)
    _check_axis(mz)
    return Profile(mz, signal, unit, _least_noise(signal))


def _least_noise(signal: Floats32) -> float:
    sample, lowest = signal[::_SAMPLE_STEP], signal.min()
    if np.count_nonzero(sample == lowest) < _SPARSE_SHARE * len(sample):
        return 1 / _DYNAMIC_RANGE
    pulses = signal[local_maxima(signal)] - lowest
    if len(pulses) < _FEWEST_PULSES:
        return 1 / _DYNAMIC_RANGE  # There is nothing but peaks.
    return max(_NOISE_PER_PULSE * float(np.quantile(pulses, 0.25)), 1 / _DYNAMIC_RANGE)


def _in_order(mz: Floats, intensity: Floats) -> tuple[Floats, Floats]:
    drops = np.flatnonzero(mz[1:] < mz[:-1])
    restarts = np.count_nonzero(mz[drops] - mz[drops + 1] > np.ptp(mz) / 2)
    if restarts == len(drops) and min(drops[0], len(mz) - drops[-1]) > _FEWEST_POINTS:
        raise UnusableSpectrumError(
            f"it is unreadable: it holds {restarts + 1} spectra, one after another. "
            "Export each to a file of its own"
        )
    order = np.argsort(mz, kind="stable")
    return mz[order], intensity[order]


def _peak_list(evidence: str) -> UnusableSpectrumError:
    return UnusableSpectrumError(
        f"it is a peak list or a fragment, not a profile spectrum ({evidence}). "
        "Export the whole spectrum, without peak picking"
    )


def _check_axis(mz: Floats) -> None:
    part = len(mz) // 8
    early, late = (mz[part] - mz[0]) / part, (mz[-1] - mz[-1 - part]) / part
    # On a TOF axis the step grows with the root of m/z; a clock's does not.
    even = abs(late - early) < 0.01 * early
    counts_ticks = mz[0] == 1 and early == 1
    if even and (counts_ticks or not _PEPTIDE_RANGE_MZ[0] < mz[-1] < _PEPTIDE_RANGE_MZ[1]):
        raise UnusableSpectrumError(
            f"it holds flight times in place of m/z (even steps from {mz[0]:g} to {mz[-1]:g}). "
            "Calibrate it in the instrument's software, and export it with an m/z axis"
        )
    if early > _WIDEST_STEP_DA:
        raise unresolved(f"its points are {early:.2f} Da apart")


def _with_omitted_zeros(mz: Floats, signal: Floats32) -> tuple[Floats, Floats32]:
    """Many converters leave out ticks without signal. Filters need them back."""
    steps = np.diff(mz)
    size = min(_STEP_BLOCK, len(steps))
    blocks = steps[: len(steps) // size * size].reshape(-1, size)
    rounding = _rounding(mz)
    means = (mz[size::size] - mz[:-size:size]) / size
    regular = blocks.max(axis=1) <= _GAP_STEPS * means + rounding
    if regular.all() and steps[-size:].max() <= _GAP_STEPS * means[-1] + rounding:
        return mz, signal

    short = np.quantile(blocks, 0.1, axis=1, keepdims=True)
    single = blocks <= _GAP_STEPS * short + rounding
    ticks = (blocks * single).sum(axis=1) / single.sum(axis=1)
    if ticks.min() <= 0:
        raise UnusableSpectrumError("it is unreadable: its m/z values repeat. Export it again")
    tick = np.interp(mz[:-1], mz[size // 2 :: size][: len(ticks)], ticks)
    spans = np.where(steps > _GAP_STEPS * tick + rounding, np.rint(steps / tick), 1)
    on_tick = np.abs(steps - tick) <= 0.1 * tick + rounding
    if on_tick.mean() < _LEAST_REGULAR_SHARE or spans.sum() > _MOST_POINTS:
        raise _peak_list("its points are unevenly spaced")
    places = np.concatenate([[0], np.cumsum(spans)]).astype(np.int64)
    filled = np.zeros(places[-1] + 1, np.float32)
    filled[places] = signal
    return np.interp(np.arange(len(filled)), places, mz), filled


def _rounding(mz: Floats) -> float:
    """How far a step may be off because m/z was written with few decimals."""
    sample = mz[:: max(len(mz) // 50, 1)]
    for last_place in (0.1, 0.01, 0.001):
        if np.abs(sample / last_place - np.rint(sample / last_place)).max() < 0.01:
            return 1.01 * last_place
    return 0.0
