"""The biological replicates of a design. They are what a test counts, not runs or samples."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.stats.samples import Matrix, is_present, levels, log2_of, row_means, sample_names


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each array has one entry per replicate. Samples with no condition belong to none."""

    conditions: list[str]
    names: list[str]
    columns: list[list[int]]  # its samples
    condition: Ints
    batches: Floats  # the share of its runs in each batch
    pair: Ints | None

    def of(self, conditions: tuple[int, ...]) -> Ints:
        return np.flatnonzero(np.isin(self.condition, conditions))


def find_replicates(design: pl.DataFrame) -> Replicates:
    """Replicates are named within a condition and pair, so each may count 1, 2, 3."""
    column_of = {sample: column for column, sample in enumerate(sample_names(design))}
    tested = design.filter(pl.col("condition").is_not_null())
    conditions = tested["condition"].unique(maintain_order=True).to_list()
    batches = tested["batch"].unique(maintain_order=True).to_list()
    units = tested.group_by("condition", "pair", "replicate", maintain_order=True).agg(
        pl.col("sample").unique(maintain_order=True), "batch"
    )
    shares = [
        [runs.count(batch) / len(runs) for batch in batches] for runs in units["batch"].to_list()
    ]
    pairs: dict[str | int, int] = {}
    pair = [pairs.setdefault(name or row, len(pairs)) for row, name in enumerate(units["pair"])]
    samples = units["sample"].to_list()
    return Replicates(
        conditions,
        ["+".join(names) for names in samples],
        [[column_of[name] for name in names] for names in samples],
        np.array([conditions.index(name) for name in units["condition"]], dtype=np.int64),
        np.array(shares).reshape(len(units), len(batches)),
        np.array(pair) if units["pair"].drop_nulls().len() else None,
    )


class ReplicateLogs:
    """A matrix of samples, read piece by piece as log2 values of biological replicates."""

    def __init__(self, values: Matrix, replicates: Replicates) -> None:
        self.rows = len(values)
        self._values, self._columns = values, replicates.columns
        self._levels = {
            unit: levels(log2_of(values[:, columns]))
            for unit, columns in enumerate(replicates.columns)
            if len(columns) > 1
        }

    def take(self, rows: slice | Ints, units: Ints) -> Floats:
        at_rows = rows if isinstance(rows, slice) else rows[:, None]
        logs = log2_of(self._values[at_rows, [self._columns[unit][0] for unit in units]])
        for at, unit in enumerate(units):
            if unit in self._levels:
                repeats = log2_of(self._values[at_rows, self._columns[unit]])
                logs[:, at] = row_means(repeats - self._levels[unit])
        return logs

    def counts(self, units: Ints) -> Ints:
        """In how many of these replicates each row has a value."""
        counts = np.zeros(self.rows, dtype=np.int64)
        for unit in units:
            counts += is_present(self._values[:, self._columns[unit]]).any(axis=1)
        return counts
