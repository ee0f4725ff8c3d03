"""From tables of features or pairs to what alignment and transfer work on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.errors import InputError, some_of
from isotrace.core.settings import Settings
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import IDENTIFICATIONS, MATRIX_LEADING
from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.core.tables.pieces import conform
from isotrace.core.tables.statistics import PEPTIDES_LEADING
from isotrace.formats.design import load_design, plain_design
from isotrace.formats.features.maxquant import FORMAT as EVIDENCE
from isotrace.formats.features.rows import MeasureTable
from isotrace.formats.paths import natural_key
from isotrace.match.published.measures import ON_FEATURE, without_label
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.loading import load_identifications
from isotrace.pipeline.identifications.times import settle_times
from isotrace.stats.design_checks import check_design
from isotrace.stats.samples import sample_names
from isotrace.stats.wide import TRANSFERRED_IN

STATE_MARK = "\x1f"
"""Joins the label state to the channel, since channels are never matched with each other."""
OTHER_FORM_DA = 0.5
WORRYING_MIXED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class GivenTables:
    runs: list[str]
    peaks: pl.DataFrame
    """One of the tables' rows for each feature."""

    @cached_property
    def features(self) -> pl.DataFrame:
        """Where a table has no intensity, a stand-in lets the row be matched all the same."""
        usual = pl.median("intensity").over("run")
        marked = pl.concat_str("channel", "label_state", separator=STATE_MARK, ignore_nulls=True)
        rows = self.peaks.with_columns(
            pl.col("fwhm_s").fill_null(0),
            intensity=pl.coalesce("intensity", usual, 1.0),
            channel=marked,
            q_value=None,
        )
        return conform(rows, FEATURES)

    @property
    def pairs(self) -> pl.DataFrame | None:
        """Which features belong together, where a table has given the members of its pairs."""
        if not self.peaks["label_state"].count():
            return None
        members = {
            f"feature_{state}": pl.col("feature").filter(label_state=state).first()
            for state in THREE_CHANNELS
        }
        return self.peaks.group_by("run", "pair").agg(**members)


def join_tables(tables: Sequence[MeasureTable]) -> tuple[GivenTables, pl.DataFrame]:
    """Also gives all their rows."""
    holder: dict[str, Path] = {}
    for table in tables:
        for run in table.rows["run"].unique().sort():
            if holder.setdefault(run, table.path) != table.path:
                raise InputError(
                    table.path,
                    f"the run '{run}' is also in {holder[run]}",
                    "Give each run in one table only; of a labelled run, give the pairs",
                )
    rows = pl.concat(map(_as_light, tables))
    peaks = rows.drop_nulls("feature").sort(
        "earlier_transfer", nulls_last=True, maintain_order=True
    )
    peaks = peaks.unique(ON_FEATURE, keep="first").sort(ON_FEATURE)
    if peaks.is_empty():
        raise InputError(tables[0].path, "no row has an intensity", "Export the table with them")
    return GivenTables(sorted(holder, key=natural_key), peaks), rows


def _as_light(table: MeasureTable) -> pl.DataFrame:
    """A row of labelled evidence stands for all forms of its peptide, whichever was sequenced."""
    if table.format == EVIDENCE and table.rows["ratio"].count():
        return table.rows.with_columns(without_label(pl.col("peptide", "earlier_transfer")))
    return table.rows


def identifications_in(rows: pl.DataFrame) -> pl.DataFrame:
    named = rows.drop_nulls("peptide").with_columns(mz=pl.col("peptide_mz"))
    return conform(named, pl.Schema({**IDENTIFICATIONS, "feature": pl.Int64()}))


def further_identifications(
    paths: Iterable[Path], given: GivenTables, settings: Settings
) -> Identifications:
    runs = dict.fromkeys(given.runs)
    spans = given.peaks.group_by("run").agg(pl.min("rt_start_s"), pl.max("rt_end_s"))
    spans_s = {run: (first_s, last_s) for run, first_s, last_s in spans.iter_rows()}
    loaded = load_identifications(paths, runs, settings.ids)
    return settle_times(loaded, runs, spans_s, given.features, warn_of_misses=False)


def settle_design(
    path: str | PathLike[str] | None, given: GivenTables, rows: pl.DataFrame, settings: Settings
) -> tuple[pl.DataFrame, list[str]]:
    """The design that was given, or else MaxQuant's experiments and fractions."""
    warnings: list[str] = []
    if path is not None:
        design, warnings = load_design(path, given.runs)
    else:
        stated = rows.group_by("run").agg(pl.min("sample", "fraction"))
        plain = plain_design(given.runs)
        design = plain.update(stated, on="run").with_columns(replicate="sample")
    for name in sample_names(design):
        if name in (*MATRIX_LEADING, *PEPTIDES_LEADING, TRANSFERRED_IN):
            cause = "a sample cannot have the name of a column of the results"
            raise InputError(name, cause, "Rename it")
    # Nothing is compared here, so only what concerns runs and samples is checked.
    bare = design.with_columns(condition=pl.lit(None, pl.String))
    warnings += check_design(bare, given.runs, type(settings.compare)(), path or "design")
    return design, warnings


def warnings_about(
    given: GivenTables, rows: pl.DataFrame, tables: Sequence[MeasureTable], identified: bool
) -> list[str]:
    """`identified` says whether further identifications were given."""
    warnings = [f"{table.path}: {text}" for table in tables for text in table.warnings]
    named = rows.drop_nulls(["peptide", "feature"])
    if len(given.runs) == 1:
        warnings.append(f"There is only the run {given.runs[0]}, so no other can give to it.")
    elif not identified and len(named.unique(ON_FEATURE)) == len(given.peaks):
        warnings.append(
            "Every row has a peptide already, so there is nothing to transfer to. The table must "
            "also list the peaks that were not identified."
        )
    elif any(table.format == EVIDENCE for table in tables):
        warnings.append(
            "MaxQuant's evidence lists only the peaks that MaxQuant identified or matched. So "
            "transfer can confirm or correct its matches but find few others, and decoys meet too "
            "few peaks to show the whole error rate."
        )
    spread_da = (pl.max("mz") - pl.min("mz")) * pl.first("charge")
    ions = named.group_by("peptide", "charge", "label_state").agg(spread=spread_da, rows=pl.len())
    mixed = ions.filter(pl.col("spread") > OTHER_FORM_DA)["peptide"].unique().sort()
    if len(mixed) > WORRYING_MIXED_SHARE * len(ions.filter(pl.col("rows") > 1)):
        warnings.append(
            f"{len(mixed)} peptides are listed at several masses, such as {some_of(mixed, 3)}. If "
            'rows are light or heavy, name that column with --column "label_state=HEADING". If '
            "they differ in a modification, give the sequences with their modifications."
        )
    return warnings
