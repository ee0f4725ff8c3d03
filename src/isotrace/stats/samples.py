"""The matrix of samples, dense or sparse: making it from runs, and reading parts of it.

Repeated injections are averaged, and fractions summed. The readers take either kind of matrix.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Self, TypeVar, cast

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from isotrace.core.arrays import Bools, Floats, Floats32, Ints

CELLS_PER_BLOCK = 2_000_000
_ROWS_TO_LEVEL = 20


class SparseMatrix:
    """Rows by columns, NaN where no cell is given. No cell may be given twice.

    Most ions of a cohort are seen once, so its dense matrix grows with the square of its size.
    """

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


# Rows by columns, on the linear scale. Whatever is not a positive number is missing.
Matrix = Floats | Floats32
AnyMatrix = Matrix | SparseMatrix
Kind = TypeVar("Kind", bound=AnyMatrix)
# Tells of a column, by its number, the rows that have no value since they could not be measured.
Unknown = Callable[[int], Bools]


def combine_runs(
    values: Kind, runs: Sequence[str], design: pl.DataFrame, *, ratios: bool = False
) -> Kind:
    """One column per sample, from one per run; `values` itself if the two are the same.

    Repeated injections give their geometric mean, and fractions their sum (for `ratios`, their
    geometric mean). A sample none of whose runs is among `runs` gets an empty column.
    """
    samples = sample_names(design)
    if list(runs) == design["run"].to_list() and len(runs) == len(samples):
        return values
    column_of = {run: column for column, run in enumerate(runs)}
    members: dict[str, dict[int | None, list[int]]] = {sample: {} for sample in samples}
    for run, sample, fraction in design.select("run", "sample", "fraction").iter_rows():
        if run in column_of:
            members[sample].setdefault(fraction, []).append(column_of[run])
    totals = (_total(values, list(fractions.values()), ratios) for fractions in members.values())
    shape = len(values), len(samples)
    if isinstance(values, SparseMatrix):
        rows, cells = zip(*totals, strict=True)
        columns = np.repeat(np.arange(len(samples)), list(map(len, rows)))
        return cast(Kind, SparseMatrix(np.concatenate(rows), columns, np.concatenate(cells), shape))
    combined = np.full(shape, np.nan, dtype=values.dtype, order="F")
    for column, (own, total) in enumerate(totals):
        combined[own, column] = total
    return cast(Kind, combined)


def without_cells(values: AnyMatrix, unwanted: Callable[[int], Bools]) -> SparseMatrix:
    """A copy, less the rows that `unwanted` marks for each column."""
    rows, cells = [], []
    for column in range(values.shape[1]):
        own, present = present_cells(values, column)
        kept = ~unwanted(column)[own]
        rows.append(own[kept])
        cells.append(present[kept])
    columns = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    shape = len(values), len(rows)
    return SparseMatrix(np.concatenate(rows), columns, np.concatenate(cells, dtype=float), shape)


def _total(values: AnyMatrix, fractions: list[list[int]], ratios: bool) -> tuple[Ints, Floats]:
    """The rows in which one sample has a value, and those values. Each fraction lists its runs."""
    if not fractions:
        return np.empty(0, np.int64), np.empty(0)
    rows, runs = filled_part(values, [column for repeats in fractions for column in repeats])
    borders = pairwise(np.cumsum([0, *map(len, fractions)]))
    parts = np.column_stack([_average(runs[:, first:end]) for first, end in borders])
    return rows, np.exp2(row_means(log2_of(parts))) if ratios else np.nansum(parts, axis=1)


def _average(repeats: Matrix) -> Floats:
    if repeats.shape[1] == 1:
        return np.where(is_present(repeats[:, 0]), repeats[:, 0], np.nan).astype(np.float64)
    logs = log2_of(repeats)
    return np.exp2(row_means(logs - levels(logs)))


def levels(logs: Floats) -> Floats:
    """How far each of several repeats lies above their mean, in log2.

    Taking this off keeps a row that one repeat lacks from moving with the amount injected.
    """
    filled = np.isfinite(logs).any(axis=0)
    shared = logs[np.isfinite(logs[:, filled]).all(axis=1)][:, filled]
    offsets = np.zeros(logs.shape[1])
    if len(shared) >= _ROWS_TO_LEVEL and filled.any():
        offsets[filled] = np.median(shared - shared.mean(axis=1, keepdims=True), axis=0)
        offsets[filled] -= offsets[filled].mean()
    return offsets


def sample_names(design: pl.DataFrame) -> list[str]:
    """The columns of every matrix of samples, in their order."""
    return design["sample"].unique(maintain_order=True).to_list()


def with_samples(leading: pl.DataFrame, samples: Sequence[str], values: Matrix) -> pl.DataFrame:
    """A sample that has the name of a leading column gives way."""
    names = [f"{name} (sample)" if name in leading.columns else name for name in samples]
    columns = zip(names, values.T, strict=True)
    return leading.hstack([pl.Series(*column, nan_to_null=True) for column in columns])


def log2_of(values: Matrix) -> Floats:
    """A new array, NaN where a value is missing."""
    logs = np.full(values.shape, np.nan)
    return np.log2(values, out=logs, where=is_present(values), dtype=np.float64)


def is_present(values: Matrix) -> np.ndarray:
    return np.asarray((values > 0) & (values < np.inf))


def present_cells(values: AnyMatrix, column: int) -> tuple[Ints, Matrix]:
    """The rows in which a column has a value, ascending, and those values."""
    if isinstance(values, SparseMatrix):
        rows, cells = values.column(column)
        present = is_present(cells)
        return rows[present], cells[present]
    rows = np.flatnonzero(is_present(values[:, column]))
    return rows, values[:, column][rows]


def take_cells(values: AnyMatrix, rows: slice | Ints, columns: Sequence[int]) -> Matrix:
    """A dense copy of a part."""
    if isinstance(values, SparseMatrix):
        return values.take(rows, columns)
    return values[rows if isinstance(rows, slice) else rows[:, None], list(columns)]


def filled_part(values: AnyMatrix, columns: Sequence[int]) -> tuple[Ints, Matrix]:
    """The rows in which any of a few columns has a value, and those rows of them."""
    cells = [present_cells(values, column) for column in columns]
    filled = np.zeros(len(values), np.bool_)
    for own, _ in cells:
        filled[own] = True
    rows = np.flatnonzero(filled)
    part = np.full((len(rows), len(columns)), np.nan, cells[0][1].dtype, order="F")
    for place, (own, present) in enumerate(cells):
        part[rows.searchsorted(own), place] = present
    return rows, part  # type: ignore[return-value]


def count_values(values: AnyMatrix, columns: Sequence[int]) -> Ints:
    """In how many of these columns each row has a value."""
    counts = np.zeros(len(values), np.int64)
    for column in columns:
        counts[present_cells(values, column)[0]] += 1
    return counts


def row_blocks(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Slices that keep working arrays small. There is always one."""
    step = max(CELLS_PER_BLOCK // max(cells_per_row, 1), 1)
    return (slice(first, first + step) for first in range(0, max(rows, 1), step))


def row_means(logs: Floats) -> Floats:
    """NaN for an empty row, without a warning."""
    counts = np.isfinite(logs).sum(axis=1)
    return np.asarray(np.nansum(logs, axis=1) / np.where(counts, counts, np.nan))


def nan_medians(values: Floats) -> Floats:
    """Medians along the last axis; NaN where there is no value. Far quicker than NumPy's own."""
    ordered, counts = np.sort(values), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, -1)
    return ((low + np.take_along_axis(ordered, counts // 2, -1)) / 2)[..., 0]
