"""Splitting the text of a table into cells.

Polars splits the lines that are plain. The others (quoted, ragged, comments) are found with
NumPy and rewritten one by one, so that a few odd lines do not slow a large file down.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN

EXACT = b"\0"
"""A separator that no cell holds. With it quotes are text, and \\r is a line break in a cell."""
QUOTED_BYTES = 1 << 16
"""How far a quoted cell may reach past its first line. Excel's cells have half of that."""
MOST_COLUMNS = 50_000

_RULE = re.compile(rb"[\s|:+=-]*[=-]{3}[\s|:+=-]*|\s*```\w*\s*|\s*")
_LONGEST_RULE_BYTES = 1 << 12
_REMARK = re.compile(rb" *#(?:[ #]|$)")
_NUMBER = re.compile(rb'[ "]*[-+]?[.,]?\d[\d.,\' ]*+(?:[eE][-+]?\d+)?[ "]*')
_WORD = re.compile(rb'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_CLOSED = re.compile(rb' *"(?:[^"]++|"")*+"')
_LF, _QUOTE = b'\n"'
_STARTS_ODDLY = np.isin(np.arange(256), list(b"\n #`|:+=-"))
_ROWS_TO_TRUST = 5
_FREE_CELLS, _CELLS_PER_BYTE = 1 << 22, 4
_MEND_QUOTE = "Close the quote or remove it, or copy the file again if it is cut off"
_QUOTE_CELLS = "Give each column a heading, and put quotes around a cell that holds a separator"

Numbers = NDArray[np.int64]


def is_blank(line: bytes) -> bool:
    """Empty, or only drawn: a rule, or the fence around text from a chat."""
    return not line.strip() or (len(line) < _LONGEST_RULE_BYTES and bool(_RULE.fullmatch(line)))


def check_spread(cells: int, size_bytes: int) -> None:
    """Empty cells take memory too, though a file need not write them."""
    if cells > _FREE_CELLS + _CELLS_PER_BYTE * size_bytes:
        raise limits.exceeded("its rows leave out more cells", f"{_CELLS_PER_BYTE} for each byte")


def split_record(text: bytes, at: int, separator: bytes, width: int = 0) -> tuple[list[bytes], int]:
    """The cells of the row that starts at `at`, and where the next one starts.

    `width`, if known, helps to tell a quote that belongs to the text from one around a cell.
    """
    end = text.index(b"\n", at)
    line = text[at:end]
    if separator == b" ":
        return [word or cell.replace(b'""', b'"') for cell, word in _WORD.findall(line)], end + 1
    plain = line.split(separator)
    if b'"' not in line or separator == EXACT:
        return plain, end + 1
    record, cell = _patterns(separator)
    found = record.match(text, at, end + QUOTED_BYTES)
    parts = cell.findall(found[0]) if found else []
    if width and any(b'"' in bare for _, bare in parts) and _left_open(text, at, end, separator):
        raise FormatError("a quote opens a cell and is never closed", _MEND_QUOTE)
    cells = [bare or inner.replace(b'""', b'"') for inner, bare in parts]
    if found and not _quotes_are_stray(found[0], cells, len(plain), separator, width):
        return cells, found.end()
    return [_unquoted(one) for one in plain], end + 1


def _left_open(text: bytes, at: int, end: int, separator: bytes) -> bool:
    """Among tabs that is a mere stray quote, unless the next line is no row."""
    following = text[end + 1 : text.find(b"\n", end + 1)]
    if separator == b"\t" and (not following.strip() or separator in following):
        return False
    _, cell = _patterns(separator)
    for found in cell.finditer(text, at, end + 1):
        if (found[2] or b"").lstrip().startswith(b'"'):
            return not _CLOSED.match(text, found.start(), end + QUOTED_BYTES)
    return False


