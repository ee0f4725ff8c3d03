"""All that the spectra of one channel say of its features."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.quality_settings import QualitySettings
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
from isotrace.quality.isotopes import Deviances, isotope_deviances
from isotrace.quality.mass import MassReference
from isotrace.quality.p_values import FEWEST_FEATURES, assumed_p, chi_square_p, empirical_p
from isotrace.quality.readings import Anchors, Scene, Verdicts, learn_step_odds, weigh_readings
from isotrace.quality.spectra import Places
from isotrace.quality.steps import StepOdds
from isotrace.quality.views import View, anchor, learn_mz_error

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
