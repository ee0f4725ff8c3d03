"""The mass drift of a run: an offset for each channel, and trends in time and in m/z."""

from dataclasses import dataclass

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.match.candidates import PPM, near_in_mass
from isotrace.match.coarse import LARGEST_OFFSET_PPM, Sketch
from isotrace.match.curves import FEWEST_FOR_CURVE, KNOTS, Curve, TimeMap, fit_curve
from isotrace.match.points import Points


@dataclass(frozen=True, eq=False)
class MassDrift:
    """By how many ppm a run's m/z exceeds the common scale: the sum of three parts."""

    by_channel: Floats
    by_time: Curve
    by_mz: Curve

    @classmethod
    def constant(cls, ppm: float, channels: int) -> "MassDrift":
        return cls(np.full(channels, ppm), Curve.constant(0), Curve.constant(0))

    def ppm(self, mz: Floats, rt_s: Floats, channel: Ints) -> Floats:
        """The drift at m/z and times as the run measured them."""
        return self.by_channel[channel] + self.by_time(rt_s) + self.by_mz(mz)

    def remove(self, mz: Floats, rt_s: Floats, channel: Ints) -> Floats:
        return mz * np.exp(-PPM * self.ppm(mz, rt_s, channel))


def first_drift(sketch: Sketch, channels: int) -> MassDrift:
    """An offset for each channel, since each polarity has a calibration of its own."""
    run, template = sketch.run, sketch.template
    drift = MassDrift.constant(sketch.offset_ppm, channels)
    if channels == 1 or not sketch.searched:
        return drift
    left, right = near_in_mass(run.key, template.key, LARGEST_OFFSET_PPM)
    near = abs(sketch.time(run.rt_s[left]) - template.rt_s[right]) <= sketch.corridor_s
    ppm, channel = (run.key[left] - template.key[right]) / PPM, run.channel[left]
    for index in range(channels):
        values = np.sort(ppm[near & (channel == index)])
        ends = np.searchsorted(values, values + sketch.corridor_ppm)
        counts = ends - np.arange(len(values))
        if counts.max(initial=0) >= FEWEST_FOR_CURVE:
            first = int(np.argmax(counts))
            drift.by_channel[index] = np.median(values[first : ends[first]])
    return drift


def fit_drift(
    last: MassDrift, own: Points, left_ppm: Floats, sigma: Floats, fold: Ints
) -> tuple[MassDrift, Floats]:
    """One round of backfitting, and the held-out residuals."""
    guess = last.by_time(own.rt_s)
    in_time = fit_curve(own.rt_s, guess + left_ppm, guess, sigma, fold)
    guess = last.by_mz(own.mz)
    in_mz = fit_curve(own.mz, guess + in_time.held_out, guess, sigma, fold)
    return MassDrift(last.by_channel, in_time.curve, in_mz.curve), in_mz.held_out


def about_median_run(drifts: list[MassDrift], times: list[TimeMap]) -> list[MassDrift]:
    """The drifts less their median, since the reference may be the one run that is off."""
    runs = list(zip(drifts, times, strict=True))
    common_s = _grid([time(drift.by_time.x) for drift, time in runs])
    mz = _grid([drift.by_mz.x for drift in drifts])
    by_time = np.array([drift.by_time(time.inverse()(common_s)) for drift, time in runs])
    by_mz = np.array([drift.by_mz(mz) for drift in drifts])
    # A constant can sit in any of the three parts, so it is moved to the offset.
    in_time, in_mz = by_time.mean(axis=1, keepdims=True), by_mz.mean(axis=1, keepdims=True)
    offset = np.median([drift.by_channel for drift in drifts] + in_time + in_mz, axis=0)
    time_trend, mz_trend = np.median(by_time - in_time, axis=0), np.median(by_mz - in_mz, axis=0)
    return [
        MassDrift(
            drift.by_channel - offset,
            drift.by_time.minus(Curve(time.inverse()(common_s), time_trend)),
            drift.by_mz.minus(Curve(mz, mz_trend)),
        )
        for drift, time in runs
    ]


def _grid(knots: list[Floats]) -> Floats:
    spread = np.concatenate([x for x in knots if len(x) > 1] or knots)
    return np.linspace(spread.min(), spread.max(), KNOTS)