@cache
def _patterns(separator: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    mark = re.escape(separator)
    cell = rb'(?> *"(%b)" *(?=[%b\n])|([^%b\n]*))' % (rb'(?:[^"]++|"")*+', mark, mark)
    return re.compile(rb"%b(?:%b%b)*+\n" % (cell, mark, cell)), re.compile(cell + rb"[%b\n]" % mark)


def _quotes_are_stray(
    record: bytes, cells: list[bytes], plain_width: int, separator: bytes, width: int
) -> bool:
    """MaxQuant and others write tabs without quoting, so two quotes may pair up by chance."""
    swallows_rows = any(b"\n" in cell and separator in cell for cell in cells)
    if separator == b"\t":
        return swallows_rows or len(cells) < plain_width == width
    lines = record.splitlines()
    if swallows_rows and width > 2 and all(one.count(separator) == width - 1 for one in lines):
        raise FormatError(
            f"a quote opens a cell, or is a stray one that would join {len(lines)} rows",
            "Remove the quote, or the line break within the cell",
        )
    return False


def _unquoted(cell: bytes) -> bytes:
    inner = cell.strip()[1:-1]
    if cell.strip() == b'"%b"' % inner and b'"' not in inner.replace(b'""', b""):
        return inner.replace(b'""', b'"')
    return cell


@dataclass
class Rows:
    """Reads the lines below a header, block by block."""

    separator: bytes
    header: list[bytes]
    """A cell for each column."""
    line: int
    """The number of the next line."""
    spill: bool = False
    """Surplus cells join the last one."""
    remarks: list[int] = field(default_factory=list)
    """The lines that were passed over as comments, but look like rows of numbers."""
    _full_rows: int = 0
    _short_rows: int = 0

    def read(self, blocks: Iterator[bytes], places: Sequence[int]) -> Iterator[pl.DataFrame]:
        """The columns at these places, each named by its place, and `line`."""
        text = next(blocks, b"")
        for block in blocks:
            # The last lines wait for the next block, into which a quoted cell may reach.
            stop = text.rfind(b"\n", 0, max(len(text) - QUOTED_BYTES, 0)) + 1
            frame, stop = self._frame(text, stop, places)
            yield frame
            text = text[stop:] + block
        ended = text.endswith(b"\n") or not text
        last_line = self.line + text.count(b"\n")
        text += b"" if ended else b"\n"
        frame, _ = self._frame(text, len(text), places)
        if not ended and len(frame) and frame["line"][-1] == last_line:
            self._refuse_cut(text[text.rfind(b"\n", 0, -1) + 1 :], last_line)
        yield frame

    def _frame(self, text: bytes, stop: int, places: Sequence[int]) -> tuple[pl.DataFrame, int]:
        """The rows that start before `stop`, and where they end."""
        plain, lines, stop = self._made_plain(text, stop)
        if not len(lines):
            schema = {str(place): pl.String for place in places} | {"line": pl.Int64}
            return pl.DataFrame(schema=schema), stop
        # Our own first line, so that the count of columns never depends on the data.
        names = EXACT.join(b"%d" % place for place in range(len(self.header)))
        breaks = b"\r" in plain
        frame = pl.read_csv(
            b"%b\n%b" % (names, plain),
            separator=EXACT.decode(),
            quote_char=None,
            infer_schema=False,
            columns=[str(place) for place in places],
        )
        if breaks:
            frame = frame.select(pl.all().str.replace_all("\r", "\n", literal=True))
        return frame.select(*map(str, places), line=pl.Series(lines)), stop

    def _made_plain(self, text: bytes, stop: int) -> tuple[bytes, Numbers, int]:
        """One line of `EXACT` cells for each row, the rows' line numbers, and where they end."""
        part = text[:stop]
        if not part.strip():
            self.line += part.count(b"\n")
            return b"", np.empty(0, np.int64), stop
        if simple := self.separator not in (EXACT, b" ") and _only_wraps(part, self.separator):
            text = part = part.replace(b'"', b"")
        starts, odd = self._odd_lines(part)
        check_spread(int((np.diff(starts) > 1).sum()) * len(self.header), len(part))
        exact = part.replace(self.separator, EXACT)
        kept = np.ones(len(starts) - 1, bool)
        pieces, done, rewritten = [], 0, 0
        for index, start in zip(odd.tolist(), starts[odd].tolist(), strict=True):
            if start < done:
                continue
            pieces.append(exact[done:start])
            cells, done = self._row(text, start, self.line + index)
            kept[index : index + text.count(b"\n", start, done)] = False
            if cells:
                kept[index] = True
                rewritten += 1
                pieces.append(EXACT.join(cells).replace(b"\n", b"\r") + b"\n")
        pieces.append(exact[done:])
        lines = np.flatnonzero(kept) + self.line
        self._full_rows += len(lines) - rewritten
        self.line += len(kept) + text.count(b"\n", len(part), done)
        return b"".join(pieces), lines, stop if simple else max(stop, done)

    def _odd_lines(self, part: bytes) -> tuple[Numbers, Numbers]:
        """Where each line starts and the last one ends, and which lines need a closer look."""
        codes = np.frombuffer(part, np.uint8)
        starts = np.append(0, np.flatnonzero(codes == _LF) + 1)
        marks = np.diff(np.searchsorted(np.flatnonzero(codes == self.separator[0]), starts))
        odd = (marks != len(self.header) - 1) | _STARTS_ODDLY[codes[starts[:-1]]]
        if b'"' in part:
            odd[np.searchsorted(starts, np.flatnonzero(codes == _QUOTE), "right") - 1] = True
        # The header may come again where files were joined.
        header = self.separator.join(self.header)
        for index in np.flatnonzero(np.diff(starts) == len(header) + 1).tolist():
            odd[index] |= part.startswith(header, starts[index])
        if self.separator == b" " and any(gap in part for gap in (b"  ", b" \n", b"\t")):
            odd[:] = True
        return starts, np.flatnonzero(odd)

    def _row(self, text: bytes, at: int, number: int) -> tuple[list[bytes], int]:
        """As many cells as the header has, or none for a line that is no row."""
        end, width = text.index(b"\n", at), len(self.header)
        line = text[at:end]
        alone = width > 1 and self.separator not in line.rstrip(self.separator)
        if is_blank(line) or _REMARK.match(line) or (alone and line.startswith(b"#")):
            if self._is_like_row(line):
                self.remarks.append(number)
            return [], end + 1
        try:
            cells, end = split_record(text, at, self.separator, width)
        except FormatError as error:
            raise FormatError(f"on line {number}, {error.cause}", error.remedy) from None
        if surplus := [cell for cell in cells[width:] if cell.strip()]:
            if not self.spill:
                cause = f"line {number} has more cells than there are headings"
                raise FormatError(cause, _QUOTE_CELLS)
            cells[width - 1] = b";".join([cells[width - 1], *surplus])
        if len(cells) < width and self.separator == b" ":
            raise FormatError(
                f"line {number} has {len(cells)} cells under {width} headings, and spaces "
                "do not show which are empty",
                "Write NA in empty cells, or separate the cells with tabs",
            )
        self._short_rows += len(cells) < width
        self._full_rows += len(cells) >= width
        cells = cells[:width] + [b""] * (width - len(cells))
        return [] if cells == self.header else cells, end

    def _is_like_row(self, comment: bytes) -> bool:
        _, *cells = comment.split(self.separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        # Between spaces, any sentence has many cells.
        whole = len(cells) + 1 >= len(self.header) and self.separator != b" "
        return numbers > 0 and (whole or 2 * numbers >= len(self.header) - 1)

    def _refuse_cut(self, line: bytes, number: int) -> None:
        """A last line without its end is common. It was cut off if it alone lacks cells."""
        cells, _ = split_record(line, 0, self.separator, len(self.header))
        short = len(cells) < len(self.header) and self._short_rows == 1
        if short and self._full_rows >= _ROWS_TO_TRUST:
            remedy = f"{COPY_AGAIN}; if it is whole, end its last line with a line break"
            raise FormatError(f"it seems cut off within line {number}", remedy)


def _only_wraps(part: bytes, separator: bytes) -> bool:
    """Whether there are quotes, and all are around cells that would do without them."""
    if b'"' not in part:
        return False
    codes = np.frombuffer(part, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    if len(quotes) % 2:
        return False
    bounds = np.append(-1, np.flatnonzero((codes == separator[0]) | (codes == _LF)))
    after = np.searchsorted(bounds, quotes[::2])
    return bool(
        ((bounds[after - 1] == quotes[::2] - 1) & (bounds[after] == quotes[1::2] + 1)).all()
    )
