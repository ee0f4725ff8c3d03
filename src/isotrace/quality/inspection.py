"""All that the spectra of one channel say of its features."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats, Ints, weighted_quantile
from isotrace.core.settings import QualitySettings
from isotrace.core.threads import map_in_threads
from isotrace.quality.calibration import (
    DECOYS_PER_FEATURE,
    Calibration,
    Doubts,
    calibrate,
    corrupt,
    evenly,
    misread_probability,
    spoiled_chance,
)
from isotrace.quality.isotopes import POINTS, Deviances, isotope_deviances
from isotrace.quality.mass import MassReference
from isotrace.quality.readings import (
    Anchors,
    Scene,
    StepOdds,
    Verdicts,
    learn_step_odds,
    weigh_readings,
)
from isotrace.quality.spectra import Places
from isotrace.quality.views import View, anchor, learn_mz_error

# The p-value of an Isotope Deviance.


FEWEST_FEATURES = 40
# What is assumed of a smaller table: the distance is log-normal.
USUAL_DISTANCE, USUAL_LOG_SD = 0.12, 0.6
# Strata grow in number as in size: 3 of 33 for a hundred features, 10 of 90 for nine hundred.
STRATA_PER_ROOT, MOST_STRATA = 1 / 3, 12
SAMPLED_FEATURES = 8000
_LEAST_DISTANCE, _LEAST_SPREAD = 1e-4, 0.02


def chi_square_p(distance: Floats) -> tuple[Floats, float]:
    """Equation 5, with the squared distance as the variable; and its degrees of freedom.

    Neighbouring points are correlated, so there are far fewer than 217. They are read from the
    ratio of the lower quartile to the median, on which wrong features have little effect.
    """
    from scipy.special import chdtrc, chdtri

    squares = np.maximum(distance, _LEAST_DISTANCE) ** 2
    quartile, median = np.quantile(squares, [0.25, 0.5])
    choices = np.geomspace(1, POINTS, 200)
    ratios = chdtri(choices, 0.75) / chdtri(choices, 0.5)
    freedom = float(np.interp(quartile / median, ratios, choices))
    return chdtrc(freedom, squares * chdtri(freedom, 0.5) / median), freedom


def assumed_p(distance: Floats) -> Floats:
    from scipy.special import ndtr

    logs = np.log(USUAL_DISTANCE / np.maximum(distance, _LEAST_DISTANCE))
    return np.asarray(ndtr(logs / USUAL_LOG_SD))


def empirical_p(
    distance: Floats, strength: Floats, crowding: Floats, kind: Ints, right: Floats
) -> Floats:
    """The share of right features, as strong, as crowded and of its kind, that lie farther out.

    `right` is each feature's weight, from 0 to 1.
    """
    right = np.maximum(right, 1e-9)
    right *= right.sum() / (right**2).sum()  # so that they add up to their effective number
    sample = evenly(len(distance), SAMPLED_FEATURES)
    by_crowding = _running_quantile(np.sqrt(crowding), right, sample)
    by_strength = _running_quantile(np.log1p(strength), right, sample)
    residual = np.log(np.maximum(distance, _LEAST_DISTANCE))
    residual -= by_crowding(residual, 0.5)
    for one in np.unique(kind[sample]):
        rows = sample[kind[sample] == one]
        trust = right[rows].sum() / (right[rows].sum() + FEWEST_FEATURES / 4)
        residual[kind == one] -= trust * weighted_quantile(residual[rows], right[rows], 0.5)
    for running in (by_strength, by_crowding):
        residual -= running(residual, 0.5)
    for running in (by_crowding, by_strength):
        residual /= np.maximum(running(residual, 0.9), _LEAST_SPREAD)
    order = np.argsort(-residual)
    beyond = np.empty(len(order))
    beyond[order] = np.cumsum(right[order]) - right[order]
    return np.asarray(np.minimum((beyond + 1) / (right.sum() + 1), 1.0))


def _running_quantile(
    level: Floats, weights: Floats, sample: Ints
) -> Callable[[Floats, float], Floats]:
    """A function that gives, for each feature, a quantile of the values at its level."""
    sample = sample[np.argsort(level[sample], kind="stable")]
    running = np.cumsum(weights[sample])
    count = int(np.clip(STRATA_PER_ROOT * np.sqrt(running[-1]), 1, MOST_STRATA))
    strata = np.split(sample, np.searchsorted(running, np.arange(1, count) * running[-1] / count))
    middles = [weighted_quantile(level[rows], weights[rows], 0.5) for rows in strata]

    def at_each_level(values: Floats, quantile: float) -> Floats:
        found = [weighted_quantile(values[rows], weights[rows], quantile) for rows in strata]
        return np.interp(level, middles, found)

    return at_each_level


FEATURES_PER_TASK = 4096
LEARNED_FEATURES, CORRUPTED_FEATURES, CALIBRATED_FEATURES = 4000, 2000, 6000
# If fewer features than this share have a peak, the spectra are of another run.
LEAST_SHARE_SEEN, FEWEST_TO_TELL = 0.35, 10
HIGHEST_KIND = 4
# A few wrong features would make up the whole tail of the null, so even slight doubt excludes one.
# It is the doubt and not the probability, lest the null narrow as the table gains mistakes.
SLIGHT_DOUBT, LEAST_SURE_SHARE = -7.0, 0.2


class Inspection(NamedTuple):
    distance: Floats
    empirical: Bools
    isotope_p: Floats
    misread: Floats
    """The probability of a wrong charge or monoisotope, or of no envelope. NaN if published."""
    verdicts: Verdicts | None
    seen: Bools
    summary: dict[str, Any]


def inspect(
    view: View,
    places: Places,
    reference: MassReference,
    settings: QualitySettings,
    workers: int | None,
) -> Inspection | None:
    """None if the features are not in these spectra. Places in order of time are fastest."""
    count, error = len(places.mz), learn_mz_error(view, places)
    scene = Scene(view.spectra, view.patterns, reference, view.channel.polarity, view.mz_range)
    sample = anchor(view, places.take(evenly(count, LEARNED_FEATURES)), error)
    if count >= FEWEST_TO_TELL and sample.seen.mean() < LEAST_SHARE_SEEN:
        return None
    summary: dict[str, Any] = {"features": count, "mz_offset_ppm": error.offset_ppm}

    if settings.method == "published":
        anchors = anchor(view, places, error)
        deviances = isotope_deviances(scene, anchors, view.resolution, settings, workers)
        p, null = _isotope_p(deviances, anchors, None)
        misread, verdicts = np.full(count, np.nan), None
    else:
        corrupted = evenly(count, CORRUPTED_FEATURES)
        everywhere = Places._make(_joined([places, corrupt(places.take(corrupted))]))
        parts = _parts(len(everywhere.mz))
        jobs = [partial(anchor, view, everywhere.take(part), error) for part in parts]
        odds, *found = side_by_side([partial(learn_step_odds, scene, sample), *jobs], workers)
        weighed = map_in_threads(lambda part: weigh_readings(scene, part, odds), found, workers)
        both = Verdicts._make(_joined(weighed))
        verdicts = Verdicts._make(column[:count] for column in both)
        anchors = Anchors._make(column[:count] for column in _joined(found))
        deviances = isotope_deviances(scene, anchors, view.resolution, settings, workers)
        (misread, calibration), (p, null) = side_by_side(
            [
                partial(_misread, both, anchors.strength, corrupted, odds),
                partial(_isotope_p, deviances, anchors, verdicts.doubt),
            ],
            workers,
        )
        summary |= {"decoys": len(both.doubt) - count, "calibration": calibration._asdict()}
    return Inspection(
        deviances.distance, deviances.empirical, p, misread, verdicts, anchors.seen, summary | null
    )


def _isotope_p(
    deviances: Deviances, anchors: Anchors, doubt: Floats | None
) -> tuple[Floats, dict[str, Any]]:
    """The p-values, and what they rest on. Without doubts, they are the published ones."""
    distance, empirical, crowding = deviances
    if len(distance) < FEWEST_FEATURES:
        return assumed_p(distance), {"isotope_null": "assumed"}
    if doubt is None:
        p, freedom = chi_square_p(distance)
        return p, {"isotope_null": "chi-square", "degrees_of_freedom": round(freedom, 1)}
    kind = 2 * np.minimum(anchors.charge, HIGHEST_KIND) + empirical
    slight = max(SLIGHT_DOUBT, float(np.quantile(doubt, LEAST_SURE_SHARE)))
    sure = 1 / (1 + np.exp(np.minimum(doubt - slight, 50)))
    p = empirical_p(distance, anchors.strength, crowding, kind, sure)
    return p, {"isotope_null": "empirical"}


def _misread(
    both: Verdicts, strength: Floats, corrupted: Ints, odds: StepOdds
) -> tuple[Floats, Calibration]:
    """`both` has the features, and then the decoys that were made of the `corrupted` rows."""
    count, order = len(strength), np.argsort(strength)
    rank, ascending = np.empty(count), strength[order]
    rank[order] = 2 * np.searchsorted(ascending, ascending) / count - 1
    rank = np.concatenate([rank, np.tile(rank[corrupted], DECOYS_PER_FEATURE)])
    doubts = Doubts(both.doubt, rank, spoiled_chance(both.no_envelope, odds.chance_pair))
    sample = doubts.take(evenly(count, CALIBRATED_FEATURES))
    calibration = calibrate(sample, doubts.take(slice(count, None)))
    return misread_probability(doubts.take(slice(count)), calibration), calibration


def _parts(count: int) -> list[slice]:
    return [slice(at, at + FEATURES_PER_TASK) for at in range(0, count, FEATURES_PER_TASK)]


def side_by_side(jobs: Sequence[Callable[[], Any]], workers: int | None) -> list[Any]:
    return map_in_threads(lambda job: job(), jobs, workers)


def _joined(parts: Sequence[Iterable[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    return map(np.concatenate, zip(*parts, strict=True))
