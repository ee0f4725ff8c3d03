"""A matrix of which only the filled cells are held.

Most ions of a cohort are seen once, so its dense matrix grows with the square of its size.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from isotrace.core.arrays import Floats, Ints


class SparseMatrix:
    """Rows by columns, NaN where no cell is given. No cell may be given twice."""

    def __init__(self, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> None:
        self.shape = shape
        places = rows.astype(np.int32), columns.astype(np.int32)
        self._by_row = csr_array((values, places), shape)
        self._by_column = self._by_row.tocsc()
        self._factors = np.ones(shape[1])

    @classmethod
    def of_quantities(cls, quantities: pl.DataFrame, ions: int, runs: Sequence[str]) -> Self:
        """The `intensity` of each `ion`, numbered from 0, in each `run`."""
        columns = quantities["run"].cast(pl.Enum(runs)).to_physical().to_numpy()
        rows, values = (quantities[name].to_numpy() for name in ("ion", "intensity"))
        return cls(rows, columns, values, (ions, len(runs)))

    def __len__(self) -> int:
        return self.shape[0]

    def __imul__(self, factors: Floats) -> Self:
        """Scale each column. The cells stay as they are, and so can be shared with copies."""
        self._factors = self._factors * factors
        return self

    def column(self, column: int) -> tuple[Ints, Floats]:
        """The rows that have a cell, ascending, and their values."""
        cells = slice(*self._by_column.indptr[column : column + 2])
        rows = self._by_column.indices[cells].astype(np.int64)
        return rows, self._by_column.data[cells] * self._factors[column]

    def take(self, rows: slice | Ints, columns: Sequence[int]) -> Floats:
        """A dense part, column after column in memory. No column may be asked for twice."""
        part = self._by_row[rows].tocoo()
        place_of = np.full(self.shape[1], len(columns))
        place_of[list(columns)] = np.arange(len(columns))
        # One spare column takes the cells of all the others.
        dense = np.full((part.shape[0], len(columns) + 1), np.nan, order="F")
        dense[part.row, place_of[part.col]] = part.data * self._factors[part.col]
        return dense[:, :-1]
