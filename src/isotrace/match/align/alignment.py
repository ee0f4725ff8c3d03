"""The alignment of one run to a template: its time map, mass drift, scatter and tolerances."""

from dataclasses import dataclass, replace

import numpy as np

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import Floats, Ints
from isotrace.core.settings import MatchSettings
from isotrace.match.align.anchors import (
    Anchors,
    Landmarks,
    cover,
    find_anchors,
    landmark_anchors,
    pair_landmarks,
    supported,
    through_medians,
    together,
)
from isotrace.match.align.coarse import (
    FEWEST_ANCHORS,
    LARGEST_OFFSET_PPM,
    LEAST_RATIO,
    CoarseAlignment,
    align_coarsely,
)
from isotrace.match.align.curves import (
    FEWEST_FOR_CURVE,
    FEWEST_FOR_LINE,
    FOLDS,
    KNOTS,
    Curve,
    Shape,
    TimeMap,
    fit_curve,
)
from isotrace.match.align.points import PPM, Points, near_in_mass
from isotrace.match.align.scatter import (
    MOST_SIGMAS,
    Scatter,
    learn_max_distance,
    spread_along,
    within_tolerance,
)

# The mass drift of a run: an offset for each channel, and trends in time and in m/z.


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


def first_drift(coarse: CoarseAlignment, channels: int) -> MassDrift:
    """An offset for each channel, since each polarity has a calibration of its own."""
    run, template = coarse.run, coarse.template
    drift = MassDrift.constant(coarse.offset_ppm, channels)
    if channels == 1 or not coarse.searched:
        return drift
    left, right = near_in_mass(run.key, template.key, LARGEST_OFFSET_PPM)
    near = abs(coarse.time(run.rt_s[left]) - template.rt_s[right]) <= coarse.corridor_s
    ppm, channel = (run.key[left] - template.key[right]) / PPM, run.channel[left]
    for index in range(channels):
        values = np.sort(ppm[near & (channel == index)])
        ends = np.searchsorted(values, values + coarse.corridor_ppm)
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


