"""Tying identifications to features: one feature for an ion in a run, and one ion for a feature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.core.run import Channel
from isotrace.core.tables import IDENTIFICATIONS
from isotrace.core.transfer_settings import TransferSettings
from isotrace.match.candidates import PPM
from isotrace.match.transfer.run_ties import LARGEST_OFFSET_PPM, RunFit, is_negative, tie_run
from isotrace.match.transfer.tables import IDENTIFIED, TIED, by_run, conform

DEFAULTS = TransferSettings()
WORRYING_TIED_SHARE = 0.5
FEWEST_TO_WORRY = 10

INCOMPLETE = "it has no usable m/z, charge or time"
OTHER_PEAK = "the peptide's quantity in this run comes from another elution peak"
TAKEN = "its feature was given to {}, which has more or better spectrum matches"

_GIVEN = pl.Schema({**IDENTIFICATIONS, "feature": pl.Int64()})
_CELL = ["run", "peptide", "z", "channel", "decoy"]


@dataclass(frozen=True, eq=False)
class Tied:
    """Identifications and their features. Both tables still hold the decoy peptides."""

    identifications: pl.DataFrame
    """One row for each spectrum match, in `tables.TIED`."""
    cells: pl.DataFrame
    """One row for each ion and run, in `tables.IDENTIFIED`."""
    fits: dict[str, RunFit]
    summary: dict[str, Any]
    warnings: list[str]

    @property
    def landmarks(self) -> pl.DataFrame:
        """The features to align on: `run`, `feature`, `peptide` and `charge`."""
        sure = self.cells.filter(~pl.col("decoy"), pl.col("isotope_error") == 0)
        return sure.select("run", "feature", "peptide", "charge")


def tie_identifications(
    features: pl.DataFrame, identifications: pl.DataFrame, settings: TransferSettings = DEFAULTS
) -> Tied:
    """Find each identification's feature. Where a `feature` column is filled, that is taken."""
    matches = _in_order(identifications, features)
    usable = matches.filter("usable")
    measured = features.select(
        "run", "feature", "channel", "charge", "mz", "rt_s", "rt_start_s", "rt_end_s", "intensity"
    )
    features_of, fits = by_run(measured), {}
    parts = [tie_run(measured.clear(), usable.clear(), settings)[0]]
    for run, own in by_run(usable).items():
        part, fits[run] = tie_run(features_of.get(run, measured.clear()), own, settings)
        parts.append(part)
    placed = _with_features(pl.concat(parts), measured)
    peaks = _choose_peaks(placed)
    cells = peaks.filter("chosen").sort(_CELL).with_row_index("cell")
    table = _explain(matches, placed, peaks, cells)
    summary = _summarise(table, fits)
    cells = conform(cells.rename({"z": "charge"}), IDENTIFIED)
    return Tied(table, cells, fits, summary, _warnings(summary))


