"""One sample's features: calibrate its fractions, assemble their peaks, and judge the clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.core import grouping
from isotrace.core.arrays import Floats, Ints
from isotrace.core.errors import InputError
from isotrace.core.run import Channel
from isotrace.core.settings import Settings
from isotrace.core.tables.maldi import DISCARDED, FRACTION_PEAKS, FRACTIONS, SERIES_FEATURES
from isotrace.core.tables.pieces import conform
from isotrace.detect.maldi.series import summary
from isotrace.detect.maldi.series.assembly import Assembler, lasts_too_long, published_clusters
from isotrace.detect.maldi.series.calibration import (
    calibrate_series,
    scaled_weights,
    standard_levels,
    which_standard,
)
from isotrace.detect.maldi.series.clusters import (
    annotate,
    describe_clusters,
    echoes,
    feature_q_values,
)
from isotrace.detect.maldi.series.model import (
    MassScatter,
    Peaks,
    Timeline,
    learn_mass_scatter,
    on_axis,
)

PUBLISHED_MIN_FRACTIONS = 2
STANDARD_PPM = 60.0
HIGHEST_SIGNAL_TO_NOISE = 1e6  # The paper's may be infinite.


@dataclass(frozen=True, eq=False)
class CalibratedSeries:
    """A series whose masses and weights are settled."""

    name: str
    timeline: Timeline
    fractions: pl.DataFrame
    """`FRACTIONS`."""
    table: pl.DataFrame
    """The peaks with calibrated m/z, by fraction and m/z."""
    peaks: Peaks
    standard: Ints
    """For each peak its standard, or -1."""
    standard_level: Floats | None
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class SeriesFeatures:
    """One sample's tables, in the schemas of `core.tables.maldi`, and an account of them."""

    features: pl.DataFrame
    discarded: pl.DataFrame
    fractions: pl.DataFrame
    peaks: pl.DataFrame
    summary: dict[str, Any]
    warnings: list[str]


class _Clusters(NamedTuple):
    label: Ints
    """Of each peak. The peptide candidates come first, then the background."""
    candidates: int
    assemble: Callable[[Peaks], Ints]


def calibrate_fractions(
    name: str,
    peaks: pl.DataFrame,
    fractions: pl.DataFrame,
    timeline: Timeline,
    settings: Settings,
    density: Floats | None = None,
) -> CalibratedSeries:
    """`peaks` has the columns of PEAKS; `fractions` has those of SPECTRA and `well`, in order."""
    series, published = settings.series, settings.peaks.method == "published"
    fractions = fractions.with_columns(
        run=pl.lit(name),
        fraction=pl.int_range(1, pl.len() + 1),
        primary=timeline.primary + 1,
        rt_s=timeline.rt_s,
    )
    table = (
        peaks.filter(pl.col("intensity") > 0, pl.col("intensity_tic") > 0)
        .join(fractions.select("spectrum", "run", "fraction", "rt_s"), on="spectrum")
        .sort("fraction", "mz", "intensity")
    )
    raw = _as_arrays(table)
    calibration = calibrate_series(raw, timeline, series, published)
    found = replace(raw, mz=calibration.mz)

    spots = int(np.count_nonzero(calibration.standards))
    exact = series.calibrate and not published
    tolerance_ppm = STANDARD_PPM if exact else max(STANDARD_PPM, series.ill_calibrated_ppm)
    standard = which_standard(found, np.sort(series.standards_mz), tolerance_ppm, spots)
    # Where the standards are lost, a chance peak at one's mass would give an absurd weight.
    sure = np.where(calibration.standards[found.fraction] > 0, standard, -1)
    levels = standard_levels(found, found.count, sure, len(timeline))
    weights = np.ones(len(timeline)) if density is None else density
    if series.weights == "standards":
        own = standard_levels(found, _values(found, settings), sure, len(timeline))
        if own is None:
            raise InputError(
                name,
                "its fractions cannot be weighted by standards, as none were found",
                "Give the right masses with --standards, or leave out --weights",
            )
        weights = 1 / own[0]
    fractions = fractions.with_columns(
        standards=calibration.standards,
        calibration=pl.when(pl.col("problem").is_null()).then(pl.Series(calibration.source)),
        error_ppm=pl.Series(calibration.error_ppm, nan_to_null=True),
        residual_ppm=pl.Series(calibration.residual_ppm, nan_to_null=True),
        standard_level=pl.when(pl.Series(levels[1])).then(pl.Series(levels[0])) if levels else None,
        weight=scaled_weights(weights, published),
    ).with_columns(ill_calibrated=pl.col("error_ppm") > series.ill_calibrated_ppm)
    fractions = conform(fractions, FRACTIONS)
    return CalibratedSeries(
        name,
        timeline,
        fractions,
        table.with_columns(mz=found.mz, correction_ppm=(found.mz / raw.mz - 1) * 1e6),
        found,
        standard,
        levels[0] if levels else None,
        summary.calibration_warnings(fractions, calibration.lock_mz, series)
        + summary.standard_warnings(calibration.standard_ppm, series),
    )


