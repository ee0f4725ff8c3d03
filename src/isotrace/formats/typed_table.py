"""The small tables that people type or save from a spreadsheet.

Separators, titles above the header, empty rows and the spelling of headings are forgiven. A
number that could be read in two ways is an error that names its line.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.formats.text import read_text

Headings = Mapping[str, Sequence[str]]
"""Each column's name, with the other headings that it may have."""
Row = tuple[int, list[str]]
"""A line number and its cells."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\x1a"))
_SPELLED_AS_TEXT = re.compile(r'="(.*)"|\'([^\']*)\'?')
_RULE = re.compile(r"[\s|:+=-]*|```\w*")
_QUOTED_CELL = re.compile(r'(?<![^\t;,|\n])"(?:[^"]|"")*"(?![^\t;,|\n])')
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))")
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class TypedTable:
    """The recognised columns, as trimmed text."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    """The line of the file on which each row is."""
    unread: list[str]
    """The other headings."""
    separator: str

    def fault(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(self.path, f"on line {self.lines[row]}, {cause}", remedy)

    def texts(self, name: str) -> list[str]:
        """A column that must be filled in every row."""
        for row, cell in enumerate(self.columns[name]):
            if not cell:
                raise self.fault(row, f"{name} is empty", "Fill it in, or delete the line")
        return self.columns[name]

    def numbers(self, name: str) -> list[float]:
        """One decimal mark holds for the whole column, and its other cells tell which."""
        cells = [_SPACE_IN_NUMBER.sub("", cell).replace("\u2212", "-") for cell in self.texts(name)]
        with_point = [_number(cell) for cell in cells]
        with_comma = [_number(cell.translate(_SWAP_MARKS)) for cell in cells]
        for row, (point, comma) in enumerate(zip(with_point, with_comma, strict=True)):
            if point is None and comma is None:
                cause = f"{name} '{self.columns[name][row]}' is not a number"
                raise self.fault(row, cause, "Write it like 1046.54, without a unit")
        readings = [one for one in (with_point, with_comma) if None not in one]
        if not readings:
            row = with_point.index(None)
            cause = f"{name} '{cells[row]}' has a decimal comma, but other lines have a point"
            raise self.fault(row, cause, "Use one decimal mark throughout")
        # Semicolons come from countries where a point may group thousands.
        if readings[0] != readings[-1] and (self.separator == ";" or "," in "".join(cells)):
            row = next(row for row, value in enumerate(with_point) if value != with_comma[row])
            cause = f"{name} '{cells[row]}' may be {with_point[row]:g} or {with_comma[row]:g}"
            raise self.fault(row, cause, "Write it with four decimals and no thousands mark")
        return [value for value in readings[0] if value is not None]

    def whole_numbers(self, name: str, highest: int) -> list[int]:
        values = self.numbers(name)
        for row, value in enumerate(values):
            if value % 1 or not 1 <= value <= highest:
                cause = f"{name} is '{self.columns[name][row]}'"
                raise self.fault(row, cause, f"Use whole numbers from 1 to {highest:,}")
        return [int(value) for value in values]


def read_typed_table(
    path: str | PathLike[str], headings: Headings, required: Sequence[str], bare: str | None = None
) -> TypedTable:
    """The table under the first line that has one of the `required` headings.

    A file without any such line is taken as the column `bare`, if that is given.
    """
    path = Path(path)
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(path, "this is a workbook", "Save the sheet as CSV, and give that file")
    text = unicodedata.normalize("NFC", read_text(path)).translate(_INVISIBLE)
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = [
        (number, re.sub(r"[^\S\t]", " ", line))
        for number, line in enumerate(text.split("\n"), 1)
        if not _RULE.fullmatch(line) and not line.lstrip().startswith(("# ", "sep="))
    ]
    known = {_key(other): name for name, others in headings.items() for other in (name, *others)}
    headers = list(_headers(lines, known, required))
    if headers:
        _, place, separator = max(headers, key=lambda header: header[0])
        (_, header), *rows = [(n, _cells(line, separator)) for n, line in lines[place:]]
    elif bare and lines:
        header, separator, rows = [bare], "\t", [(n, _cells(line, "\t")) for n, line in lines]
    else:
        cause = f"no line has the heading {' or '.join(required)}" if lines else "it is empty"
        raise InputError(path, cause, "Put the names of the columns on the first line")
    return _table(path, header, rows, known, separator)


def _headers(
    lines: list[tuple[int, str]], known: dict[str, str], required: Sequence[str]
) -> Iterator[tuple[int, int, str]]:
    """Each way to read a line as the header: its known headings, its place and its separator."""
    for place, (_, line) in enumerate(lines):
        for separator in _SEPARATORS:
            names = [known.get(_key(cell)) for cell in _cells(line, separator)]
            # A title has blanks too, so they separate only headings that are all known.
            if set(names) & set(required) and (separator != " " or None not in names):
                yield len(set(names) - {None}), place, separator


def _table(
    path: Path, header: list[str], rows: list[Row], known: dict[str, str], separator: str
) -> TypedTable:
    names = [known.get(_key(cell)) for cell in header]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(path, f"two columns both give {name}", "Delete or rename one")
    rows = [(number, cells) for number, cells in rows if any(cells) and cells != header]
    if not rows:
        raise InputError(path, "it has headings but no rows", "Fill it in")
    width = max(place for place, heading in enumerate(header) if heading) + 1
    for number, cells in rows:
        if any(cells[width:]):
            raise InputError(
                path,
                f"line {number} has more cells than there are headings",
                "Give each column a heading, and put quotes around a cell that holds a separator",
            )
    columns = {
        name: [cells[place] if place < len(cells) else "" for _, cells in rows]
        for place, name in enumerate(names)
        if name
    }
    unread = [cell for cell, name in zip(header, names, strict=True) if cell and not name]
    return TypedTable(path, columns, [number for number, _ in rows], unread, separator)


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [_unwrapped(cell.strip()) for cell in cells]


def _unwrapped(cell: str) -> str:
    """Spreadsheets mark text that must not become a number or a formula."""
    marked = _SPELLED_AS_TEXT.fullmatch(cell)
    return (marked[1] or marked[2] or "").strip() if marked else cell


def _key(heading: str) -> str:
    """`RT (min)`, `rt_min` and `rtMin` are one heading."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def _number(cell: str) -> float | None:
    """The value if the point is the decimal mark."""
    if _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell):
        return float(cell.replace(",", ""))
    return None
