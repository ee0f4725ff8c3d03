"""The rows of the results, from the identified cells, the accepted candidates and the links.

Ions get their public numbers here, and nowhere else.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.outcome import Outcome, merged
from isotrace.core.tables.features import EXTRACTED
from isotrace.core.tables.ions import (
    ACCOUNTED,
    CELL,
    ION,
    MATRIX_LEADING,
    MEASURED,
    NAMED_QUANTITIES,
    PROTEIN_SEPARATOR,
    TRANSFERS,
)
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.align.scales import Scales
from isotrace.match.ions.keys import find_ions, ion_keys
from isotrace.match.ions.linking import Matched
from isotrace.match.names.identified import Identified
from isotrace.match.names.transfer import Assignments

UNKNOWN_RUN = "its run is not among those that were analysed"
NO_FEATURE = "no feature has its m/z, charge and time, and the spectra were not searched"
NO_PEAK = "no feature has its m/z, charge and time, and the spectra show no peak of its own there"

_MISREAD = {"misread": EXTRACTED["misread"]}


@dataclass(frozen=True, eq=False)
class Ions:
    """The ions of a study, numbered from 0 in order of m/z."""

    rows: pl.DataFrame
    """The leading columns of the matrix."""
    quantities: pl.DataFrame
    """One row for each ion and run that has a value."""
    seniority: Sequence[str]
    """The runs, in the order in which they joined the study."""
    identifications: pl.DataFrame | None = None
    """Each spectrum match with its `ion`, or the `reason` why it has no quantity."""
    transfers: pl.DataFrame | None = None
    """Every candidate that was scored, with its `ion`."""
    stored_keys: pl.Series | None = None

    @cached_property
    def keys(self) -> pl.Series:
        """By number: what each ion is also known by in a later analysis, with more runs."""
        stored = self.stored_keys
        return ion_keys(self.quantities, self.seniority) if stored is None else stored

    def find(self, keys: Iterable[str]) -> list[int | None]:
        """The number of each key's ion here, or None. The keys may be of an earlier analysis."""
        return find_ions(self.quantities, keys)


def tabulate_named(
    identified: Identified, matched: Matched, assignments: Assignments, seniority: Sequence[str]
) -> Outcome[Ions]:
    """Give each identified ion a row. Features that none of them claims stay with their link."""
    runs, extracted = matched.runs, assignments.own_peaks
    own = _identified_cells(identified, runs, extracted)
    accepted = assignments.accepted(matched).rename({"link": "ion"})
    source = pl.when(pl.col("peptide").is_null()).then(pl.lit("unidentified"))
    cells = [
        conform(own, NAMED_QUANTITIES).with_columns(source=pl.lit("identified")),
        conform(accepted, NAMED_QUANTITIES).with_columns(
            source=source.otherwise(pl.lit("transferred"))
        ),
    ]
    claimed = _with_measurements(pl.concat(cells), matched.quantities)
    on_features = claimed.drop_nulls("feature").select("run", "feature")
    twice = claimed.drop_nulls("peptide").select(CELL).is_duplicated().any()
    if twice or on_features.is_duplicated().any():
        raise ValueError("a transfer claims a cell or a feature that is already taken")
    gone = pl.concat([on_features, *map(_replaced, (own, extracted, accepted))])
    left = matched.quantities.join(gone, on=["run", "feature"], how="anti")
    rest = pl.concat([conform(left, NAMED_QUANTITIES), claimed.filter(pl.col("peptide").is_null())])
    quantities, rows = _number_ions(claimed.drop_nulls("peptide"), rest, matched)
    named = quantities.drop_nulls("peptide")
    rows = rows.join(_proteins(identified), on="peptide", how="left", maintain_order="left")
    identifications = _account(identified, own, named, runs, extracted is not None)
    ions = Ions(
        conform(rows, MATRIX_LEADING),
        quantities,
        seniority,
        identifications,
        _transfers(assignments, quantities, matched),
    )
    scored = assignments.summary
    asked = {name: scored[name] for name in ("method", "q_value") if "q_value" in scored}
    return Outcome(ions, merged(asked | _summarise(named, identifications, runs), scored))


def _identified_cells(
    identified: Identified, runs: Sequence[str], extracted: pl.DataFrame | None
) -> pl.DataFrame:
    """Those that have a quantity. An extracted peak replaces a feature of the wrong isotope."""
    cells = identified.cells.filter(~pl.col("decoy"), pl.col("run").is_in(list(runs)))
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
    peptides = _on_common_scales(named, matched.scales).group_by(ION).agg(pl.median("mz", "rt_s"))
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


def _on_common_scales(cells: pl.DataFrame, scales: Scales) -> pl.DataFrame:
    parts = [cells.select(*ION, "mz", "rt_s").clear()]
    for run, own in by_run(cells.select(*CELL, "mz", "rt_s")).items():
        mz, rt_s = own["mz"].to_numpy(), own["rt_s"].to_numpy()
        mz, rt_s = scales.mz(run, mz, rt_s, own["channel"]), scales.time_s(run, rt_s)
        parts.append(own.select(ION).with_columns(mz=mz, rt_s=rt_s))
    return pl.concat(parts)


def _transfers(
    assignments: Assignments, quantities: pl.DataFrame, matched: Matched
) -> pl.DataFrame:
    """A candidate has the row of its peptide or its link; a winner of the vote, its feature's."""
    table, on_feature = assignments.candidates, ["run", "feature"]
    if assignments.method == "published":
        taken = ["rt_s", "intensity", "extracted"]
        rows = quantities.select(*on_feature, "ion", *taken)
        table = table.drop(taken).join(rows, on=on_feature, how="left", maintain_order="left")
        return conform(table, TRANSFERS)
    rows = quantities.drop_nulls("peptide").unique("ion").select(*ION, "ion")
    ion = table.select(ION).join(rows, on=ION, how="left", maintain_order="left")["ion"]
    if table["peptide"].has_nulls():
        rows = matched.quantities.select(*on_feature, link="ion").join(quantities, on=on_feature)
        rows = rows.select("link", "ion").unique("link")
        of_link = table.select("link").join(rows, on="link", how="left", maintain_order="left")
        ion = ion.zip_with(table["peptide"].is_not_null(), of_link["ion"])
    real_donor = pl.col("kind").is_in(["target", "decoy peak"])
    return conform(table.with_columns(ion=pl.when(real_donor).then(ion)), TRANSFERS)


def _proteins(identified: Identified) -> pl.DataFrame:
    """Every protein that any match of a peptide names."""
    named = (
        identified.identifications.filter(~pl.col("decoy")).select("peptide", "protein").unique()
    )
    single = named.with_columns(pl.col("protein").str.split(PROTEIN_SEPARATOR)).explode("protein")
    single = single.filter(pl.col("protein") != "").unique().sort("protein")
    return single.group_by("peptide").agg(pl.col("protein").str.join(PROTEIN_SEPARATOR))


def _account(
    identified: Identified,
    own: pl.DataFrame,
    named: pl.DataFrame,
    runs: Sequence[str],
    searched: bool,
) -> pl.DataFrame:
    cells = own.select("cell", *CELL).join(named.select(*CELL, "ion", "extracted"), on=CELL)
    table = identified.identifications.filter(~pl.col("decoy")).join(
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