def assemble_features(series: CalibratedSeries, settings: Settings) -> SeriesFeatures:
    """Every cluster of peaks becomes a feature, or is discarded with a reason."""
    published, timeline = settings.peaks.method == "published", series.timeline
    scatter = learn_mass_scatter(series.peaks, settings.series.mass_gap_da)
    by_mass = grouping.stable_order(series.peaks.mz)
    peaks, standard = series.peaks.take(by_mass), series.standard[by_mass]
    found = _cluster(peaks, standard, series, scatter, settings)
    label, scatter_ppm = found.label, scatter.of(peaks)
    clusters = describe_clusters(
        label,
        peaks,
        timeline,
        _values(peaks, settings) * series.fractions["weight"].to_numpy()[peaks.fraction],
        series.fractions["ill_calibrated"].fill_null(False).to_numpy(),
        None if published else scatter_ppm,
    )
    rows, q_value = label < found.candidates, np.full(len(clusters), np.nan)
    q_value[: found.candidates] = feature_q_values(
        label[rows], peaks.take(rows), clusters.head(found.candidates), timeline, found.assemble
    )
    best = clusters["best_fraction"] - 1
    clusters = clusters.with_columns(
        run=pl.lit(series.name),
        cluster=pl.int_range(pl.len()),
        q_value=pl.Series(q_value, nan_to_null=True),
        best_spectrum=series.fractions["spectrum"].gather(best),
        best_well=series.fractions["well"].gather(best),
        is_standard=2 * np.bincount(label, standard >= 0) > np.bincount(label),
        error_ppm=np.bincount(label, scatter_ppm**-2.0) ** -0.5,
    )
    clusters = clusters.with_columns(
        reason=_reason(clusters, found.candidates, timeline, settings)
    ).sort("mz", "rt_s", "cluster")
    kept = pl.col("reason").is_null()
    clusters = clusters.with_columns(feature=pl.when(kept).then(kept.cum_sum().cast(pl.Int64)))

    features = clusters.filter(kept)
    features = annotate(features, features["error_ppm"].to_numpy(), timeline.step_s).with_columns(
        charge=1, mass=pl.col("mz") - PROTON, isotopes=None, channel=pl.lit(Channel(1, None).label)
    )
    label_of_row = np.empty_like(label)
    label_of_row[by_mass] = label
    fates = clusters.sort("cluster").select("feature", discarded="reason")[label_of_row]
    features = conform(features, SERIES_FEATURES)
    discarded = conform(clusters.filter(~kept), DISCARDED)
    table = conform(series.table.hstack(fates), FRACTION_PEAKS)
    return SeriesFeatures(
        features,
        discarded,
        series.fractions,
        table,
        summary.summarise(features, discarded, series.fractions, scatter),
        series.warnings + summary.feature_warnings(features, discarded, table, settings),
    )


def _cluster(
    peaks: Peaks, standard: Ints, series: CalibratedSeries, scatter: MassScatter, settings: Settings
) -> _Clusters:
    timeline = series.timeline
    assemble: Callable[[Peaks], Ints]
    if settings.peaks.method == "published":
        assemble = partial(published_clusters, timeline=timeline, settings=settings.series)
        label, limit_s = assemble(peaks), on_axis(settings.series.contaminant_s, timeline.timed)
        background = lasts_too_long(label, peaks, timeline, limit_s)[label]
    else:
        assembler = Assembler(timeline, settings.series, scatter, series.standard_level)
        assemble, label = assembler.clusters, standard.copy()
        contaminant = assembler.background(peaks.take(standard < 0))
        after = len(settings.series.standards_mz)
        label[standard < 0] = np.where(contaminant < 0, -1, contaminant + after)
        background = label >= 0
        label[~background] = assemble(peaks.take(~background))
    label[~background] = grouping.renumbered(label[~background])
    candidates = int(label[~background].max(initial=-1)) + 1
    label[background] = grouping.renumbered(label[background]) + candidates
    return _Clusters(label, candidates, assemble)


def _reason(
    clusters: pl.DataFrame, candidates: int, timeline: Timeline, settings: Settings
) -> pl.Expr:
    """Why a cluster is no feature, or null."""
    published = settings.peaks.method == "published"
    fewest = settings.series.min_fractions or (PUBLISHED_MIN_FRACTIONS if published else 1)
    background = pl.col("cluster") >= candidates
    reason = (
        pl.when(background & pl.col("is_standard"))
        .then(pl.lit("standard"))
        .when(background)
        .then(pl.lit("contaminant"))
        .when(pl.col("longest_run") < min(fewest, int(timeline.usable.sum())))
        .then(pl.lit("lone"))
    )
    if published:
        return reason
    rejected = pl.col("q_value").fill_null(1) > settings.detect.q_value
    return (
        reason.when(pl.Series(echoes(clusters, timeline.step_s)))
        .then(pl.lit("echo"))
        .when(rejected & (pl.col("scans") == 1))
        .then(pl.lit("lone"))
        .when(rejected)
        .then(pl.lit("q_value"))
    )


def _as_arrays(table: pl.DataFrame) -> Peaks:
    height = table["signal_to_noise"].fill_null(1).clip(0, HIGHEST_SIGNAL_TO_NOISE)
    floats = (table["mz"], table["intensity"], table["intensity_tic"], height, table["q_value"])
    # Copies, as the kernels would be compiled a second time for read-only arrays.
    mz, count, share, signal_to_noise, q_value = (np.array(one.to_numpy()) for one in floats)
    flags = (table[name].to_numpy() for name in ("saturated", "doubly_charged"))
    fraction = table["fraction"].to_numpy() - 1
    return Peaks(fraction, mz, count, share, signal_to_noise, q_value, *flags)


def _values(peaks: Peaks, settings: Settings) -> Floats:
    return peaks.share if settings.series.abundance == "normalised" else peaks.count
