"""All that the spectra of one channel say of its features."""

from typing import Any, NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats
from isotrace.core.quality_settings import QualitySettings
from isotrace.core.threads import map_in_threads
from isotrace.quality.calibration import (
    DECOYS_PER_FEATURE,
    Doubts,
    calibrate,
    corrupt,
    evenly,
    misread_probability,
)
from isotrace.quality.isotopes import isotope_deviances
from isotrace.quality.mass import MassReference
from isotrace.quality.p_values import FEWEST_FEATURES, assumed_p, chi_square_p, empirical_p
from isotrace.quality.readings import Anchors, Scene, Verdicts, learn_step_odds, weigh_readings
from isotrace.quality.spectra import Places
from isotrace.quality.views import View, anchor, learn_mz_error, tasks

LEARNED_FEATURES, CORRUPTED_FEATURES, CALIBRATED_FEATURES = 4000, 2000, 10_000
# If fewer features than this share have a peak, the spectra are of another run.
LEAST_SHARE_SEEN, FEWEST_TO_TELL = 0.35, 10
HIGHEST_KIND = 4
# A few wrong features would make up the whole tail of the null, so even slight doubt excludes one.
SLIGHT_DOUBT, LEAST_SURE_SHARE = 2e-4, 0.2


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
    error = learn_mz_error(view, places)
    anchors = anchor(view, places, error, workers)
    if len(anchors.seen) >= FEWEST_TO_TELL and anchors.seen.mean() < LEAST_SHARE_SEEN:
        return None
    scene = Scene(view.spectra, view.patterns, reference, view.channel.polarity, view.mz_range)
    distance, empirical, crowding = isotope_deviances(
        scene, anchors, view.resolution, settings, workers
    )
    count = len(distance)
    summary: dict[str, Any] = {"features": count, "mz_offset_ppm": error.offset_ppm}

    misread, verdicts = np.full(count, np.nan), None
    if settings.method == "default":
        corrupted = evenly(count, CORRUPTED_FEATURES)
        decoys = anchor(view, corrupt(places.take(corrupted)), error, workers)
        verdicts, decoy_doubt = _weigh(scene, anchors, decoys, workers)
        sample = evenly(count, CALIBRATED_FEATURES)
        ranked = np.sort(anchors.strength[sample])
        rank = 2 * np.searchsorted(ranked, anchors.strength) / len(ranked) - 1
        calibration = calibrate(
            Doubts(verdicts.doubt[sample], rank[sample]),
            Doubts(decoy_doubt, np.tile(rank[corrupted], DECOYS_PER_FEATURE)),
        )
        misread = misread_probability(Doubts(verdicts.doubt, rank), calibration)
        summary |= {"decoys": len(decoy_doubt), "calibration": calibration._asdict()}

    if count < FEWEST_FEATURES:
        p, summary["isotope_null"] = assumed_p(distance), "assumed"
    elif settings.method == "published":
        p, freedom = chi_square_p(distance)
        summary |= {"isotope_null": "chi-square", "degrees_of_freedom": round(freedom, 1)}
    else:
        kind = 2 * np.minimum(anchors.charge, HIGHEST_KIND) + empirical
        sure = 1 / (1 + misread / max(SLIGHT_DOUBT, np.quantile(misread, LEAST_SURE_SHARE)))
        p = empirical_p(distance, anchors.strength, crowding, kind, sure)
        summary["isotope_null"] = "empirical"
    return Inspection(distance, empirical, p, misread, verdicts, anchors.seen, summary)


def _weigh(
    scene: Scene, anchors: Anchors, decoys: Anchors, workers: int | None
) -> tuple[Verdicts, Floats]:
    """The verdicts on the features, and the doubt of each decoy."""
    count = len(anchors.mz)
    odds = learn_step_odds(scene, anchors.take(evenly(count, LEARNED_FEATURES)))
    both = Anchors._make(map(np.concatenate, zip(anchors, decoys, strict=True)))
    parts = map_in_threads(
        lambda part: weigh_readings(scene, both.take(part), odds), tasks(len(both.mz)), workers
    )
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    return Verdicts._make(column[:count] for column in columns), columns[0][count:]
