"""The one reader of the tables that people save or type. docs/inputs.md says what it forgives.

A file gives the cells of its clean form, or an error that names the line. What could be read in
two ways is an error too.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.errors import InputError
from isotrace.formats.chunks import faults_of
from isotrace.formats.tables.cells import Origin, Request, read_grid
from isotrace.formats.tables.header import TIME_WORDS, heading_key, timed_headings, usual_headings
from isotrace.formats.tables.numbers import NO_TEXT, NumberError, decimal_marks, read_numbers
from isotrace.formats.text import UNDECIDED

_TRUE = ("true", "t", "yes", "y", "1", "1.0", "1,0", "+", "x", "wahr", "vrai", "verdadero")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "0,0", "-", "falsch", "faux", "falso")
_TOTALS = ("total", "totals", "sum", "grandtotal", "summe", "gesamt")
_LARGEST_INTEGER = 2**53
_MOST_LISTED = 30
_SAVE_AS_UTF8 = "Save it again as UTF-8 (in Excel, 'CSV UTF-8') or as .xlsx"


@dataclass(frozen=True, eq=False)
class Table:
    """Every cell as trimmed text under its heading as written; null where it is empty."""

    path: Path
    cells: pl.DataFrame
    origin: Origin = field(default_factory=Origin)

    @cached_property
    def headings(self) -> list[str]:
        """A column without one is `column 3`, and the second under one heading `name (2)`."""
        return self.cells.columns

    def find(self, *names: str) -> str | None:
        """The heading, as written, of the first of these names that the table has."""
        for name in names:
            alike = self._by_key.get(heading_key(name), [])
            if name in alike:
                return name
            if alike:
                self._refuse_differing(alike)
                return alike[0]
        return None

    def find_usual(self, name: str) -> str | None:
        """As `find`, for one of our columns under its own name or a usual synonym."""
        return self.find(*usual_headings(name))

    def need(self, *names: str) -> str:
        """As `find`, but a column that is absent is an error that lists those present."""
        if heading := self.find(*names):
            return heading
        listed = ", ".join(self.headings[:_MOST_LISTED]).replace(UNDECIDED, "?")
        more = " and more" * (len(self.headings) > _MOST_LISTED)
        cause = f"it has no column {names[0]}, only {listed}{more}"
        raise InputError(self.path, cause, "Add the column, or rename it")

    def line(self, row: int) -> int:
        return row + 2 if self.origin.lines is None else int(self.origin.lines[row])

    def fault(self, row: int, cause: str, remedy: str) -> InputError:
        place = f"in row {row + 1}" if self.origin.typed else f"on line {self.line(row)}"
        return InputError(self.path, f"{place}, {cause}", remedy)

    def texts(self, heading: str, *, required: bool = False) -> pl.Series:
        """Null for `NA` and its kin, too."""
        column = self._column(heading)
        for row in column.str.contains(UNDECIDED, literal=True).arg_true().head(1):
            raise self.fault(row, f"{heading} has letters of an unknown code page", _SAVE_AS_UTF8)
        if not self.origin.typed:
            column = column.replace(list(NO_TEXT), None)
        return self._finished(heading, column, required)

    def numbers(self, heading: str, *, required: bool = False) -> pl.Series:
        """Float64, null for `NA` and its kin. Infinity passes unless a number is `required`."""
        column = self._column(heading)
        try:
            values = read_numbers(column, self._marks, abroad=self.origin.separator == ";")
        except NumberError as error:
            row, cause, remedy = error.args
            raise self._bad_cell(heading, row, cause, remedy) from None
        if required:
            for row in values.is_infinite().arg_true().head(1):
                raise self._bad_cell(heading, row, "is not a number", "Correct it")
        return self._finished(heading, values, required)

    def integers(self, heading: str, *, required: bool = False) -> pl.Series:
        values = self.numbers(heading, required=required).alias("")
        broken = (values != values.floor()) | (values.abs() > _LARGEST_INTEGER)
        for row in broken.arg_true().head(1):
            raise self._bad_cell(heading, row, "is not a whole number", "Correct it")
        return values.cast(pl.Int64).alias(heading)

    def flags(self, heading: str) -> pl.Series:
        """True for `true`, `yes`, `1` or `+`; false for their opposites and empty cells."""
        column = self.texts(heading).alias("").str.to_lowercase()
        for row in (~column.is_in(_TRUE + _FALSE)).arg_true().head(1):
            raise self._bad_cell(heading, row, "is neither true nor false", "Write true or false")
        return column.is_in(_TRUE).fill_null(False).alias(heading)

    def seconds(
        self,
        words: Sequence[str] = TIME_WORDS,
        *,
        unit_s: float | None = None,
        required: bool = False,
    ) -> pl.Series | None:
        """The times under one of these words, in the unit of a heading such as `RT (min)`.

        `unit_s` is the unit where the heading has none; without it that is an error. None if there
        is no such column.
        """
        units = timed_headings(words)
        for name, seconds in units.items():
            if heading := self.find(name):
                return (self.numbers(heading, required=required).alias("") * seconds).alias(heading)
        if not (heading := self.find(*words)):
            return None
        if unit_s is None:
            cause = f"the times under '{heading}' have no unit, and may be seconds or minutes"
            raise InputError(
                self.path, cause, f"Name the column '{heading} (s)' or '{heading} (min)'"
            )
        return (self.numbers(heading, required=required).alias("") * unit_s).alias(heading)

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        by_key: dict[str, list[str]] = {}
        for heading in self.headings:
            by_key.setdefault(heading_key(heading) or heading, []).append(heading)
        return by_key

    @cached_property
    def _marks(self) -> Callable[[], dict[str, int]]:
        return dict if self.origin.typed else decimal_marks(self.cells)

    def _column(self, heading: str) -> pl.Series:
        """Under a plain name, as Polars reads some names as patterns."""
        if UNDECIDED in heading:
            raise InputError(
                self.path, "a heading has letters of an unknown code page", _SAVE_AS_UTF8
            )
        for twins in self.origin.twins:
            if heading == twins[0]:
                self._refuse_differing(twins)
        return self.cells.get_column(heading).alias("")

    def _refuse_differing(self, headings: Sequence[str]) -> None:
        first, *others = (self.cells.get_column(heading) for heading in headings)
        if not all(first.equals(other) for other in others):
            cause = f"two columns are both headed {headings[0]}, and they differ"
            raise InputError(self.path, cause, "Delete or rename one")

    def _finished(self, heading: str, column: pl.Series, required: bool) -> pl.Series:
        if required and column.has_nulls():
            row, remedy = column.is_null().arg_true()[0], "Fill it in, or delete the line"
            if self._column(heading)[row] is None:
                raise self.fault(row, f"{heading} is empty", remedy)
            raise self._bad_cell(
                heading,
                row,
                "is not a number" if column.dtype.is_numeric() else "stands for an empty cell",
                remedy,
            )
        return column.alias(heading)

    def _bad_cell(self, heading: str, row: int, cause: str, remedy: str) -> InputError:
        cell = self._column(heading)[row][:60].replace(UNDECIDED, "?")
        return self.fault(row, f"{heading} '{cell}' {cause}", remedy)


def read_table(
    path: str | PathLike[str],
    expected: Sequence[str] = (),
    *,
    only: Collection[str] | Callable[[str], bool] | None = None,
    bare: str | None = None,
    spill: bool = False,
) -> Table:
    """A table in text, packed or not, or in a workbook or Parquet file.

    `expected` are headings of which the header holds some; they tell it from titles above it.
    `only` names the columns to read, or picks them by their heading, which saves time and memory.
    A file with none of the expected headings is taken as the one column `bare`, if that is given.
    With `spill`, cells past the last heading join the last column, as in Percolator's files.
    """
    request = Request(_keys(expected), _picker(only), bare, spill)
    with faults_of(path):
        table = Table(Path(path), *read_grid(Path(path), request))
    _refuse_totals(table)
    return table


def read_headings(path: str | PathLike[str], expected: Sequence[str] = ()) -> Table:
    """The table without its rows, to see cheaply what kind it is."""
    request = Request(_keys(expected), _picker(None), header_only=True)
    with faults_of(path):
        return Table(Path(path), *read_grid(Path(path), request))


def _keys(names: Collection[str]) -> set[str]:
    return {heading_key(other) for name in names for other in usual_headings(name)} - {""}


def _picker(only: Collection[str] | Callable[[str], bool] | None) -> Callable[[str], bool]:
    if callable(only):
        return only
    keys = _keys(only or ())
    return lambda heading: only is None or heading_key(heading) in keys


def _refuse_totals(table: Table) -> None:
    """A last row that adds up the others would pass for one more peptide."""
    last = [column[-1] for column in table.cells.get_columns()] if len(table.cells) > 2 else []
    if heading_key(next(filter(None, last), "")) not in _TOTALS:
        return
    for heading in table.headings:
        try:
            *values, total = table.numbers(heading).fill_null(0.0)
        except InputError:
            continue
        if total and abs(sum(values) - total) <= 1e-3 * abs(total):
            raise table.fault(len(values), "the rows above are added up", "Delete that line")
