"""The result tables of a transfer on tables alone: quantities with ratios, and tables by sample."""

from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.core.outcome import Outcome
from isotrace.formats.features.rows import BOUNDS, RATIOS
from isotrace.match.align.scales import Scales
from isotrace.match.ions.linking import matrix_table
from isotrace.match.pairs.naming import SAME_SHIFT, label_states
from isotrace.match.published.measures import ON_FEATURE, without_label
from isotrace.pipeline.given_tables import STATE_MARK
from isotrace.pipeline.stages.ions import long_tables
from isotrace.pipeline.study import Study, Work
from isotrace.stats.proteins import combine_ions
from isotrace.stats.samples import combine_runs, sample_names
from isotrace.stats.wide import mark_transfers

_OF_PAIR = ("pair", "mass_shift")
_TABLE_OF = {"ratio": "ratios", "ratio_medium": "ratios_medium"}


def tabulate(study: Study, work: Work) -> Outcome[None]:
    """The long tables with what only the input knows, and the tables by sample."""
    assert study.given
    peaks, design, ions = study.given.peaks, study.design, study.ions.rows
    states = bool(peaks["label_state"].count())
    tables = {name: _unmarked(table, states) for name, table in long_tables(study).items()}
    given = [name for name in (*RATIOS, *BOUNDS, "earlier_transfer") if peaks[name].count()]
    cells = _with(tables["quantities"], peaks.select(*ON_FEATURE, "intensity", *_OF_PAIR, *given))
    tables["quantities"] = quantities = _with_common_time(cells.drop(_OF_PAIR), study.scales)
    tables["transfers"] = _with(tables["transfers"], peaks.select(*ON_FEATURE, "intensity"))
    named = cells.drop_nulls("peptide").join(ions.select("ion", "protein"), on="ion")
    if peaks["intensity"].count():
        values = _by_sample(ions, cells, design, ratios=False)
        columns = zip(sample_names(design), values.T, strict=True)
        tables["matrix"] = ions.hstack([pl.Series(*column, nan_to_null=True) for column in columns])
        tables["peptides"] = _peptide_table(ions, values, named, design, ratios=False)
    paired, warnings = _named_pairs(named, study.label)
    for column in (name for name in RATIOS if name in given):
        tables[_TABLE_OF[column]] = _ratio_table(paired.drop_nulls(column), column, design)
    summary: dict[str, Any] = {"peptides_per_run": _peptides_per_run(quantities, len(study.runs))}
    if "earlier_transfer" in quantities:
        summary["earlier_transfers"] = _agreement_with_earlier(quantities)
    return Outcome(None, summary, warnings, tables | {"design": design})


def _with_common_time(quantities: pl.DataFrame, scales: Scales) -> pl.DataFrame:
    """Adds `aligned_rt_s`, which is empty for a run that was not aligned."""
    rt_s, aligned_s = quantities["rt_s"].to_numpy(), np.full(len(quantities), np.nan)
    for run, rows in quantities.with_row_index().group_by("run").agg("index").iter_rows():
        if alignment := scales.alignments.get(run):
            aligned_s[rows] = alignment.time(rt_s[rows])
    return quantities.with_columns(aligned_rt_s=pl.Series(aligned_s, nan_to_null=True))


def _peptides_per_run(quantities: pl.DataFrame, runs: int) -> dict[str, float]:
    """The mean before and after transfer. A peptide's light and heavy form count once."""
    named = quantities.drop_nulls("peptide").with_columns(without_label(pl.col("peptide")))
    counted = {"before": named.filter(source="identified"), "after": named}
    return {
        key: round(rows.n_unique(["run", "peptide"]) / runs, 1) for key, rows in counted.items()
    }


def _agreement_with_earlier(quantities: pl.DataFrame) -> dict[str, Any]:
    """What became of the cells that the table's writer had filled by transfer."""
    cell = ["run", "earlier_transfer", "charge", "channel"]
    identified = quantities.filter(source="identified").with_columns(earlier_transfer="peptide")
    # MaxQuant also matches further peaks of a peptide that the run has identified.
    rows = quantities.drop_nulls("earlier_transfer").join(identified, on=cell, how="anti")
    same = pl.col("peptide") == pl.col("earlier_transfer")
    cells = rows.group_by(cell).agg(same=same.any(), named=pl.col("peptide").count() > 0)
    return cells.select(
        hidden=pl.len(),
        same_peptide=pl.sum("same"),
        other_peptide=(pl.col("named") & ~pl.col("same")).sum(),
        not_transferred=(~pl.col("named")).sum(),
    ).row(0, named=True)


