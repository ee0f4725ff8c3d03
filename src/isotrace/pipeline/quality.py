"""The quality stage: each run's features judged, and a summary of all runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.errors import FormatError
from isotrace.core.settings import Settings
from isotrace.core.tables.features import CLAIMS, QUALITY
from isotrace.core.tables.pieces import conform
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.detect.maldi.series.features import SeriesFeatures
from isotrace.detect.maldi.spectrum.profile import UnusableSpectrumError, as_profile
from isotrace.formats.spectra.maldi import Loader, SpectrumSource, spectrum_loaders
from isotrace.pipeline.maldi.series import SeriesPlan
from isotrace.quality.inspection import (
    USUAL_RESOLUTION,
    SpotPeaks,
    View,
    lcms_views,
    spot_peaks,
    spots_view,
)
from isotrace.quality.judge import judge
from isotrace.quality.mass import MassReference, decimal_band
from isotrace.quality.matching import compare_with_ids
from isotrace.quality.summary import mass_warnings, summarise

SPECTRA_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Quality:
    table: pl.DataFrame
    """The features in their order, with the columns of `QUALITY` added."""
    summary: dict[str, Any]
    warnings: tuple[str, ...]


def judge_run(
    features: pl.DataFrame,
    ready: PreparedRun | None,
    reference: MassReference,
    settings: Settings,
    workers: int | None = None,
) -> Quality:
    """The features of one LC-MS run. Without spectra, they are judged by their masses alone."""
    views = lcms_views(ready) if ready else []
    return judge_claims(features, _claims(features), views, reference, settings, workers)


def judge_series(
    found: SeriesFeatures,
    plan: SeriesPlan,
    reference: MassReference,
    settings: Settings,
    workers: int | None = None,
) -> Quality:
    """The features of one MALDI series, each in the spectrum where it is strongest."""
    names = set(found.features["best_spectrum"])
    sources = [source for source in plan.layout.present if source.name in names]
    views = _spot_views(sources, found, workers)
    numbers = {source.name: number for number, source in enumerate(sources)}
    spot = pl.Series(
        [numbers.get(name) for name in found.features["best_spectrum"]], dtype=pl.Float64
    )
    claims = _claims(found.features).with_columns(rt_s=spot, rt_start_s=spot, rt_end_s=spot)
    return judge_claims(found.features, claims, views, reference, settings, workers)


def judge_claims(
    features: pl.DataFrame,
    claims: pl.DataFrame,
    views: Sequence[View],
    reference: MassReference,
    settings: Settings,
    workers: int | None,
) -> Quality:
    columns, learned, warnings = judge(claims, views, reference, settings.quality, workers)
    judged = claims.hstack(columns)
    return Quality(
        features.drop(QUALITY.names(), strict=False).hstack(columns),
        summarise(judged, reference, settings.quality) | {"channels": learned},
        (*warnings, *mass_warnings(judged, reference, settings.quality)),
    )


def ms2_verdicts(
    features: pl.DataFrame, identifications: pl.DataFrame, settings: Settings
) -> pl.Series:
    """The column `ms2`: whether an identification confirms or contradicts each feature."""
    return compare_with_ids(_claims(features), identifications, settings.quality.match_ppm)


def overall_summary(
    table: pl.DataFrame, reference: MassReference, settings: Settings
) -> dict[str, Any]:
    return {
        "settings": settings.quality.model_dump(mode="json"),
        "digest": reference.summary,
        **summarise(table, reference, settings.quality),
        "mass_decimal_band": decimal_band(reference),
    }


def _claims(features: pl.DataFrame) -> pl.DataFrame:
    return conform(features, CLAIMS).fill_nan(None)


def _spot_views(
    sources: Sequence[SpectrumSource], found: SeriesFeatures, workers: int | None
) -> list[View]:
    """The spectra are read again, and their peaks moved as those of the features were."""
    measured = found.fractions["resolution"].drop_nulls().to_numpy()
    resolution = float(np.median(measured)) if len(measured) else USUAL_RESOLUTION
    known = found.peaks.select("spectrum", "mz", "correction_ppm").sort("spectrum", "mz")
    corrections = known.partition_by("spectrum", as_dict=True)
    spots: list[SpotPeaks] = [(np.empty(0), np.empty(0, np.float32))] * len(sources)
    ends = []

    def read(task: tuple[int, Loader]) -> None:
        position, load = task
        try:
            profile = as_profile(*load())
        except (FormatError, UnusableSpectrumError):
            return  # It has changed since its peaks were found.
        mz, heights = spot_peaks(profile, resolution)
        own = corrections[sources[position].name,]
        ppm = np.interp(mz, own["mz"].to_numpy(), own["correction_ppm"].to_numpy())
        spots[position] = mz * (1 + 1e-6 * ppm), heights
        ends.extend([float(profile.mz[0]), float(profile.mz[-1])])

    loaders = spectrum_loaders(sources)
    while batch := list(islice(loaders, SPECTRA_AT_ONCE)):
        map_in_threads(read, batch, workers)
    return [spots_view(spots, resolution, (min(ends), max(ends)))] if ends else []