def _in_order(identifications: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """The matches in an order that depends on their content alone."""
    matches = conform(identifications, _GIVEN).with_columns(
        pl.col("mz", "rt_s", "q_value").fill_nan(None), pl.col("decoy").fill_null(False)
    )
    if matches["feature"].count():
        own = features.select("run", "feature", own_mz="mz", own_s="rt_s")
        matches = matches.join(own, on=["run", "feature"], how="left")
        if matches["own_mz"].count() < matches["feature"].count():
            raise ValueError("some identifications name features that their run does not have")
        matches = matches.with_columns(
            mz=pl.coalesce("mz", "own_mz"), rt_s=pl.coalesce("rt_s", "own_s")
        ).select(_GIVEN.names())
    finite = pl.col("mz").is_finite() & pl.col("rt_s").is_finite()
    usable = finite & (pl.col("mz") > 0) & (pl.col("charge") != 0)
    return matches.sort(_GIVEN.names()).with_columns(
        row=pl.int_range(pl.len()), usable=usable.fill_null(False)
    )


def _with_features(matches: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """Adds what the feature measured, and gives a channel to the matches without one too."""
    own = features.select("run", "feature", "channel", "intensity", own_mz="mz", apex_s="rt_s")
    placed = matches.join(own, on=["run", "feature"], how="left", maintain_order="left")
    placed = placed.with_columns(z=pl.col("charge").abs())
    monoisotopic = pl.col("own_mz") - pl.col("isotope_error") * FIRST_STEP / pl.col("z")
    placed = placed.with_columns(error_ppm=(monoisotopic / pl.col("ion_mz")).log() / PPM)
    # A table may tie a peptide to a row that holds another of its forms, such as the light one.
    apart = pl.col("error_ppm").abs() > 2 * LARGEST_OFFSET_PPM
    channels = features.group_by("run", "channel").len()
    channels = channels.with_columns(negative=is_negative(channels["channel"]))
    if channels["channel"].n_unique() > 1:
        tied = placed.drop_nulls("channel")
        for keys in (["run", "peptide", "z", "negative"], ["peptide", "z", "negative"]):
            placed = _fill_channel(placed, tied.group_by(*keys, "channel").len(), keys)
    polarity = pl.when("negative").then(pl.lit(Channel(-1).label))
    return _fill_channel(placed, channels, ["run", "negative"]).with_columns(
        channel=pl.coalesce("channel", polarity, pl.lit(Channel().label)),
        ion_mz=pl.when(apart).then("own_mz").otherwise("ion_mz"),
        error_ppm=pl.when(~apart).then("error_ppm"),
        isotope_error=pl.when(pl.col("feature").is_not_null()).then("isotope_error"),
    )


def _fill_channel(matches: pl.DataFrame, counts: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    ranked = counts.sort("len", "channel", descending=[True, False])
    usual = ranked.unique(keys, keep="first").select(*keys, usual="channel")
    joined = matches.join(usual, on=keys, how="left", maintain_order="left")
    return joined.with_columns(channel=pl.coalesce("channel", "usual")).drop("usual")


def _choose_peaks(placed: pl.DataFrame) -> pl.DataFrame:
    """One row for each ion and feature, with the feature's `owner` and whether it is `chosen`."""
    ranked = placed.with_columns(everywhere=pl.len().over("peptide", "decoy"))
    peaks = (
        ranked.sort("q_value", "row", nulls_last=True)
        .group_by(*_CELL, "feature", maintain_order=True)
        .agg(
            pl.first("q_value", "error_ppm", "isotope_error", "intensity", "everywhere"),
            mz=pl.first("ion_mz"),
            rt_s=pl.coalesce("apex_s", "rt_s").first(),
            matches=pl.len(),
        )
        .with_columns(misread=pl.col("isotope_error") != 0)
        .sort(
            "misread",
            -pl.col("matches").cast(pl.Int64),
            -pl.col("everywhere").cast(pl.Int64),
            "q_value",
            *_CELL,
            "feature",
            nulls_last=True,
        )
    )
    # A decoy must win a feature as a wrong peptide would, but it takes nothing from a target.
    on_feature = ["run", "feature"]
    first_of_kind = pl.struct(*on_feature, "decoy").is_first_distinct()
    wins = pl.when("decoy").then(pl.struct(on_feature).is_first_distinct()).otherwise(first_of_kind)
    peaks = peaks.with_columns(
        lost=pl.col("feature").is_not_null() & ~wins,
        owner=pl.first("peptide").over(*on_feature, "decoy"),
    )
    # The strongest peak is the one that other runs most likely choose too.
    peaks = peaks.sort(
        "lost", "misread", -pl.col("intensity"), "feature", nulls_last=True, maintain_order=True
    )
    return peaks.with_columns(chosen=pl.struct(_CELL).is_first_distinct() & ~pl.col("lost"))


def _explain(
    matches: pl.DataFrame, placed: pl.DataFrame, peaks: pl.DataFrame, cells: pl.DataFrame
) -> pl.DataFrame:
    keys = [*_CELL, "feature"]
    fates = (
        placed.select("row", "error_ppm", "isotope_error", *keys)
        .join(peaks.select(*keys, "lost", "owner"), on=keys, nulls_equal=True)
        .join(cells.select(*keys, "cell"), on=keys, how="left", nulls_equal=True)
        .drop(_CELL)
    )
    reason = (
        pl.when(~pl.col("usable"))
        .then(pl.lit(INCOMPLETE))
        .when("lost")
        .then(pl.format(TAKEN, "owner"))
        .when(pl.col("cell").is_null())
        .then(pl.lit(OTHER_PEAK))
    )
    table = matches.drop("feature").join(fates, on="row", how="left", maintain_order="left")
    return conform(table.with_columns(reason=reason), TIED)


def _summarise(table: pl.DataFrame, fits: dict[str, RunFit]) -> dict[str, Any]:
    summary = {}
    for run, own in by_run(table.filter(~pl.col("decoy"))).items():
        summary[run] = {"identifications": len(own), "on_features": own["feature"].count()}
        if fit := fits.get(run):
            errors = own["error_ppm"].drop_nulls().to_numpy()
            figures = {
                "mass_offset_ppm": np.median(errors) if len(errors) else 0,
                "mass_scatter_ppm": fit.calibration.sigma_ppm,
                "tolerance_ppm": fit.tolerance_ppm,
                "margin_s": fit.margin_s,
            }
            rounded: dict[str, Any] = {k: round(float(v), 3) + 0.0 for k, v in figures.items()}
            summary[run] |= rounded | {"learned": fit.learned}
    return summary


def _warnings(summary: dict[str, Any]) -> list[str]:
    return [
        f"Only {own['on_features']:,} of the {own['identifications']:,} identifications of run "
        f"{run} lie on a feature. Check that they belong to this run, that their times are right, "
        "and that the peptides carry all their modifications, the fixed ones included."
        for run, own in summary.items()
        if own["identifications"] >= FEWEST_TO_WORRY
        and own["on_features"] < WORRYING_TIED_SHARE * own["identifications"]
    ]