CORRIDOR_SIGMAS = 2.5  # The coarse corridor, taken as a number of standard deviations.
ANCHOR_SIGMAS = 6.0
LANDMARK_REFITS = 2
MOST_FITTED = 6000
PRIOR_PPM = 3.0
LEAST_PPM = 0.25
LEAST_S = 0.1
LEAST_FACTOR = 0.5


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
    max_distance: float = np.inf
    """The learned limit for a link; see `Errors.distance`."""
    anchors: int = 0
    decoy_anchors: int = 0
    landmarks: int = 0
    """The identified peptides that the run shared with the template."""
    on_landmarks: bool = False
    """Whether they were enough, and in order enough, to be used."""

    @property
    def most_doubt(self) -> float:
        """The released name of `max_distance`."""
        return self.max_distance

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
    """The run's alignment, or None if it agrees with the template no better than chance."""
    landmarks = pair_landmarks(run, template)
    found: list[Alignment | None] = []
    if settings.align and landmarks.usable:
        found.append(_from_landmarks(landmarks, run, template, channels, settings))
    # Landmarks that are few, or lie in one stretch, may miss bends that the features show.
    if not found or not cover(run.rt_s[landmarks.feature], run.rt_s):
        found.append(_from_features(run, template, channels, settings))
    # The same peptides in another order defeat the decoys: some stretch always agrees by chance.
    fewest = 1 if landmarks.usable else max(landmarks.peptides // 2, 1)
    usable = [one for one in found if one and one.anchors >= fewest]
    best = max(usable, key=lambda one: one.anchors - one.decoy_anchors, default=None)
    return best and replace(best, landmarks=landmarks.peptides, on_landmarks=landmarks.usable)


def _from_landmarks(
    landmarks: Landmarks, run: Points, template: Points, channels: int, settings: MatchSettings
) -> Alignment:
    own, ions = run.take(landmarks.feature), template.take(landmarks.ion)
    time, ppm = through_medians(own.rt_s, ions.rt_s), (own.key - ions.key) / PPM
    drift, no_decoy = MassDrift.constant(np.median(ppm), channels), np.zeros(len(own), np.bool_)
    for channel in np.unique(own.channel):
        drift.by_channel[channel] = np.median(ppm[own.channel == channel])
    ppm -= drift.by_channel[own.channel]
    scatter = Scatter(
        spread_along(ions.rt_s, time(own.rt_s) - ions.rt_s, no_decoy, run.peak_width_s, LEAST_S),
        Curve.constant(1),
        spread_along(own.level, ppm, no_decoy, PRIOR_PPM, LEAST_PPM),
    )
    alignment = Alignment(time, drift, scatter)
    known = landmark_anchors(landmarks, alignment.apply(run), template, scatter)
    alignment = _fit(alignment, known, run, template, move_time=True, by_density=True)
    for _ in range(LANDMARK_REFITS):
        alignment = _refit(alignment, run, template, ANCHOR_SIGMAS, move_time=True)
    return _with_limit(alignment, run, template, settings)


def _from_features(
    run: Points, template: Points, channels: int, settings: MatchSettings
) -> Alignment | None:
    coarse = align_coarsely(run, template, settings)
    if coarse is None:
        return None
    scatter = Scatter(
        Curve.constant(coarse.corridor_s / CORRIDOR_SIGMAS),
        Curve.constant(1),
        Curve.constant(coarse.corridor_ppm / CORRIDOR_SIGMAS),
    )
    alignment = Alignment(coarse.time, first_drift(coarse, channels), scatter)
    if coarse.searched:
        # Strong features come first: among all, a window this wide holds mostly chance pairs.
        for sigmas in (CORRIDOR_SIGMAS, ANCHOR_SIGMAS, ANCHOR_SIGMAS):
            alignment = _refit(alignment, coarse.run, coarse.template, sigmas, settings.align)
        alignment = _refit(alignment, run, template, ANCHOR_SIGMAS, settings.align)
    alignment = _with_limit(alignment, run, template, settings)
    return alignment if alignment.anchors >= (FEWEST_ANCHORS if coarse.searched else 1) else None


def _refit(
    last: Alignment, run: Points, template: Points, sigmas: float, move_time: bool
) -> Alignment:
    """Choose anchors under the last alignment, and fit everything to them anew."""
    placed, landmarks = last.apply(run), pair_landmarks(run, template)
    anchors = find_anchors(placed, template, last.scatter, sigmas)
    if landmarks.usable:
        anchors = together(landmark_anchors(landmarks, placed, template, last.scatter), anchors)
    return _fit(last, anchors, run, template, move_time, by_density=landmarks.usable)


def _fit(
    last: Alignment,
    anchors: Anchors,
    run: Points,
    template: Points,
    move_time: bool,
    by_density: bool,
) -> Alignment:
    anchors = _for_fitting(anchors, run, template)
    decoy, target = anchors.decoy, ~anchors.decoy
    if target.sum() < max(FEWEST_ANCHORS, LEAST_RATIO * decoy.sum()):
        return last  # A fit to mostly chance would widen the window, and so admit more chance.
    features, ions = run.take(anchors.feature), template.take(anchors.ion)
    own, errors = features.take(target), anchors.errors.take(target)
    # The charge states of a peptide stray together, so they must be held out together.
    fold = np.rint((own.mz - 1) * own.charge / PEPTIDE_UNIT).astype(np.int64) % FOLDS

    seconds, ppm = anchors.errors.seconds.copy(), anchors.errors.ppm.copy()
    time, shape = last.time, last.shape
    if move_time:
        shift_s = ions.rt_s[target] - own.rt_s
        guess_s = shift_s + errors.seconds
        fit = fit_curve(own.rt_s, shift_s, guess_s, errors.sigma_s, fold, by_density=by_density)
        time, shape = TimeMap.through(fit.curve.x, fit.curve.x + fit.curve.y), fit.shape
        seconds[target] = fit.held_out
    drift, ppm[target] = fit_drift(last.drift, own, errors.ppm, errors.sigma_ppm, fold)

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


def _for_fitting(anchors: Anchors, run: Points, template: Points) -> Anchors:
    """Without cut peaks and stretches of mere chance, if enough remain; and not too many."""
    whole = ~(run.cut[anchors.feature] | template.cut[anchors.ion])
    if (whole & ~anchors.decoy).sum() >= FEWEST_ANCHORS:
        anchors = anchors.take(whole)
    sound = supported(run.rt_s[anchors.feature], anchors.decoy)
    true = len(sound) - 2 * anchors.decoy.sum()
    if (sound & ~anchors.decoy).sum() >= max(true / 2, FEWEST_FOR_LINE):
        anchors = anchors.take(sound)
    stride = len(anchors.decoy) // MOST_FITTED + 1
    return anchors.take(np.arange(0, len(anchors.decoy), stride))


def _with_limit(
    alignment: Alignment, run: Points, template: Points, settings: MatchSettings
) -> Alignment:
    anchors = find_anchors(alignment.apply(run), template, alignment.scatter, MOST_SIGMAS)
    max_distance = learn_max_distance(anchors.errors, anchors.decoy)
    decoy = anchors.decoy[within_tolerance(anchors.errors, max_distance, settings)]
    decoys = int(decoy.sum())
    return replace(
        alignment, max_distance=max_distance, anchors=len(decoy) - decoys, decoy_anchors=decoys
    )
