"""The result tables, from the identified cells and a list of accepted transfers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.tables.features import EXTRACTED
from isotrace.core.tables.ions import (
    ACCOUNTED,
    CELL,
    ION,
    MATRIX_LEADING,
    MEASURED,
    NAMED_QUANTITIES,
    PROTEIN_SEPARATOR,
)
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.ions.linking import Matched, matrix_table
from isotrace.match.names.identified import Identified
from isotrace.match.names.scales import channel_numbers

UNKNOWN_RUN = "its run is not among those that were analysed"
NO_FEATURE = "no feature has its m/z, charge and time, and the spectra were not searched"
NO_PEAK = "no feature has its m/z, charge and time, and the spectra show no peak of its own there"

_MISREAD = {"misread": EXTRACTED["misread"]}


class Named(NamedTuple):
    """The ions of an experiment with their peptides, numbered from 0 in order of m/z."""

    quantities: pl.DataFrame
    ions: pl.DataFrame
    """The leading columns of the matrix."""
    runs: list[str]
    identifications: pl.DataFrame
    """Each spectrum match with its `ion`, or the `reason` why it has no quantity."""
    summary: dict[str, Any]

    @property
    def matrix(self) -> pl.DataFrame:
        return matrix_table(self.ions, self.quantities, self.runs)


def assemble_results(
    tied: Identified,
    matched: Matched,
    runs: Sequence[str],
    accepted: pl.DataFrame | None = None,
    extracted: pl.DataFrame | None = None,
) -> Named:
    """Give each identified ion a row. Features that none of them claims stay in their old rows.

    `accepted` has `run`, `peptide`, `charge` and `feature`, and may have `transfer_q` and
    `donor_run`. A row without a feature also has `channel` and the `MEASURED` columns; one without
    a peptide has the `ion` of `matched` that it completes. `extracted` has `cell` and the
    `MEASURED` columns, for identified cells that were measured in the spectra; None means that
    the spectra were not searched. Either may list the `misread` features that its peaks replace.
    """
    identified = _identified_cells(tied, runs, extracted)
    cells = [conform(identified, NAMED_QUANTITIES).with_columns(source=pl.lit("identified"))]
    if accepted is not None:
        source = pl.when(pl.col("peptide").is_null()).then(pl.lit("unidentified"))
        transfers = conform(accepted, NAMED_QUANTITIES)
        cells.append(transfers.with_columns(source=source.otherwise(pl.lit("transferred"))))
    claimed = _with_measurements(pl.concat(cells), matched.quantities)
    on_features = claimed.drop_nulls("feature").select("run", "feature")
    twice = claimed.drop_nulls("peptide").select(CELL).is_duplicated().any()
    if twice or on_features.is_duplicated().any():
        raise ValueError("a transfer claims a cell or a feature that is already taken")
    gone = pl.concat([on_features, _replaced(identified), _replaced(accepted)])
    left = matched.quantities.join(gone, on=["run", "feature"], how="anti")
    rest = pl.concat([conform(left, NAMED_QUANTITIES), claimed.filter(pl.col("peptide").is_null())])
    quantities, ions = _number_ions(claimed.drop_nulls("peptide"), rest, matched)
    named = quantities.drop_nulls("peptide")
    ions = ions.join(_proteins(tied), on="peptide", how="left", maintain_order="left")
    identifications = _account(tied, identified, named, runs, extracted is not None)
    summary = _summarise(named, identifications, runs)
    return Named(quantities, conform(ions, MATRIX_LEADING), list(runs), identifications, summary)


def _identified_cells(
    tied: Identified, runs: Sequence[str], extracted: pl.DataFrame | None
) -> pl.DataFrame:
    """Those that have a quantity. An extracted peak replaces a feature of the wrong isotope."""
    cells = tied.cells.filter(~pl.col("decoy"), pl.col("run").is_in(list(runs)))
    cells = cells.select("cell", *CELL, "feature")
    found = conform(
        pl.DataFrame() if extracted is None else extracted,
        pl.Schema({"cell": pl.Int64(), **_MISREAD, **MEASURED}),
    )
    measured = pl.col("intensity").is_not_null()
    cells = cells.join(found, on="cell", how="left")
    cells = cells.filter(measured | pl.col("feature").is_not_null())
    return cells.with_columns(
        feature=pl.when(~measured).then("feature"),
        misread=pl.when(measured).then(pl.concat_list(pl.col("misread").fill_null([]), "feature")),
    )


def _replaced(cells: pl.DataFrame | None) -> pl.DataFrame:
    """The features whose signal these cells hold. As rows of their own they would count twice."""
    cells = conform(
        pl.DataFrame() if cells is None else cells, pl.Schema({"run": pl.String(), **_MISREAD})
    )
    return cells.explode("misread").drop_nulls().rename({"misread": "feature"})


def _with_measurements(cells: pl.DataFrame, quantities: pl.DataFrame) -> pl.DataFrame:
    cells = cells.with_columns(extracted=pl.col("feature").is_null())
    taken = ["channel", *MEASURED]
    own = quantities.select("run", "feature", *taken)
    detected = cells.drop(taken).join(own, on=["run", "feature"])
    if len(detected) < cells["feature"].count():
        raise ValueError("some cells name features that were not matched")
    return pl.concat([detected.select(cells.columns), cells.filter("extracted")])


def _number_ions(
    named: pl.DataFrame, rest: pl.DataFrame, matched: Matched
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The quantities with their new ion numbers, and a row for each ion."""
    peptides = _on_common_scales(named, matched).group_by(ION).agg(pl.median("mz", "rt_s"))
    first = len(matched.ions)
    peptides = peptides.sort(ION).with_columns(ion=pl.int_range(first, first + pl.len()))
    named = named.drop("ion").join(peptides.select("ion", *ION), on=ION)
    others = matched.ions.select("ion", "charge", "mz", "rt_s")
    others = others.join(rest.select("ion"), on="ion", how="semi")
    ions = pl.concat([peptides, others], how="diagonal").sort("mz", "rt_s", "charge", "ion")
    number = np.zeros(first + len(peptides), np.int64)
    number[ions["ion"].to_numpy()] = np.arange(len(ions))
    quantities = pl.concat([named.select(rest.columns), rest])
    quantities = quantities.with_columns(ion=number[quantities["ion"].to_numpy()])
    return quantities.sort("ion", "run"), ions.with_columns(ion=np.arange(len(ions)))


