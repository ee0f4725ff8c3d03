"""Spectra as text: m/z and intensity in two columns, below any number of header lines."""

import re
import unicodedata
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import FormatError, InputError
from isotrace.formats import limits
from isotrace.formats.atomic import write_whole
from isotrace.formats.chunks import COPY_AGAIN, PACKED, first_bytes
from isotrace.formats.gzip_codec import gzip
from isotrace.formats.spectra.kind import CUT, UNFILLED, WHOLE, Ending, Kind, ends_of
from isotrace.formats.tables.reader import read_table
from isotrace.formats.text import guess_encoding, lines_within_limit, plain_signs, whole_file_chunks

_EXPORT_AGAIN = "Export the spectrum again as plain text with two columns, m/z and intensity"
_HEAD_BYTES = 1 << 14
_SPECTRUM_BYTES = 1 << 28  # Ten million points. A long spectrum has one million.

_NUMBER = r"[-+]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][-+]?\d+)?"
# Each decimal mark with the separators that can go with it.
_ROWS = {
    mark: re.compile(rf"[{gap}]*({_NUMBER.format(re.escape(mark))})[{gap}]+"
                     rf"({_NUMBER.format(re.escape(mark))})[{gap}]*")
    for mark, gap in ((".", " \t;|\"',"), (",", " \t;|\"'"))
}  # fmt: skip
_STARTS_AS_ROW = re.compile(r"[ \t\"']*\d[\d.,eE+-]*[ \t;,|\"']+[-+]?\d[^A-DF-Za-df-z]*")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_QUOTED_COMMA = b'","'
_SHORTEST_ROW_BYTES = 4
_LONGEST_HEADER_BYTES = 1 << 18
_ROWS_TO_JUDGE = 20

_MZ_DECIMALS = 4

_NOTE_NAME = re.compile(r"read_?me|licen[cs]e|notes?|design|source|log", re.IGNORECASE)
_TABLE_HEADER = re.compile(
    r"\W*(fraction|spectrum|spot|well|run|sample)\W+(od\w*|optical.density|absorbance|weight)\W*",
    re.IGNORECASE,
)
# A table with a row for each fraction is smaller than this, and a whole spectrum is larger.
_LEAST_SPECTRUM_BYTES = 60_000
_LOWEST_MZ, _WIDEST_STEP_DA = 100.0, 0.5
_LAST_ROW = re.compile(rb"[\r\n][ \t\"]*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)[^\r\n]*(?=[\r\n])")


class _Layout(NamedTuple):
    header: list[str]
    decimal_mark: str
    rows: list[tuple[float, float]]
    """The first few."""


def read_ascii(path: Path) -> tuple[Floats, Floats]:
    """Both columns as stored. Any line below the header that is not two numbers is an error."""
    data = _content(path)
    try:
        return _two_columns(data)
    except FormatError:
        # Under headings, the slower reader of tables forgives more, such as grouped digits.
        with suppress(InputError):
            table = read_table(path, ["mz", "intensity"])
            mz, intensity = table.find_usual("mz"), table.find_usual("intensity")
            if mz and intensity and table.cells.width == 2 and table.cells.height:
                columns = [table.numbers(one, required=True) for one in (mz, intensity)]
                return np.array(columns[0]), np.array(columns[1])
        raise


def holds_spectrum(file: Path, stem: str) -> bool | None:
    """None when neither the name nor the content can tell, that being absent or not text."""
    try:
        text = _plain_text(first_bytes(file)[:_HEAD_BYTES])
        size = file.stat().st_size
    except (FormatError, OSError):
        text, size = "", 0
    if not text.strip():
        return False if _NOTE_NAME.fullmatch(stem) else None
    layout = _find_layout(text.replace('","', '";"'))
    if layout is None or any(map(_TABLE_HEADER.fullmatch, layout.header)):
        return False
    first, last = layout.rows[0][0], layout.rows[-1][0]
    close_points = abs(last - first) < _WIDEST_STEP_DA * (len(layout.rows) - 1)
    return size >= _LEAST_SPECTRUM_BYTES or (first >= _LOWEST_MZ and close_points)


def write_ascii_spectrum(mz: Floats, intensity: Floats32, path: str | PathLike[str]) -> None:
    """Write m/z and intensity with a tab between, gzipped if the name ends in `.gz`."""
    counts = pl.Series(intensity)
    if (counts == counts.round()).all():
        counts = counts.cast(pl.Int64)
    table = pl.DataFrame({"mz": pl.Series(mz).round(_MZ_DECIMALS), "intensity": counts})
    text = table.write_csv(separator="\t", include_header=False).encode()
    with write_whole(path) as handle:
        handle.write(gzip.compress(text, mtime=0) if str(path).endswith(".gz") else text)


