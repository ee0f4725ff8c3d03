"""What a spectrum's tallest peaks tell: their width, and whether the detector clipped them."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import FWHM_PER_SIGMA, Floats, Floats32, Ints, weighted_quantile
from isotrace.core.kernels import kernel
from isotrace.detect.maldi.spectrum.profile import Profile, unresolved
from isotrace.signal.baselines import levels, smooth, stretch_middles

# Tops are sought after smoothing to this resolution, or spikes of single ions would win.
_LIGHT_RESOLUTION, _WIDEST_LIGHT_DA = 20_000.0, 0.2
_FIT_STEPS = 12
_TALLER = 1.1
_CLEAR_HEIGHT, _FULLY_CLEAR_HEIGHT = 8.0, 40.0  # in units of noise
_MOST_MEASURED = 60
# At this width the valley between two isotopes is half as high as they are.
_WIDEST_RESOLVED_DA = 0.7
_HIGHEST_MZ = 12_000.0
_LEAST_RESOLVED_SHARE = 0.25
_NARROWEST_POINTS = 1.5  # Anything narrower is an electronic spike.
_ASSUMED_RESOLUTION = 12_000.0
# Width grows as a power of m/z: 0.5 if it is constant in time, 1 if resolution is.
_USUAL_POWER, _POWER_RANGE = 0.75, (0.0, 1.5)
_FAR_APART = 0.2  # in log m/z
_FEWEST_PAIRS = 6
# The top hundredth of a Gaussian spans 0.12 of its width at half height.
_TOP, _FLAT_TOP_SHARE, _FLAT_TOP_POINTS = 0.99, 0.3, 3


class Shape(NamedTuple):
    fwhm_at_1000: float
    power: float
    ceiling: float
    """The signal from which a point is saturated; infinite if none is."""
    resolution: float | None
    """The median over the measured peaks. None if there were none, and a width is assumed."""
    merged_mz: Floats
    """Where tall peaks were too wide to be single isotopes."""

    def fwhm_da(self, mz: Floats) -> Floats:
        return np.asarray(self.fwhm_at_1000 * (mz / 1000) ** self.power)

    @property
    def resolved_up_to(self) -> float:
        growth = np.log(_WIDEST_RESOLVED_DA / self.fwhm_at_1000) / max(self.power, 1e-3)
        return float(1000 * np.exp(min(growth, np.log(_HIGHEST_MZ / 1000))))


def learn_shape(profile: Profile) -> Shape:
    """Raises UnusableSpectrumError if isotopes are not resolved."""
    middles = stretch_middles(len(profile.mz))
    light = profile.mz[middles] / _LIGHT_RESOLUTION / profile.step_da(middles)
    light = np.maximum(np.minimum(light, _WIDEST_LIGHT_DA / profile.step_da(middles)), 1.0)
    smoothed = smooth(profile.signal, light)
    block = profile.block_points
    excess, spread = levels(smoothed, block, profile.least_noise)
    blocks = excess[: len(excess) // block * block].reshape(-1, block)
    tops = blocks.argmax(axis=1) + block * np.arange(len(blocks))
    clearness = excess[tops] / spread[tops]
    order = np.argsort(-clearness, kind="stable")[:_MOST_MEASURED]
    tops = tops[order[clearness[order] >= _CLEAR_HEIGHT]]

    unsmoothed = excess + profile.signal - smoothed
    ceiling = _ceiling(profile.signal, unsmoothed, tops)
    if (unclipped := profile.signal[tops] < ceiling).any():
        tops = tops[unclipped]
    points = _widths(excess, tops, 0.5)
    tops, points = tops[points > 0], points[points > 0]
    step = profile.step_da(tops)
    apart = points * step <= _WIDEST_RESOLVED_DA
    points[apart] = _fitted_widths(unsmoothed, tops[apart], points[apart], 0.5 / step[apart])
    real = points >= _NARROWEST_POINTS
    tops, mz, widths = tops[real], profile.mz[tops[real]], (points * step)[real]
    single = widths <= _WIDEST_RESOLVED_DA
    if not len(tops):
        return Shape(1000 / _ASSUMED_RESOLUTION, 1.0, ceiling, None, mz)
    # A weak top may be a spike of noise, so the clearer ones count for more.
    weights = np.minimum(excess[tops] / spread[tops], _FULLY_CLEAR_HEIGHT) ** 2
    if weights[single].sum() < _LEAST_RESOLVED_SHARE * weights.sum():
        raise unresolved(
            f"its tall peaks are about {weighted_quantile(widths, weights, 0.5):.1f} Da wide"
        )
    fwhm_at_1000, power = _power_law(mz[single] / 1000, widths[single], weights[single])
    resolution = float(np.median(mz[single] / widths[single]))
    return Shape(fwhm_at_1000, power, ceiling, resolution, mz[~single])


def _power_law(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """Factor and power, from the median slope between pairs (Theil and Sen) in logarithms."""
    log_x, log_y = np.log(x), np.log(y)
    upper, lower = np.nonzero(log_x[:, None] - log_x > _FAR_APART)
    power = _USUAL_POWER
    if len(upper) >= _FEWEST_PAIRS:
        run = log_x[upper] - log_x[lower]
        trust = run * np.minimum(weights[upper], weights[lower])
        slope = weighted_quantile((log_y[upper] - log_y[lower]) / run, trust, 0.5)
        power = float(np.clip(slope, *_POWER_RANGE))
    return float(np.exp(weighted_quantile(log_y - power * log_x, weights, 0.5))), power


def _ceiling(signal: Floats32, excess: Floats32, tops: Ints) -> float:
    """Clipping shows as a flat top at the highest value of the spectrum."""
    level = _TOP * float(signal.max())
    highest = tops[signal[tops] >= level]
    flat = _widths(signal, highest, _TOP)
    wide = np.maximum(_FLAT_TOP_POINTS - 1, _FLAT_TOP_SHARE * _widths(excess, highest, 0.5))
    return level if (flat >= wide).any() else np.inf


@kernel
def _widths(signal: Floats32, tops: Ints, share: float) -> Floats:
    """In points, at a share of each top's height. Negative on the flank of a taller peak."""
    widths = np.zeros(len(tops))
    for n in range(len(tops)):
        level = share * signal[tops[n]]
        for way in (-1, 1):
            i = tops[n]
            while 0 <= i + way < len(signal) and signal[i + way] > level:
                i += way
                if signal[i] > _TALLER * signal[tops[n]]:
                    widths[n] = -np.inf
            widths[n] += abs(i - tops[n])
            if 0 <= i + way < len(signal):
                widths[n] += (signal[i] - level) / (signal[i] - signal[i + way])
    return widths


@kernel
def _fitted_widths(signal: Floats32, tops: Ints, guesses: Floats, reaches: Floats) -> Floats:
    """The width of the best Gaussian at each top, which a ragged peak does not narrow.

    Weighted by that Gaussian, a peak keeps its centre and has half its variance.
    """
    widths = np.zeros(len(tops))
    for n in range(len(tops)):
        centre, variance = float(tops[n]), (guesses[n] / FWHM_PER_SIGMA) ** 2
        for _ in range(_FIT_STEPS):
            reach = int(min(reaches[n], 3 * np.sqrt(variance))) + 1
            total = first = second = 0.0
            for i in range(max(tops[n] - reach, 0), min(tops[n] + reach + 1, len(signal))):
                weight = max(signal[i], 0.0) * np.exp(-0.5 * (i - centre) ** 2 / variance)
                total += weight
                first += weight * (i - centre)
                second += weight * (i - centre) ** 2
            if total > 0:
                centre += first / total
                variance = max(2 * (second / total - (first / total) ** 2), 0.1)
        widths[n] = FWHM_PER_SIGMA * np.sqrt(variance)
    return widths
