"""Tables with one column per run or sample, and their marks of what rests on transfers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from polars.dataframe.group_by import GroupBy

from isotrace.core.tables.pieces import Pieces, Table, named_columns, rows_per_piece, whole
from isotrace.stats.samples import AnyMatrix, sample_names, take_cells, with_samples

TRANSFERRED_IN = "transferred_in"
_TRANSFERRED = pl.col("source") == "transferred"


@dataclass(frozen=True, eq=False)
class WideTable(Pieces):
    """Its values stay in their matrix."""

    leading: pl.DataFrame
    samples: Sequence[str]
    values: AnyMatrix

    @property
    def columns(self) -> list[str]:
        return self._piece(slice(0)).columns

    def __len__(self) -> int:
        return len(self.leading)

    def read(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        if set(columns) <= set(self.leading.columns):
            yield named_columns(self.leading, columns)
            return
        size = rows_per_piece(self.columns)
        for first in range(0, max(len(self), 1), size):
            yield named_columns(self._piece(slice(first, first + size)), columns)

    def _piece(self, rows: slice) -> pl.DataFrame:
        values = take_cells(self.values, rows, range(len(self.samples)))
        return with_samples(self.leading[rows], self.samples, values)


def split_table(table: Table, samples: int) -> tuple[pl.DataFrame, AnyMatrix]:
    """The leading columns of a table, and the values of its last so many."""
    if isinstance(table, WideTable):
        return table.leading, table.values
    columns = whole(table).get_columns()
    leading = len(columns) - samples
    values = np.empty((len(table), samples), order="F")
    for place, column in enumerate(columns[leading:]):
        values[:, place] = column.to_numpy()
    return pl.DataFrame(columns[:leading]), values


def mark_transfers(rows: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """The rows, with the samples whose value rests on transfers alone in `transferred_in`.

    `cells` has `run`, `source` and the first column of `rows`.
    """
    key = rows.columns[0]
    borrowed = _by_sample(cells, key, design).agg(only=_TRANSFERRED.all()).filter("only")
    in_order = borrowed.sort(pl.col("sample").cast(pl.Enum(sample_names(design))))
    marks = in_order.group_by(key).agg(pl.col("sample").str.join(";").alias(TRANSFERRED_IN))
    return rows.join(marks, on=key, how="left", maintain_order="left")


def source_matrix(ions: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """The twin of the matrix, for the ions that have a name or an extracted cell."""
    telling = cells.filter(pl.col("peptide").is_not_null() | pl.col("extracted"))
    ions = ions.join(telling, on="ion", how="semi", maintain_order="left")
    # Of `identified` and `transferred`, the first in the alphabet is the better evidence.
    word = pl.min("source") + pl.when(pl.all("extracted")).then(pl.lit(", extracted")).otherwise(
        pl.lit("")
    )
    marks = _by_sample(cells.join(ions, on="ion", how="semi"), "ion", design).agg(mark=word)
    of_sample, numbers = marks.partition_by("sample", as_dict=True), ions.select("ion")
    for name in sample_names(design):
        own = of_sample.get((name,), marks.clear())
        column = numbers.join(own, on="ion", how="left", maintain_order="left")["mark"]
        ions = ions.hstack([column.alias(name)])
    return ions


def _by_sample(cells: pl.DataFrame, key: str, design: pl.DataFrame) -> GroupBy:
    return cells.join(design.select("run", "sample"), on="run").group_by(key, "sample")
