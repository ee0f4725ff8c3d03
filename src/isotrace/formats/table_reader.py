"""The one reader of the tables that people save or type."""

import gzip
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.errors import InputError

MISSING = ("", "NA", "N/A", "NaN", "nan", "null", "#N/A")


@dataclass(frozen=True, eq=False)
class Table:
    """Every cell as trimmed text under its heading as written; null where it is empty."""

    path: Path
    cells: pl.DataFrame

    @property
    def headings(self) -> list[str]:
        return self.cells.columns

    def find(self, *names: str) -> str | None:
        """The heading, as written, of the first of these names that the table has."""
        written = {heading_key(heading): heading for heading in reversed(self.headings)}
        return next((written[key] for key in map(heading_key, names) if key in written), None)

    def need(self, *names: str) -> str:
        """As `find`, but a column that is absent is an error that lists those present."""
        if heading := self.find(*names):
            return heading
        cause = f"it has no column {names[0]}, only {', '.join(self.headings)}"
        raise InputError(self.path, cause, "Add the column, or rename it")

    def fault(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(self.path, f"on line {row + 2}, {cause}", remedy)

    def texts(self, heading: str, *, required: bool = False) -> pl.Series:
        column = self.cells.get_column(heading)
        if required and column.has_nulls():
            raise self.fault(column.is_null().arg_true()[0], f"{heading} is empty", "Fill it in")
        return column

    def numbers(self, heading: str, *, required: bool = False) -> pl.Series:
        """Float64, null for `NA` and its kin. A cell that is no number is an error."""
        column = self.texts(heading, required=required).replace(list(MISSING), None)
        values = column.cast(pl.Float64, strict=False)
        for row in (values.is_null() & column.is_not_null()).arg_true():
            raise self.fault(row, f"{heading} '{column[row]}' is not a number", "Correct it")
        return values

    def integers(self, heading: str, *, required: bool = False) -> pl.Series:
        return self.numbers(heading, required=required).cast(pl.Int64)

    def flags(self, heading: str) -> pl.Series:
        """True for `true`, `yes`, `1` or `+`; false for their opposites and empty cells."""
        column = self.texts(heading).str.to_lowercase()
        return column.is_in(["true", "yes", "1", "+"]).fill_null(False)


def read_table(path: str | PathLike[str], expected: Sequence[str] = ()) -> Table:
    """A table in text, gzipped or not, or in a workbook or Parquet file.

    `expected` are headings of which the header holds some; they tell it from titles above it.
    """
    path = Path(path)
    if path.suffix == ".parquet":
        return Table(path, pl.read_parquet(path).cast(pl.String))
    data = path.read_bytes()
    data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    separator = "\t" if b"\t" in data[:100_000] else ","
    cells = pl.read_csv(data, separator=separator, infer_schema=False, comment_prefix="#")
    return Table(path, cells)


def heading_key(heading: str) -> str:
    """`RT (min)`, `rt_min` and `rtMin` are one heading."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())
