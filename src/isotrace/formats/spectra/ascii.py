"""Spectra as text: m/z and intensity in two columns, below any number of header lines."""

import re
import unicodedata
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from isal import igzip
from numpy.typing import NDArray

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import FormatError, InputError
from isotrace.core.kernels import inner, kernel
from isotrace.formats import limits
from isotrace.formats.atomic import write_whole
from isotrace.formats.spectra.scans import COPY_AGAIN, past_limit
from isotrace.formats.tables.reader import read_table
from isotrace.formats.text import guess_encoding, lines_within_limit, plain_signs, whole_file_chunks

# A strict parser for lines of two numbers.
#
# It takes any run of separators, which table readers do not, and it holds no lock, so that
# threads parse spectra side by side.


Bytes = NDArray[np.uint8]

_ZERO, _PLUS, _MINUS, _HASH, _LOWER_E, _UPPER_E, _LF, _CR = b"0+-#eE\n\r"
_IS_SEPARATOR = np.isin(np.arange(256), list(b" \t;,|\"'\x1a"))
_IS_DIGIT = np.isin(np.arange(256), list(b"0123456789"))
_POWERS_OF_TEN = 10.0 ** np.arange(301)
_FULL = 10**17  # Further digits would overflow, and a float does not hold them.


@kernel
def parse_rows(text: Bytes, at: int, decimal_mark: int, columns: Floats) -> tuple[int, int]:
    """Fill two rows of `columns`. Gives their length, and where the first bad line starts.

    Empty lines and those that start with # are passed over.
    """
    rows, end = 0, len(text)
    while at < end:
        line = at
        at = _after_separators(text, at, decimal_mark)
        if _byte(text, at) == _HASH:
            while not _ends_line(text, at):
                at += 1
        elif not _ends_line(text, at):
            first, first_end = _number(text, at, decimal_mark)
            at = _after_separators(text, first_end, decimal_mark)
            if at == first_end:
                return rows, line
            second, at = _number(text, at, decimal_mark)
            at = _after_separators(text, at, decimal_mark)
            if not (_ends_line(text, at) and np.isfinite(first + second)):
                return rows, line
            columns[0, rows], columns[1, rows] = first, second
            rows += 1
        at += 1
    return rows, end


@inner
def _byte(text: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return np.int64(text[np.uint64(at)]) if at < len(text) else _LF  # type: ignore[return-value]


@inner
def _ends_line(text: Bytes, at: int) -> bool:
    byte = _byte(text, at)
    return (byte == _LF) | (byte == _CR)


@inner
def _after_separators(text: Bytes, at: int, decimal_mark: int) -> int:
    while _IS_SEPARATOR[_byte(text, at)] and _byte(text, at) != decimal_mark:
        at += 1
    return at


@inner
def _sign(text: Bytes, at: int) -> tuple[int, int]:
    byte = _byte(text, at)
    if byte == _MINUS:
        return -1, at + 1
    return 1, at + 1 if byte == _PLUS else at


@inner
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int, int]:
    """`value` with the digits at `at` appended, how many did not fit, and where they end."""
    dropped = 0
    while _IS_DIGIT[_byte(text, at)]:
        if value < _FULL:
            value = 10 * value + _byte(text, at) - _ZERO
        else:
            dropped += 1
        at += 1
    return value, dropped, at


@inner
def _number(text: Bytes, at: int, decimal_mark: int) -> tuple[float, int]:
    """The number at `at`, or NaN, and where it ends."""
    sign, start = _sign(text, at)
    value, exponent, at = _digits(text, start, 0)
    digits = at - start
    if _byte(text, at) == decimal_mark:
        start = at + 1
        value, dropped, at = _digits(text, start, value)
        digits += at - start
        exponent -= at - start - dropped
    if (_byte(text, at) == _LOWER_E) | (_byte(text, at) == _UPPER_E):
        direction, start = _sign(text, at + 1)
        power, _, at = _digits(text, start, 0)
        exponent += direction * power
        digits = min(digits, at - start)
    if digits == 0 or exponent >= len(_POWERS_OF_TEN):
        return np.nan, at
    if exponent >= 0:
        return sign * value * _POWERS_OF_TEN[exponent], at
    return sign * value / _POWERS_OF_TEN[min(-exponent, len(_POWERS_OF_TEN) - 1)], at