def _on_common_scales(cells: pl.DataFrame, matched: Matched) -> pl.DataFrame:
    parts = [cells.select(*ION, "mz", "rt_s").clear()]
    for run, own in by_run(cells.select(*CELL, "mz", "rt_s")).items():
        mz, rt_s = own["mz"].to_numpy(), own["rt_s"].to_numpy()
        if alignment := matched.alignments.get(run):
            channel = channel_numbers(own["channel"], matched)
            mz, rt_s = alignment.drift.remove(mz, rt_s, channel), alignment.time(rt_s)
        parts.append(own.select(ION).with_columns(mz=mz, rt_s=rt_s))
    return pl.concat(parts)


def _proteins(tied: Identified) -> pl.DataFrame:
    """Every protein that any match of a peptide names."""
    named = tied.identifications.filter(~pl.col("decoy")).select("peptide", "protein").unique()
    single = named.with_columns(pl.col("protein").str.split(PROTEIN_SEPARATOR)).explode("protein")
    single = single.filter(pl.col("protein") != "").unique().sort("protein")
    return single.group_by("peptide").agg(pl.col("protein").str.join(PROTEIN_SEPARATOR))


def _account(
    tied: Identified,
    identified: pl.DataFrame,
    named: pl.DataFrame,
    runs: Sequence[str],
    searched: bool,
) -> pl.DataFrame:
    cells = identified.select("cell", *CELL).join(named.select(*CELL, "ion", "extracted"), on=CELL)
    table = tied.identifications.filter(~pl.col("decoy")).join(
        cells.drop(CELL), on="cell", how="left", maintain_order="left"
    )
    reason = (
        pl.when(~pl.col("run").is_in(list(runs)))
        .then(pl.lit(UNKNOWN_RUN))
        .when(pl.col("ion").is_null())
        .then(pl.col("reason").fill_null(NO_PEAK if searched else NO_FEATURE))
    )
    return conform(table.with_columns(reason=reason), ACCOUNTED)


def _summarise(
    named: pl.DataFrame, identifications: pl.DataFrame, runs: Sequence[str]
) -> dict[str, Any]:
    transferred = pl.col("source") == "transferred"
    counts = {
        "peptides_before": pl.col("peptide").filter(~transferred).n_unique(),
        "peptides_after": pl.col("peptide").n_unique(),
        "identified": (~transferred).sum(),
        "transferred": transferred.sum(),
        "extracted": pl.col("extracted").sum(),
    }
    rows = {row.pop("run"): row for row in named.group_by("run").agg(**counts).to_dicts()}
    return {
        "peptides": named["peptide"].n_unique(),
        "transferred": int((named["source"] == "transferred").sum()),
        "identifications": len(identifications),
        "identifications_without_quantity": identifications["reason"].count(),
        "runs": {run: rows.get(run, dict.fromkeys(counts, 0)) for run in sorted(runs)},
    }
