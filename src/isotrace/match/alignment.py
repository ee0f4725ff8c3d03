"""The alignment of one run to a template: its time map, mass drift, scatter and tolerances."""

from dataclasses import dataclass, replace

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.settings import MatchSettings
from isotrace.match.anchors import find_anchors
from isotrace.match.candidates import PPM, near_in_mass
from isotrace.match.coarse import (
    FEWEST_ANCHORS,
    LARGEST_OFFSET_PPM,
    STRONGEST,
    Sketch,
    find_sketch,
)
from isotrace.match.curves import FEWEST_FOR_CURVE, FOLDS, Curve, Shape, TimeMap, fit_curve
from isotrace.match.points import Points
from isotrace.match.scatter import (
    LEAST_SIGMAS,
    MOST_SIGMAS,
    Errors,
    Scatter,
    spread_along,
    tolerance_sigmas,
)

ROUNDS_ON_STRONGEST = 3
CORRIDOR_SIGMAS = 2.5  # The sketch's corridor, taken as a number of standard deviations.
ANCHOR_SIGMAS = 6.0
MOST_FITTED = 6000
PRIOR_PPM = 3.0
LEAST_PPM = 0.25
LEAST_S = 0.1
LEAST_FACTOR = 0.5
PEPTIDE_UNIT_DA = 1.000495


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


@dataclass(frozen=True, eq=False)
class Alignment:
    """What takes a run onto the common scales, and how well."""

    time: TimeMap
    """From the run's time to common time."""
    drift: MassDrift
    scatter: Scatter
    shape: Shape = "identity"
    log_ratio: float = 0.0
    """The typical log intensity of the run, less that of the template."""
    mass_sigmas: float = LEAST_SIGMAS
    time_sigmas: float = LEAST_SIGMAS
    """The learned tolerances, as multiples of a pair's scatter."""
    anchors: int = 0
    decoy_anchors: int = 0

    def apply(self, run: Points) -> Points:
        return replace(
            run,
            mz=self.drift.remove(run.mz, run.rt_s, run.channel),
            rt_s=self.time(run.rt_s),
            start_s=self.time(run.start_s),
            end_s=self.time(run.end_s),
            log_intensity=run.log_intensity - self.log_ratio,
        )


def align(
    run: Points, template: Points, channels: int, settings: MatchSettings
) -> Alignment | None:
    """The run's alignment, or None if it agrees with the template no better than decoys do."""
    sketch = find_sketch(run, template, settings)
    if sketch is None:
        return None
    strong_run, strong_template = run.strongest(STRONGEST), template.strongest(STRONGEST)
    scatter = Scatter(
        Curve.constant(sketch.corridor_s / CORRIDOR_SIGMAS),
        Curve.constant(1),
        Curve.constant(sketch.corridor_ppm / CORRIDOR_SIGMAS),
    )
    drift = _first_drift(strong_run, strong_template, channels, sketch)
    alignment = Alignment(sketch.time, drift, scatter)
    if sketch.searched:
        # Strong features come first: among all, a window this wide holds mostly chance pairs.
        for _ in range(ROUNDS_ON_STRONGEST):
            alignment = _refit(alignment, strong_run, strong_template, settings.align)
        alignment = _refit(alignment, run, template, settings.align)
    return _with_tolerances(alignment, run, template, settings)


def _first_drift(run: Points, template: Points, channels: int, sketch: Sketch) -> MassDrift:
    """An offset for each channel, since each polarity has a calibration of its own."""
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


def _refit(last: Alignment, run: Points, template: Points, move_time: bool) -> Alignment:
    """Choose anchors under the last alignment, and fit everything to them anew."""
    anchors = find_anchors(last.apply(run), template, last.scatter, ANCHOR_SIGMAS)
    whole = ~(run.cut[anchors.feature] | template.cut[anchors.ion])
    if (whole & ~anchors.decoy).sum() >= FEWEST_ANCHORS:
        anchors = anchors.take(whole)
    stride = len(anchors.decoy) // MOST_FITTED + 1
    anchors = anchors.take(np.arange(0, len(anchors.decoy), stride))
    decoy, target = anchors.decoy, ~anchors.decoy
    if target.sum() < FEWEST_ANCHORS:
        return last
    features, ions = run.take(anchors.feature), template.take(anchors.ion)
    own, errors = features.take(target), anchors.errors.take(target)
    # The charge states of a peptide stray together, so they must be held out together.
    fold = np.rint((own.mz - 1) * own.charge / PEPTIDE_UNIT_DA).astype(np.int64) % FOLDS

    seconds, ppm = anchors.errors.seconds.copy(), anchors.errors.ppm.copy()
    time, shape = last.time, last.shape
    if move_time:
        shift_s = ions.rt_s[target] - own.rt_s
        fit = fit_curve(own.rt_s, shift_s, shift_s + errors.seconds, errors.sigma_s, fold)
        time, shape = TimeMap.through(fit.curve.x, fit.curve.x + fit.curve.y), fit.shape
        seconds[target] = fit.held_out
    drift, ppm[target] = _fit_drift(last.drift, own, errors.ppm, errors.sigma_ppm, fold)

    level, common_s = np.minimum(features.level, ions.level), ions.rt_s
    time_s = spread_along(common_s, seconds, decoy, run.peak_width_s, LEAST_S)
    scatter = Scatter(
        time_s,
        spread_along(level, seconds / time_s(common_s), decoy, 1.0, LEAST_FACTOR),
        spread_along(level, ppm, decoy, PRIOR_PPM, LEAST_PPM),
        float(np.mean(1 / ions.count)),
    )
    log_ratio = float(np.median(own.log_intensity - ions.log_intensity[target]))
    return Alignment(time, drift, scatter, shape, log_ratio)


def _fit_drift(
    last: MassDrift, own: Points, left_ppm: Floats, sigma: Floats, fold: Ints
) -> tuple[MassDrift, Floats]:
    """One round of backfitting, and the held-out residuals."""
    guess = last.by_time(own.rt_s)
    in_time = fit_curve(own.rt_s, guess + left_ppm, guess, sigma, fold)
    guess = last.by_mz(own.mz)
    in_mz = fit_curve(own.mz, guess + in_time.held_out, guess, sigma, fold)
    return MassDrift(last.by_channel, in_time.curve, in_mz.curve), in_mz.held_out


def _with_tolerances(
    alignment: Alignment, run: Points, template: Points, settings: MatchSettings
) -> Alignment:
    anchors = find_anchors(alignment.apply(run), template, alignment.scatter, MOST_SIGMAS)
    in_mass, in_time = anchors.errors.mass_sigmas, anchors.errors.time_sigmas
    alignment = replace(
        alignment,
        mass_sigmas=tolerance_sigmas(in_mass, in_time, anchors.decoy),
        time_sigmas=tolerance_sigmas(in_time, in_mass, anchors.decoy),
    )
    decoy = anchors.decoy[within_tolerance(anchors.errors, alignment, settings)]
    return replace(alignment, anchors=int((~decoy).sum()), decoy_anchors=int(decoy.sum()))


def within_tolerance(errors: Errors, alignment: Alignment, settings: MatchSettings) -> Bools:
    """Which pairs may be linked: by the tolerances given, or else by those learned."""
    tolerance_ppm = settings.tolerance_ppm or alignment.mass_sigmas * errors.sigma_ppm
    tolerance_s = settings.tolerance_s or alignment.time_sigmas * errors.sigma_s
    return (abs(errors.ppm) <= tolerance_ppm) & (abs(errors.seconds) <= tolerance_s)
