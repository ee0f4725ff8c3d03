"""The sheets of an Excel workbook (.xlsx, Office Open XML), as the text of their cells.

It is read here, not by a library, so that the limits on size and on XML hold for it too.
"""

import io
import posixpath
import re
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from zipfile import BadZipFile, ZipFile

from isotrace.core.errors import FormatError
from isotrace.formats.chunks import CHUNK_BYTES, COPY_AGAIN, check_unpacked
from isotrace.formats.tables.records import EXACT, check_spread
from isotrace.formats.text import check_whole_size
from isotrace.formats.xml_stream import Element, local_name, stream_records

_BOOK = "xl/workbook.xml"
_LAST_ROW, _LAST_COLUMN = 1 << 20, 1 << 14
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_ESCAPE = re.compile(r"_x(?![Dd][89A-Fa-f])([0-9A-Fa-f]{4})_")
_CELL_NAME = re.compile(r"([A-Z]{1,3})(\d+)")
_DAMAGE = (BadZipFile, zlib.error, EOFError, LookupError, ValueError, OverflowError, RuntimeError,
           OSError, TypeError)  # fmt: skip

Cells = dict[int, dict[int, str]]
"""By row and then by column, both from 0."""


def read_sheets(data: bytes) -> list[tuple[str, bytes]]:
    """The name of each visible sheet, and its rows as lines of cells between `EXACT` separators."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            if _BOOK not in archive.namelist():
                cause = "this is an archive, or a workbook of another kind than .xlsx"
                raise FormatError(cause, "Unpack it, or save the sheet as .xlsx or CSV")
            # No member gives more than its declared size.
            size = sum(member.file_size for member in archive.infolist())
            check_whole_size(size)
            check_unpacked(size, len(data))
            book = _Workbook(archive)
            return [(name, _as_text(book.cells(part), size)) for name, part in book.sheets]
    except _DAMAGE as error:
        raise FormatError("this workbook is damaged or cut off", COPY_AGAIN) from error


class _Workbook:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        parts, kinds = {}, {}
        for link in self._elements("xl/_rels/workbook.xml.rels", "Relationship"):
            part = posixpath.normpath(posixpath.join("/xl", link.get("Target"))).lstrip("/")
            kind = link.attrib["Type"].rpartition("/")[2]
            parts[link.get("Id")], kinds[kind] = (kind, part), part
        self.sheets: list[tuple[str, str]] = []
        self._day_zero = datetime(1899, 12, 30)
        for element in self._elements(_BOOK, "sheet", "workbookPr"):
            marks = {local_name(name): value for name, value in element.items()}
            if marks.get("date1904") in ("1", "true"):
                self._day_zero = datetime(1904, 1, 1)
            if "id" in marks and marks.get("state", "visible") == "visible":
                kind, part = parts[marks["id"]]
                if kind == "worksheet":
                    self.sheets.append((marks["name"], part))
        self._texts = [*map(_text_in, self._elements(kinds.get("sharedStrings"), "si"))]
        self._date_styles = self._find_date_styles(kinds.get("styles"))

    def cells(self, part: str) -> Cells:
        cells: Cells = {}
        row = -1
        for element in self._elements(part, "row", "mergeCell"):
            if local_name(element.tag) == "mergeCell":
                _fill_down(cells, element.attrib["ref"])
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterchildren("{*}c"):
                name = cell.get("r")
                column = _place(name)[1] if name else column + 1
                if text := self._shown(cell):
                    if not (0 <= row < _LAST_ROW and column < _LAST_COLUMN):
                        raise ValueError("a cell lies outside the sheet")
                    cells.setdefault(row, {})[column] = text
        return cells

    def _shown(self, cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v")
        if kind == "inlineStr":
            return _text_in(cell)
        if not value:
            if kind != "str" and cell.find("{*}f") is not None:
                cause = f"the formula in cell {cell.get('r')} was never calculated"
                raise FormatError(cause, "Open the workbook in Excel, and save it again")
            return ""
        if kind == "s":
            return self._texts[int(value)]
        if kind == "b":
            return "TRUE" if value == "1" else "FALSE"
        if kind != "n":
            return _unescaped(value)
        number = float(value)
        if int(cell.get("s", 0)) in self._date_styles and 0 <= number < _LAST_ROW:
            # As a number, a name or a time that Excel took for a date would pass unnoticed.
            moment = self._day_zero + timedelta(seconds=round(number * 86400))
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        return repr(number).removesuffix(".0")

    def _find_date_styles(self, part: str | None) -> set[int]:
        dates, styles = set(_DATE_FORMATS), []
        for group in self._elements(part, "numFmts", "cellXfs"):
            for one in group.iterchildren("{*}numFmt"):
                dates.discard(int(one.get("numFmtId")))
                if re.search("[dyhms]", _FORMAT_LITERALS.sub("", one.get("formatCode")).lower()):
                    dates.add(int(one.get("numFmtId")))
            styles += [int(one.get("numFmtId", 0)) for one in group.iterchildren("{*}xf")]
        return {style for style, number_format in enumerate(styles) if number_format in dates}

    def _elements(self, part: str | None, *names: str) -> Iterator[Element]:
        if part is not None:
            with self._archive.open(part) as member:
                yield from stream_records(iter(lambda: member.read(CHUNK_BYTES), b""), names)


def _text_in(element: Element) -> str:
    """The runs of a text, less the phonetic guides that Japanese Excel adds."""
    runs = (run for run in element.iter("{*}t") if local_name(run.getparent().tag) != "rPh")
    return _unescaped("".join(run.text or "" for run in runs))


def _unescaped(text: str) -> str:
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return text.replace("\0", "").replace("\r\n", "\r").replace("\n", "\r")


def _place(name: str) -> tuple[int, int]:
    if not (found := _CELL_NAME.fullmatch(name)):
        raise ValueError(f"{name} names no cell")
    column = 0
    for letter in found[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(found[2]) - 1, column - 1


def _fill_down(cells: Cells, span: str) -> None:
    """A cell that is merged over several rows holds for each of them."""
    first, _, last = span.partition(":")
    (top, column), (bottom, _) = _place(first), _place(last or first)
    if text := cells.get(top, {}).get(column):
        row = top + 1
        while row <= bottom and row in cells:
            cells[row][column] = text
            row += 1


def _as_text(cells: Cells, size_bytes: int) -> bytes:
    width = max((max(row) + 1 for row in cells.values()), default=0)
    check_spread(width * len(cells), size_bytes)
    # A shared text counts each time that it is used.
    shown = sum(len(text) for row in cells.values() for text in row.values())
    check_whole_size(shown)
    check_unpacked(shown, size_bytes)
    lines = [""] * (max(cells, default=0) + 1)
    for number, row in cells.items():
        lines[number] = EXACT.decode().join(row.get(column, "") for column in range(width))
    return "\n".join([*lines, ""]).encode()