def _two_columns(data: bytes) -> tuple[Floats, Floats]:
    from isotrace.formats.spectra.ascii_rows import parse_rows  # It loads Numba.

    if not data.isascii() or b"\0" in data[:_HEAD_BYTES]:
        data = _plain_text(data).encode("ascii", errors="replace")
    if _QUOTED_COMMA in data[:_HEAD_BYTES]:
        data = data.replace(_QUOTED_COMMA, b'";"')  # so that other commas can be decimal marks
    head = data[:_HEAD_BYTES].decode()
    if not head.strip() and not data.strip():
        return np.empty(0), np.empty(0)
    layout = _find_layout(head) or _find_layout(data[:_LONGEST_HEADER_BYTES].decode())
    if layout is None:
        raise FormatError("it has no lines with just two numbers", _EXPORT_AGAIN)
    start = sum(map(len, layout.header))
    columns = np.empty((2, len(data) // _SHORTEST_ROW_BYTES + 1))
    rows, stop = parse_rows(np.frombuffer(data, np.uint8), start, ord(layout.decimal_mark), columns)
    if stop < len(data):
        raise _bad_line(data, stop)
    mz, intensity = columns[0, :rows], columns[1, :rows]
    _refuse_grouped_digits(data, start, layout.decimal_mark, intensity)
    if _holds_mz(intensity) and not _holds_mz(mz):
        return intensity, mz
    return mz, intensity


def _content(path: Path) -> bytes:
    """`whole_file_chunks` unpacks archives and explains faults, but costs a copy."""
    with suppress(OSError):
        small = path.is_file() and path.stat().st_size <= limits.LINE_BYTES
        if small and not (data := path.read_bytes()).startswith(PACKED):
            return data
    chunks, size = [], 0
    for chunk in lines_within_limit(whole_file_chunks(path)):
        chunks.append(chunk)
        if (size := size + len(chunk)) > _SPECTRUM_BYTES:
            raise limits.exceeded("it holds more", _SPECTRUM_BYTES)
    return b"".join(chunks)


def _plain_text(data: bytes) -> str:
    """Decoded, with the signs that word processors and spreadsheets put in made plain."""
    text = data.decode(guess_encoding(data), errors="replace")
    if "\0" in text:
        raise FormatError("this is not a text file, or it is damaged", _EXPORT_AGAIN)
    return unicodedata.normalize("NFKC", plain_signs(text)).replace("\u2212", "-")


def _find_layout(text: str) -> _Layout | None:
    """Where the rows of two numbers begin, and how they are written. None if there are none."""
    lines = text.splitlines(keepends=True)
    for first, line in enumerate(lines):
        if not any(row.fullmatch(line.strip()) for row in _ROWS.values()):
            continue
        sample = [*filter(None, map(str.strip, lines[first : first + _ROWS_TO_JUDGE]))]
        found = {mark: [*filter(None, map(row.fullmatch, sample))] for mark, row in _ROWS.items()}
        mark = max(found, key=lambda mark: len(found[mark]))
        if 2 * len(found[mark]) <= len(sample) or not all(map(_STARTS_AS_ROW.match, sample[1:2])):
            continue  # Two numbers within a header.
        # Rows written in another way are faults to report, not a header to pass over.
        while first > 1 and all(map(_STARTS_AS_ROW.fullmatch, lines[first - 2 : first])):
            first -= 1
        rows = [(float(m[1].replace(",", ".")), float(m[2].replace(",", "."))) for m in found[mark]]
        return _Layout(lines[:first], mark, rows)
    return None


def _holds_mz(column: Floats) -> bool:
    return len(column) > 1 and column[-1] > column[0] and bool((column[1:] >= column[:-1]).all())


def _refuse_grouped_digits(data: bytes, start: int, decimal_mark: str, intensity: Floats) -> None:
    """Counts written as 987 and 1.234 would lose exactly their peaks."""
    if not len(intensity) or intensity.max() >= 1000:
        return
    is_whole = intensity == np.floor(intensity)
    whole, broken = intensity[is_whole & (intensity != 0)], intensity[~is_whole]
    if not (len(whole) and len(broken)) or np.abs(broken).min() < 1:
        return
    # Among many fractions, a few whole numbers of like size are those that rounding left so.
    if 2 * len(broken) >= len(intensity) and np.median(whole) < 10 * np.median(broken):
        return
    text = re.sub(r"#.*", "", data[start:].decode())
    words = re.findall(rf"[-+\w{decimal_mark}]+", text)
    if len(words) == 2 * len(intensity):
        counts = [word.lstrip("+-") for word in words[1::2]]
        marked = [word for word in counts if not word.isdigit()]
        # Fixed decimals leave no bare number, except that some programs write zero so.
        any_bare = any(word.isdigit() and word.strip("0") for word in counts)
        if any_bare and all(map(_GROUPED.fullmatch, marked)):
            raise FormatError(
                f"the intensity '{marked[0]}' seems to hold a thousands separator",
                "Export the spectrum again without digit grouping",
            )


def _bad_line(data: bytes, at: int) -> FormatError:
    number = len(data[:at].splitlines()) + 1
    line, *rest = data[at:].decode().splitlines()
    cause = f"line {number} ('{line.strip()[:40]}') is not two numbers"
    if not rest and not data.endswith((b"\n", b"\r")) and line.strip()[:1].isdigit():
        return FormatError(f"{cause}: the file seems cut off", COPY_AGAIN)
    return FormatError(cause, f"{_EXPORT_AGAIN}, and without digit grouping")


def _ending(path: Path) -> Ending:
    head, tail, packed = ends_of(path)
    if not head or tail.endswith(UNFILLED):
        return CUT
    rows = _LAST_ROW.findall(tail.replace(b"\0", b""))
    last_mz = float(rows[-1]) if rows and float(rows[-1]) >= _LOWEST_MZ else None
    return WHOLE if packed else Ending("unmarked", last_mz)


TEXT = Kind(
    "text",
    (".txt", ".csv", ".tsv", ".tab", ".dat", ".asc", ".ascii", ".xy", ".prn"),
    ending=_ending,
    names_runs=False,
)
