"""Tables that are too large to hold."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import polars as pl

CELLS_PER_PIECE = 8_000_000


class Pieces(ABC):
    """A table that is made anew, piece by piece, whenever it is read."""

    @property
    @abstractmethod
    def columns(self) -> list[str]: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        """These columns, from the first rows to the last. There is always one piece."""

    def select(self, *columns: str) -> pl.DataFrame:
        return pl.concat(self.read(columns), rechunk=False)


Table = pl.DataFrame | Pieces


def rows_per_piece(columns: Sequence[str]) -> int:
    return max(CELLS_PER_PIECE // max(len(columns), 1), 1)


def whole(table: Table) -> pl.DataFrame:
    return table.select(*table.columns) if isinstance(table, Pieces) else table


def named_columns(table: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Unlike `select`, this takes no name for a pattern."""
    return pl.DataFrame([table.get_column(name) for name in names])
