"""A table with one column per run or sample, whose values stay in their matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.pieces import Pieces, Table, named_columns, rows_per_piece, whole
from isotrace.stats.samples import AnyMatrix, take_cells, with_samples


@dataclass(frozen=True, eq=False)
class WideTable(Pieces):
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