EXPORT_AGAIN = "Export the spectrum again as plain text with two columns, m/z and intensity"
HEAD_BYTES = 1 << 14
SPECTRUM_BYTES = 1 << 28  # Ten million points. A long spectrum has one million.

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
_PACKED = (b"\x1f\x8b", b"BZh")
_SHORTEST_ROW_BYTES = 4
_LONGEST_HEADER_BYTES = 1 << 18
_ROWS_TO_JUDGE = 20


class Layout(NamedTuple):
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


def _two_columns(data: bytes) -> tuple[Floats, Floats]:
    if not data.isascii() or b"\0" in data[:HEAD_BYTES]:
        data = plain_text(data).encode("ascii", errors="replace")
    if _QUOTED_COMMA in data[:HEAD_BYTES]:
        data = data.replace(_QUOTED_COMMA, b'";"')  # so that other commas can be decimal marks
    head = data[:HEAD_BYTES].decode()
    if not head.strip() and not data.strip():
        return np.empty(0), np.empty(0)
    layout = find_layout(head) or find_layout(data[:_LONGEST_HEADER_BYTES].decode())
    if layout is None:
        raise FormatError("it has no lines with just two numbers", EXPORT_AGAIN)
    start = sum(map(len, layout.header))
    columns = np.empty((2, len(data) // _SHORTEST_ROW_BYTES + 1))
    rows, stop = parse_rows(np.frombuffer(data, np.uint8), start, ord(layout.decimal_mark), columns)
    if stop < len(data):
        raise _bad_line(data, stop)
    mz, intensity = columns[0, :rows], columns[1, :rows]
    _refuse_grouped_digits(data, start, intensity)
    if _holds_mz(intensity) and not _holds_mz(mz):
        return intensity, mz
    return mz, intensity


def _content(path: Path) -> bytes:
    """`whole_file_chunks` unpacks archives and explains faults, but costs a copy."""
    with suppress(OSError):
        small = path.is_file() and path.stat().st_size <= limits.LINE_BYTES
        if small and not (data := path.read_bytes()).startswith(_PACKED):
            return data
    chunks, size = [], 0
    for chunk in lines_within_limit(whole_file_chunks(path)):
        chunks.append(chunk)
        if (size := size + len(chunk)) > SPECTRUM_BYTES:
            raise past_limit("it holds more", limits.in_words(SPECTRUM_BYTES))
    return b"".join(chunks)


def plain_text(data: bytes) -> str:
    """Decoded, with the signs that word processors and spreadsheets put in made plain."""
    text = data.decode(guess_encoding(data), errors="replace")
    if "\0" in text:
        raise FormatError("this is not a text file, or it is damaged", EXPORT_AGAIN)
    return unicodedata.normalize("NFKC", plain_signs(text)).replace("\u2212", "-")


def find_layout(text: str) -> Layout | None:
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
        return Layout(lines[:first], mark, rows)
    return None


def _holds_mz(column: Floats) -> bool:
    return len(column) > 1 and column[-1] > column[0] and bool((column[1:] >= column[:-1]).all())


def _refuse_grouped_digits(data: bytes, start: int, intensity: Floats) -> None:
    """Counts written as 987 and 1.234 would lose exactly their peaks."""
    if not len(intensity) or intensity.max() >= 1000:
        return
    broken = np.flatnonzero(intensity != np.floor(intensity))
    if not 0 < len(broken) < len(intensity) / 2:
        return
    words = re.findall(r"[^\s;|\"']+", data[start:].decode())
    if len(words) == 2 * len(intensity):
        marked = [word for word in words[1::2] if not word.isdigit()]
        if all(map(_GROUPED.fullmatch, marked)):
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
    return FormatError(cause, f"{EXPORT_AGAIN}, and without digit grouping")


# Writing a spectrum as two columns of text, as instrument software exports it.


MZ_DECIMALS = 4


def write_ascii_spectrum(mz: Floats, intensity: Floats32, path: str | PathLike[str]) -> None:
    """Write m/z and intensity with a tab between, gzipped if the name ends in `.gz`."""
    counts = pl.Series(intensity)
    if (counts == counts.round()).all():
        counts = counts.cast(pl.Int64)
    table = pl.DataFrame({"mz": pl.Series(mz).round(MZ_DECIMALS), "intensity": counts})
    text = table.write_csv(separator="\t", include_header=False).encode()
    with write_whole(path) as handle:
        handle.write(igzip.compress(text, mtime=0) if str(path).endswith(".gz") else text)
