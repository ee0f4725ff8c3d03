"""Tables that are too large to hold, and steps that all tables share."""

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


def conform(table: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """The schema's columns, in its order and types; those that the table lacks are empty."""
    return pl.DataFrame(
        table[name].cast(dtype)
        if name in table.columns
        else pl.Series(name, dtype=dtype).extend_constant(None, len(table))
        for name, dtype in schema.items()
    )


def by_run(table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The rows of each run, with the runs in order of name."""
    parts = table.partition_by("run", as_dict=True)
    return {str(run): parts[(run,)] for (run,) in sorted(parts)}
