"""The cells of a table, from text, a workbook or a Parquet file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import polars as pl

from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN
from isotrace.formats.tables.header import SEPARATORS, Layout, find_layout
from isotrace.formats.tables.records import EXACT, Rows
from isotrace.formats.tables.workbook import read_sheets
from isotrace.formats.tables.writer import GUARDED_TEXT
from isotrace.formats.text import plain_signs, text_blocks, whole_file_chunks

_PARQUET, _ZIP, _OLD_OFFICE = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARQUET_BYTES_PER_CELL = 4
_SPELLED_AS_TEXT = r'^="([^"]*)"$'


class Origin(NamedTuple):
    """How the cells stood in their file."""

    lines: pl.Series | None = None
    """The line of the file, or the row of the sheet, on which each row starts."""
    separator: str = ""
    unnamed: tuple[str, ...] = ()
    """The columns that had no heading."""
    typed: bool = False
    """Whether the file itself tells numbers, text and empty cells apart."""
    twins: tuple[tuple[str, ...], ...] = ()
    """The columns that were written under one heading."""
    remarks: tuple[int, ...] = ()
    """The lines that were passed over as comments, but look like rows of numbers."""


Grid = tuple[pl.DataFrame, Origin]


@dataclass(frozen=True)
class Request:
    expected: Collection[str]
    """Heading keys."""
    wanted: Callable[[str], bool]
    bare: str | None = None
    spill: bool = False
    header_only: bool = False


def read_grid(path: Path, request: Request) -> Grid:
    with closing(whole_file_chunks(path)) as chunks:
        head = next(chunks, b"")
        if head.startswith(_OLD_OFFICE):
            cause = "this is a workbook of the old kind (.xls), or one with a password"
            raise FormatError(cause, "Save it as .xlsx without a password, or as CSV")
        if head.startswith(_PARQUET) and b"\0" in head:
            return _from_parquet(b"".join([head, *chunks]), request)
        if head.startswith(_ZIP):
            return _from_workbook(b"".join([head, *chunks]), request)
        blocks = map(_made_plain, text_blocks(chain([head], chunks)))
        first = next(blocks, b"")
        layout = find_layout(_ended(first), request.expected, spill=request.spill)
        return _from_text(first, blocks, layout, request)


def _made_plain(block: bytes) -> bytes:
    if block.isascii():
        return block.replace(b"\x1a", b"")
    return unicodedata.normalize("NFC", plain_signs(block.decode())).encode()


def _ended(text: bytes) -> bytes:
    return text if text.endswith(b"\n") else text + b"\n"


def _from_text(
    first: bytes, blocks: Iterator[bytes], layout: Layout | None, request: Request
) -> Grid:
    if layout is None:
        raise FormatError("it is empty", "Give a table with the names of its columns on top")
    if request.bare and not layout.known:
        separator = EXACT if layout.separator == EXACT else b"\t"
        layout = Layout(separator, [request.bare.encode()], 0, 0)
    written = _restored(pl.Series([cell.decode().replace("\r", "\n") for cell in layout.header]))
    headings, twins = _distinct(written.fill_null("").to_list())
    places = _places(headings, twins, request)
    rows = Rows(
        layout.separator, layout.header, first.count(b"\n", 0, layout.end) + 1, request.spill
    )
    body = iter([]) if request.header_only else chain([first[layout.end :]], blocks)
    frame = pl.concat([_tidied(part) for part in rows.read(body, places)], rechunk=False)
    unnamed = [place for place in places if written[place] is None]
    empty = {place for place in unnamed if not frame[str(place)].count() and len(frame)}
    empty |= {place for place in unnamed if place and not len(frame)}
    columns = [frame[str(place)].alias(headings[place]) for place in places if place not in empty]
    return pl.DataFrame(columns), Origin(
        frame["line"],
        "" if layout.separator == EXACT else layout.separator.decode(),
        tuple(headings[place] for place in unnamed if place not in empty),
        twins=twins,
        remarks=tuple(rows.remarks),
    )


def _distinct(written: list[str]) -> tuple[list[str], tuple[tuple[str, ...], ...]]:
    """A name of its own for each column, and the groups of those that had the same."""
    taken, seen = set(written), Counter[str]()
    groups: dict[str, list[str]] = {}
    headings = []
    for place, heading in enumerate(written):
        seen[heading] += 1
        name = f"{heading} ({seen[heading]})" if heading else f"column {place + 1}"
        while name in taken:
            name += "'"
        name = heading if heading and seen[heading] == 1 else name
        taken.add(name)
        headings.append(name)
        groups.setdefault(heading, []).append(name)
    return headings, tuple(tuple(names) for one, names in groups.items() if one and names[1:])


def _places(headings: list[str], twins: Sequence[Sequence[str]], request: Request) -> list[int]:
    """All columns if none is wanted, so that the complaint can list them."""
    wanted = {*filter(request.wanted, headings)}
    wanted.update(*(names for names in twins if names[0] in wanted))
    return [place for place, heading in enumerate(headings) if heading in wanted or not wanted]


def _tidied(frame: pl.DataFrame) -> pl.DataFrame:
    """Trimmed cells, null where empty, without the rows that are wholly so."""
    cells = pl.exclude("line")
    # One search of each column spares most files all the rest.
    untidy = frame.select(cells.str.contains(r"^[\s'=]|^$|\s$").any()).row(0, named=True)
    frame = frame.with_columns(_restored(frame[name]) for name in untidy if untidy[name])
    if all(column.has_nulls() for column in frame.drop("line").get_columns()):
        return frame.filter(pl.any_horizontal(cells.is_not_null()))
    return frame


def _restored(cells: pl.Series) -> pl.Series:
    """Without padding, and without the marks that keep text from becoming a formula."""
    guarded = cells.str.contains(f"^'{GUARDED_TEXT}").fill_null(False)
    trimmed = cells.str.strip_chars().str.replace(_SPELLED_AS_TEXT, "$1")
    trimmed = trimmed.str.replace(f"^'({GUARDED_TEXT})", "$1").replace("", None)
    return cells.str.slice(1).zip_with(guarded, trimmed)


def _from_workbook(data: bytes, request: Request) -> Grid:
    """The sheet with the most expected headings. Mere notes do not compete with a table."""
    ranked: dict[tuple[int, bool], list[tuple[str, bytes, Layout]]] = {}
    for name, text in read_sheets(data):
        text = _made_plain(text)
        layout = find_layout(text, request.expected, [EXACT])
        if layout and not layout.known and EXACT not in text:
            # Excel puts a CSV file of another country whole into the first column.
            as_text = find_layout(text, request.expected, SEPARATORS[:-1])
            layout = as_text if as_text and as_text.known else layout
        if layout:
            rank = layout.known, len(layout.header) > 1
            ranked.setdefault(rank, []).append((name, text, layout))
    if not ranked:
        return _from_text(b"", iter([]), None, request)
    (_, text, layout), *others = best = ranked[max(ranked)]
    if others:
        names = " and ".join(f"'{name}'" for name, _, _ in best)
        remedy = "Hide or delete the others, or save the right one as CSV"
        raise FormatError(f"its sheets {names} could each be the table", remedy)
    return _from_text(text, iter([]), layout, request)


def _from_parquet(data: bytes, request: Request) -> Grid:
    try:
        headings = list(pl.read_parquet_schema(data))
        places = _places(headings, (), request)
        scan = pl.scan_parquet(data).head(0) if request.header_only else pl.scan_parquet(data)
        most_cells = limits.WHOLE_FILE_BYTES // _PARQUET_BYTES_PER_CELL
        if scan.select(pl.len()).collect().item() * len(places) > most_cells:
            raise limits.exceeded("it has more cells", f"{most_cells:,}")
        # Under plain names, as Polars reads some names as patterns.
        if any(re.fullmatch(r"\^.*\$|\*", heading, re.DOTALL) for heading in headings):
            stored = [scan.collect().to_series(place) for place in places]
        else:
            stored = scan.select(pl.nth(places)).collect().get_columns()
        columns = [_as_text(column.alias("")).alias(column.name) for column in stored]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FormatError("this Parquet file is damaged or cut off", COPY_AGAIN) from error
    return pl.DataFrame(columns), Origin(typed=True)


def _as_text(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.List | pl.Array) and not column.dtype.inner.is_nested():
        column = column.cast(pl.List(pl.String)).list.join(";")
    elif column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration):
        column = pl.Series(
            [cell if cell is None else str(cell) for cell in column], dtype=pl.String
        )
    return column.cast(pl.String).replace("", None)
