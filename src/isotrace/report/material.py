"""The results of any command, as the parts of the report read them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.tables.pieces import by_run, whole
from isotrace.formats.results import HeldResults
from isotrace.report.similarity import Similarity, measure_similarity
from isotrace.stats.samples import AnyMatrix, count_values, log2_of, present_cells
from isotrace.stats.wide import split_table

MOST_RUNS_SINGLY = 6
SIMILARITY_ROWS, SIMILARITY_CELLS = 20_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Material(HeldResults):
    marked: list[str] = field(default_factory=list)
    """The runs and samples that the verdict names, and that figures therefore pick out."""

    def table(self, name: str, *columns: str) -> pl.DataFrame:
        """Empty if the results lack it. Of a cohort's largest tables, ask for a few `columns`."""
        if name not in self.tables:
            return pl.DataFrame()
        return self.tables[name].select(*columns) if columns else whole(self.tables[name])

    def entry(self, *keys: str) -> dict[str, Any]:
        """A part of the manifest; empty if it has none such."""
        part: Any = self.manifest
        for key in keys:
            part = part.get(key) or {}
        return dict(part)

    @property
    def has_ratios(self) -> bool:
        return "ratios" in self.tables or bool(self.entry("comparison").get("ratios"))

    @property
    def has_names(self) -> bool:
        return "peptides" in self.entry("transfer") and len(self.table("identifications")) > 0

    @cached_property
    def shown_runs(self) -> list[str]:
        """Those that get a view of their own."""
        return self.choose(self.runs)

    def choose(self, runs: list[str]) -> list[str]:
        """A few: the flagged ones first, but always a sound one to hold them against."""
        flagged = [run for run in runs if run in self.marked][: MOST_RUNS_SINGLY - 1]
        return [*flagged, *(run for run in runs if run not in flagged)][:MOST_RUNS_SINGLY]

    @property
    def time_title(self) -> str:
        return "Retention time (min)" if self.timed else "Fraction"

    @property
    def rows_title(self) -> str:
        """What the rows of the table by sample are."""
        return "Ratios" if self.has_ratios else "Ions" if self.runs else "Rows"

    @property
    def lag_unit(self) -> str:
        return "s" if self.timed else "fractions"

    def on_time_axis(self, rt_s: pl.Series | Floats) -> Floats:
        return np.asarray(rt_s, np.float64) / (60 if self.timed else 1)

    @cached_property
    def sample_design(self) -> pl.DataFrame:
        return self.design.unique("sample", keep="first", maintain_order=True)

    @cached_property
    def samples(self) -> list[str]:
        return self.sample_design["sample"].to_list()

    @cached_property
    def conditions(self) -> dict[str, list[int]]:
        """The samples of each, by place. Without conditions, all are one group."""
        groups: dict[str, list[int]] = {}
        labels = self.sample_design["condition"].to_list()
        rest = "no condition" if any(labels) else "all samples"
        for place, label in enumerate(labels):
            groups.setdefault(label or rest, []).append(place)
        return groups

    @cached_property
    def _matrix(self) -> AnyMatrix:
        names = ("normalised", "ratios", "matrix")
        if name := next((name for name in names if name in self.tables), None):
            return split_table(self.tables[name], len(self.samples))[1]
        return np.empty((0, 0))

    @property
    def has_values(self) -> bool:
        return len(self._matrix) > 0

    def values(self, sample: int, rows: Ints | None = None) -> Floats:
        """One sample's normalised intensities or ratios; NaN where it has none."""
        values = np.full(len(self._matrix), np.nan)
        filled, cells = present_cells(self._matrix, sample)
        values[filled] = cells
        values = values if rows is None else values[rows]
        if "normalised" not in self.tables and "samples" in self.tables:
            values *= self.table("samples")["factor"][sample]
        return values

    def presence(self, samples: list[int]) -> Ints:
        """For each row: how many of these samples have a value."""
        return count_values(self._matrix, samples)

    @cached_property
    def similarity(self) -> Similarity | None:
        count = len(self.samples)
        if not self.has_values or count < 2:
            return None
        presence = self.presence(list(range(count)))
        # Rows that one condition alone has still tell its replicates apart.
        least = min(count / 2, *(max(len(own), count / 10) for own in self.conditions.values()))
        rows = np.flatnonzero(presence >= max(2, least))
        rows = rows[evenly(len(rows), min(SIMILARITY_ROWS, SIMILARITY_CELLS // count))]
        columns = [self.values(sample, rows) for sample in range(count)]
        return measure_similarity(log2_of(np.column_stack(columns)))

    @cached_property
    def cells(self) -> dict[str, pl.DataFrame]:
        """The rows of `quantities` of each run that has any, in few bytes."""
        if "quantities" not in self.tables:
            return {}
        source = pl.col("source")
        marks = {"named": source != "unidentified", "identified": source == "identified"}
        ion, rt_s = pl.col("ion").cast(pl.Int32), pl.col("rt_s").cast(pl.Float32)
        level = pl.col("intensity").cast(pl.Float32)
        cells = self.table("quantities").select("run", ion, rt_s, level, "mz", "extracted", **marks)
        # In the table's order, which the figure of missing values follows, and not by name.
        parts = cells.partition_by("run", as_dict=True, include_key=False)
        return {str(run): part for (run,), part in parts.items()}

    @cached_property
    def curves(self) -> dict[str, pl.DataFrame]:
        """Of each aligned run: `common_rt_s` at ascending `rt_s`."""
        knots = self.table("alignment")
        if "aligned_rt_s" in (cells := self.table("quantities")).columns and not len(knots):
            known = cells.select("run", "rt_s", common_rt_s="aligned_rt_s").drop_nulls()
            knots = known.sort("rt_s", "common_rt_s")
        curves = by_run(knots) if len(knots) else {}
        return {run: curves[run] for run in self.runs if run in curves}

    @cached_property
    def runs_with_ion(self) -> Ints:
        """By the number of the ion."""
        return np.bincount(self.table("quantities")["ion"].to_numpy())


def evenly(count: int, most: int) -> Ints:
    """At most `most` places, spread over `count` rows."""
    return np.arange(min(count, most)) * count // max(min(count, most), 1)
