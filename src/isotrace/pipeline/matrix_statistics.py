"""The statistics of a matrix of samples, for both `run` and `compare`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.progress import Reporter
from isotrace.core.settings import Settings
from isotrace.core.tables.ions import PROTEIN_SEPARATOR
from isotrace.stats.agreement import Agreement, agreement
from isotrace.stats.differential import compare_matrix
from isotrace.stats.normalisation import normalise
from isotrace.stats.proteins import Level, combine_with_members
from isotrace.stats.samples import AnyMatrix, Unknown, sample_names, take_cells, without_cells
from isotrace.stats.unknown import mark_unknown, unknown_level


class Rows(NamedTuple):
    """What is known of the rows of a matrix."""

    level: str
    """What they are, such as `ions`."""
    ids: pl.Series
    annotations: pl.DataFrame
    """Columns to repeat beside the tests. With `peptide` and `protein`, proteins are made."""
    support: Floats | Ints | None = None
    unknown: Unknown | None = None


@dataclass(eq=False)
class Statistics:
    """Normalise first; the other steps are then free."""

    design: pl.DataFrame
    settings: Settings
    ratios: bool
    reporter: Reporter
    tests: dict[str, Any] = field(default_factory=dict)
    """The summary of each level that was tested."""
    warnings: list[str] = field(default_factory=list)
    _unknown: dict[str, Unknown | None] = field(default_factory=dict)
    """The cells of peptides and of proteins that were out of reach."""

    def normalise(self, rows: Rows, values: AnyMatrix) -> tuple[Agreement, dict[str, pl.DataFrame]]:
        """Scales `values` in place. Returns their agreement, also as the tables to write."""
        compare = self.settings.compare
        with self.reporter.step("Normalising"):
            names = _protein_names(rows) if compare.reference_proteins else None
            samples = sample_names(self.design)
            basis = values
            if compare.normalise == "tic" and rows.unknown and not self.ratios:
                basis = _known_in_all(values, rows.unknown)
            scaling = normalise(
                basis, samples, compare, names, ratios=self.ratios, design=self.design
            )
            values *= scaling.factors  # type: ignore[operator]
            agreed = agreement(values, self.design)
        self.warnings += scaling.warnings
        return agreed, {
            "samples": agreed.samples.with_columns(scaling.table["factor"]),
            "agreement": agreed.conditions,
            "overlap": agreed.pairs,
        }

    def test(self, rows: Rows, values: AnyMatrix) -> pl.DataFrame:
        with self.reporter.step(f"Testing {rows.level}") as progress:
            found = compare_matrix(
                rows.ids,
                values,
                self.design,
                self.settings.compare,
                ratios=self.ratios,
                support=rows.support,
                progress=progress,
            )
        new = [text for text in found.warnings if text not in self.warnings]
        self.warnings += [f"For {rows.level}, {text}" if self.tests else text for text in new]
        table, summary = _annotated(found.table, rows.annotations), found.summary
        if rows.unknown:
            how = rows.unknown, self.design, self.settings.compare
            table, summary = mark_unknown(table, summary, *how, ratios=self.ratios)
        self.tests[rows.level] = summary
        return table

    def combine(self, rows: Rows, values: AnyMatrix) -> tuple[dict[str, Level], dict[str, Any]]:
        """The peptides and proteins, and their summary. Nothing if no row names a peptide."""
        known = rows.annotations
        if not {"peptide", "protein"} <= set(known.columns) or not known["peptide"].count():
            return {}, {}
        with self.reporter.step("Combining peptides into proteins"):
            named = np.flatnonzero(known["peptide"].is_not_null())
            forms, groups = (known[name][named].to_list() for name in ("peptide", "protein"))
            own = take_cells(values, named, range(values.shape[1]))
            how = self.settings.proteins, self.ratios
            found, members = combine_with_members(forms, groups, own, *how)
        levels = {"peptides": found.peptides, "proteins": found.proteins}
        for name, level in levels.items():
            if rows.unknown:
                member = named[members[name]]
                group = np.repeat(np.arange(len(level.rows)), level.rows["ions"].to_numpy())
                parts = values, member, group, level.values
                self._unknown[name] = unknown_level(rows.unknown, *parts, ratios=self.ratios)
        return levels, found.summary

    def test_level(self, name: str, level: Level) -> pl.DataFrame:
        rows = Rows(name, level.rows[:, 0], level.rows[:, 1:], level.rows["ions"].to_numpy())
        return self.test(rows._replace(unknown=self._unknown.get(name)), level.values)


def _known_in_all(values: AnyMatrix, unknown: Unknown) -> AnyMatrix:
    """Totals compare only over the rows that every sample could show."""
    anywhere = np.zeros(len(values), np.bool_)
    for sample in range(values.shape[1]):
        anywhere |= unknown(sample)
    return without_cells(values, lambda _: anywhere) if anywhere.any() else values


def _protein_names(rows: Rows) -> pl.Series:
    """Everything by which a user may know a row's protein."""
    names = rows.ids.cast(pl.String)
    for column in ("protein", "gene"):
        if column in rows.annotations.columns:
            names = rows.annotations[column].fill_null("") + PROTEIN_SEPARATOR + names
    return names


def _annotated(table: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The table of results, with what is known of each row unless that is just its id."""
    ids = table["id"].head(len(rows))
    telling = [one for one in rows if one.count() and not one.equals(ids, check_dtypes=False)]
    return table.hstack([one.gather(np.arange(len(table)) % len(rows)) for one in telling])