def _unmarked(table: pl.DataFrame, states: bool) -> pl.DataFrame:
    if not states or table.schema.get("channel") != pl.String:
        return table
    parts = pl.col("channel").str.split_exact(STATE_MARK, 1).struct
    return table.with_columns(channel=parts[0], label_state=parts[1])


def _with(table: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    """The features' own columns, in place of any stand-ins."""
    joined = table.drop("intensity").join(own, on=ON_FEATURE, how="left", maintain_order="left")
    return joined.select(*table.columns, *(name for name in own.columns if name not in table))


def _by_sample(
    ions: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame, *, ratios: bool
) -> np.ndarray:
    runs = design["run"].to_list()
    by_run = matrix_table(ions.select("ion"), cells, runs).get_columns()[1:]
    values = np.column_stack([column.to_numpy() for column in by_run])
    return combine_runs(values, runs, design, ratios=ratios)


def _named_pairs(named: pl.DataFrame, label: Label | None) -> tuple[pl.DataFrame, list[str]]:
    """One row for each pair. Where its members' names differ, MS2 decides or it is left out."""
    by_ms2, pair, warnings = pl.col("source") == "identified", ("run", "pair"), []
    rows = named.filter(by_ms2 | ~by_ms2.any().over(pair))
    if label and (checked := rows["mass_shift"].count()):
        before, rows = len(rows), _fitting(rows, label)
        if misfits := before - len(rows):
            warnings.append(
                f"{misfits:,} of {checked:,} named members of pairs have another count of labels "
                f"or another channel than their sequence has with {label.name}, and give no ratio."
            )
    elif rows["mass_shift"].count():
        warnings.append("Without --label, it is not checked whether a pair fits its sequence.")
    rows = rows.with_columns(without_label(pl.col("peptide")))
    rows = rows.filter(pl.n_unique("peptide").over(pair) == 1)
    return rows.sort("ion").unique(pair, keep="first"), warnings


def _fitting(rows: pl.DataFrame, label: Label) -> pl.DataFrame:
    """The members whose sequence has their channel and their pair's mass difference."""
    peptides = rows.drop_nulls("mass_shift")["peptide"].unique().sort().to_list()
    states = label_states(peptides, label).rename({"mass_shift": "own_shift"})
    rows = rows.join(states, on="peptide", how="left")
    roles = dict(enumerate(label.channels))
    fits = pl.all_horizontal(
        pl.col("problem").is_null(),
        pl.col("role").replace_strict(roles, default=None) == pl.col("label_state"),
        (pl.col("own_shift") - pl.col("mass_shift")).abs() <= SAME_SHIFT * pl.col("labels"),
    )
    rows = rows.filter(fits.fill_null(True) | pl.col("mass_shift").is_null())
    return rows.with_columns(peptide=pl.coalesce("bare", "peptide"))


def _ratio_table(rows: pl.DataFrame, column: str, design: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(ion=pl.struct("peptide", "charge").rank("dense").cast(pl.Int64))
    cells = rows.group_by("ion", "run").agg(intensity=pl.col(column).log().median().exp())
    ions = rows.group_by("ion").agg(pl.min("peptide", "protein")).sort("ion")
    values = _by_sample(ions, cells, design, ratios=True)
    return _peptide_table(ions, values, rows, design, ratios=True)


def _peptide_table(
    ions: pl.DataFrame,
    values: np.ndarray,
    named: pl.DataFrame,
    design: pl.DataFrame,
    *,
    ratios: bool,
) -> pl.DataFrame:
    """`transferred_in` lists the samples whose value rests on transfers alone."""
    names = ions["peptide"].to_list(), ions["protein"].to_list()
    level, samples = combine_ions(*names, values, ratios=ratios).peptides, sample_names(design)
    rows = mark_transfers(level.rows, named, design)
    return level._replace(rows=rows).table(samples)
