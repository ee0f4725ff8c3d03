"""A table's header: where it is among titles and comments, what separates its cells, and the
headings that people give to our columns.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.tables.numbers import NO_NUMBER
from isotrace.formats.tables.records import MOST_COLUMNS, is_blank, split_record

SEPARATORS = (b"\t", b";", b",", b"|", b" ")

_LINES_TO_JUDGE = 100
_COMMENTS_TO_JUDGE = 5
_BYTES_TO_JUDGE = 1 << 19
_FEWEST_LINES = 5
_LINE = re.compile(rb"[^\n]+")
_DECLARED = re.compile(rb'"?sep=(.)"?[\t;,]*\n')
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*+|[.,]\d++)(?:[eE][-+]?\d+)?")

_SYNONYMS = {
    "run": ("run name", "raw file", "raw file name", "file", "file name", "data file", "ms run"),
    "sample": ("sample name", "sample id"),
    "condition": ("group", "treatment"),
    "fraction": ("fraction number", "fraction no"),
    "peptide": ("proforma", "peptidoform", "modified sequence", "modified peptide",
                "peptide sequence", "sequence"),
    "protein": ("proteins", "protein id", "protein ids", "accession", "protein accession"),
    "mz": ("monoisotopic m/z", "precursor m/z", "mass to charge", "m/z (Th)", "m/z (Da)"),
    "charge": ("z", "charge state", "precursor charge"),
    "intensity": ("abundance", "area", "peak area"),
    "q_value": ("q", "qval", "fdr"),
    "decoy": ("is decoy", "reverse"),
    "scan": ("scan number", "scan no", "scan nr"),
}  # fmt: skip
"""Other headings of our columns, the likeliest first. Letter case and punctuation do not count."""

TIME_WORDS = ("rt", "retention time", "ret time", "apex rt", "rt apex", "time")
SECONDS_IN = {
    "s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0,
    "min": 60.0, "mins": 60.0, "minute": 60.0, "minutes": 60.0,
    "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3,
    "h": 3600.0, "hours": 3600.0,
}  # fmt: skip


class Layout(NamedTuple):
    separator: bytes
    header: list[bytes]
    """A cell for each column, empty for one without a heading."""
    end: int
    """Where the rows begin."""
    known: int
    """How many of the expected headings it has."""


def find_layout(
    text: bytes,
    expected: Collection[str],
    separators: Sequence[bytes] = SEPARATORS,
    *,
    spill: bool = False,
) -> Layout | None:
    """The line with most of the `expected` heading keys, or else the one that tops the rows.

    None if the text is empty.
    """
    declared = _DECLARED.match(text)
    if declared and declared[1] in separators:
        separators = [declared[1]]
    starts = _line_starts(text, declared.end() if declared else 0)
    readings = {one: _records(text, starts, one, expected) for one in separators}
    if not any(readings.values()):
        return None
    known, separator, place = _by_headings(readings, expected) or _by_shape(readings)
    header, *below = readings[separator][place:]
    if len(header.raw) > MOST_COLUMNS:
        raise limits.exceeded("it has more columns", f"{MOST_COLUMNS:,}")
    rows = [record for record in below if not record.comment]
    # Where rows may spill past the last heading, only R's quotes tell of row names.
    spills = spill and not text.startswith(b'"', header.start)
    cells = [b""] * (not spills and _has_row_names(text, header, rows, separator)) + header.raw
    return Layout(separator, cells, header.end, known)


def heading_key(heading: str) -> str:
    """`RT (min)`, `rt_min` and `rtMin` are one heading."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def usual_headings(name: str) -> tuple[str, ...]:
    """A column's name, and then its synonyms."""
    if name == "rt_s":
        return (*timed_headings(TIME_WORDS), *TIME_WORDS)
    return (name, *_SYNONYMS.get(name, ()))


def timed_headings(words: Iterable[str]) -> dict[str, float]:
    """Each of the words with each unit, and the seconds in that unit."""
    return {
        f"{word}{joint}{unit}": seconds
        for word in words
        for joint in ("_", " in ")
        for unit, seconds in SECONDS_IN.items()
    }


class _Record(NamedTuple):
    start: int
    end: int
    raw: list[bytes]
    cells: list[str]
    comment: bool
    tabbed: bool

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def extent(self) -> int:
        return next((len(self.cells) - n for n, cell in enumerate(self.cells[::-1]) if cell), 0)


Readings = dict[bytes, list[_Record]]
"""The first lines, as each separator splits them."""


def _line_starts(text: bytes, at: int) -> list[int]:
    """Of the first lines that hold anything. Only the last of a run of comments may be a header."""
    starts: list[int] = []
    comments: list[int] = []
    size = 0
    for line in _LINE.finditer(text, at):
        if line[0].startswith(b"#"):
            comments = [*comments, line.start()][-_COMMENTS_TO_JUDGE:]
        elif not is_blank(line[0]):
            starts += [*comments, line.start()]
            comments, size = [], size + len(line[0])
            enough = size > _BYTES_TO_JUDGE and len(starts) >= _FEWEST_LINES
            if enough or len(starts) >= _LINES_TO_JUDGE:
                break
    return starts + comments


def _records(
    text: bytes, starts: list[int], separator: bytes, expected: Collection[str]
) -> list[_Record]:
    records, end = [], 0
    for start in starts:
        if start < end:
            continue
        comment = text.startswith((b"#", b'"# '), start)
        raw, end = split_record(text, start + 2 * text.startswith(b"# ", start), separator)
        raw = raw[: MOST_COLUMNS + 1]
        if separator == b" " and not any(map(_is_number, map(bytes.decode, raw))):
            raw = _glued(raw, expected)
        cells = [cell.decode().strip() for cell in raw]
        if any(cells):
            records.append(_Record(start, end, raw, cells, comment, b"\t" in text[start:end]))
    return records


def _glued(words: list[bytes], expected: Collection[str]) -> list[bytes]:
    """Between spaces, `Retention time (min)` is still one heading."""
    cells = words[:1]
    for word in words[1:]:
        joined = b"%b %b" % (cells[-1], word)
        whole, *halves = (heading_key(one.decode()) for one in (joined, cells[-1], word))
        one_name = whole in expected and not all(half in expected for half in halves)
        if one_name or word.startswith((b"(", b"[")):
            cells[-1] = joined
        else:
            cells.append(word)
    return cells


def _by_headings(readings: Readings, expected: Collection[str]) -> tuple[int, bytes, int] | None:
    """How many headings are known, the separator and the header's place. The first line wins."""
    ranks = {}
    for separator, records in readings.items() if expected else ():
        for place, record in enumerate(records):
            words = [cell for cell in record.cells if cell and not _is_number(cell)]
            known = len({key for key in map(heading_key, words) if key in expected})
            if not known or (separator == b" " and not _spaces_separate(records[place:])):
                continue
            if record.comment and not _tops(record, records[place + 1 :]):
                continue
            # A row of measurements is no header, whatever its first cell says.
            measured = known == 1 and len(words) < record.filled and _is_data(record)
            if measured and place and _tops(records[place - 1], [record]):
                continue
            sure = known > 1 or not record.comment
            rank = (sure, known, not record.comment, separator != b" ", len(words))
            ranks[known, separator, place] = rank
    return max(ranks, key=ranks.__getitem__, default=None)


def _tops(record: _Record, below: list[_Record]) -> bool:
    """Whether a line has a heading for each cell of the next."""
    return not below or record.filled >= max(below[0].extent - 1, min(below[0].extent, 2))


def _spaces_separate(records: list[_Record]) -> bool:
    """A title has spaces too, so the rows must have as many words as their header."""
    header, *rows = (record for record in records if not record.comment or record is records[0])
    widths = [len(row.cells) - len(header.cells) for row in rows]
    words = [cell for line in (header, *rows[:1]) for cell in line.cells if not _is_number(cell)]
    alike = max(widths.count(0), widths.count(1))
    return 2 * alike > len(widths) and not header.tabbed and not re.search("[;,]", "".join(words))


def _by_shape(readings: Readings) -> tuple[int, bytes, int]:
    """The separator that explains the most lines, and the place of its header."""
    if spaced := readings.get(b" "):
        # Titles cannot be wider than rows that leave no cell out.
        widest = max(len(record.cells) for record in spaced[len(spaced) // 2 :])
        titles = [place for place, record in enumerate(spaced) if len(record.cells) > widest]
        readings[b" "] = spaced[titles[-1] + 1 :] if titles else spaced
    places = {one: _top_of_rows(records) for one, records in readings.items() if records}

    def explained(separator: bytes) -> float:
        header, *below = records = readings[separator][places[separator] :]
        widths = [len(record.cells) for record in below if not record.comment]
        if separator == b" " and (len(header.cells) < 2 or not _spaces_separate(records)):
            return -1
        if len(header.cells) < 2:
            return 0
        # Tabs are seldom there by chance, and a header of numbers is seldom the header.
        split = sum(1 if width > 1 else -1 for width in widths)
        return split + (0.5 if _is_data(header) else 1) + (separator == b"\t")

    separator = max(places, key=explained)
    return 0, separator, places[separator]


def _top_of_rows(records: list[_Record]) -> int:
    """The line with the most different cells above the first row of numbers."""
    lines = [record for record in records if not record.comment] or records
    rows = lines[len(lines) // 2 :]
    usual = Counter(row.extent for row in rows).most_common(1)[0][0]
    fullest = max(row.filled for row in rows)
    wide = [
        place
        for place, record in enumerate(records)
        if (not record.comment or _is_last_comment(records, place))
        and (2 * record.filled > fullest or record.extent >= usual)
    ]
    for count, (above, record) in enumerate(pairwise(records[place] for place in wide), 1):
        spanned = above.extent >= usual or above.extent + 1 == usual <= record.extent
        if spanned and _is_data(record):
            return max(wide[:count], key=lambda place: _variety(records[place]))
    return wide[0] if wide else 0


def _is_last_comment(records: list[_Record], place: int) -> bool:
    """NumPy and others write the header as a comment, right above the numbers."""
    if place + 1 == len(records) or records[place + 1].comment:
        return False
    comment, row = records[place : place + 2]
    measured = any(_is_number(cell) and not cell.isdigit() for cell in row.cells)
    return measured and _is_data(row) and comment.filled == len(row.cells)


def _variety(record: _Record) -> int:
    return len(set(record.cells) - {""}) + (not record.cells[0])


def _is_data(record: _Record) -> bool:
    values = [cell for cell in record.cells[len(record.cells) > 1 :] if cell]
    numbers = sum(_is_number(cell) or cell.casefold() in NO_NUMBER for cell in values)
    return 3 * numbers >= len(values) > 0


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _has_row_names(text: bytes, header: _Record, rows: list[_Record], separator: bytes) -> bool:
    """R writes no heading above its row names. A stray separator must not pass for that."""
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    names, last = [row.cells[0] for row in rows], [row.cells[-1] for row in rows]
    if not any(last) or not all(names):
        return False
    quoted = all(text.startswith(b'"', row.start) for row in rows)
    pointed = any("." in cell and _is_number(cell) for row in rows for cell in row.cells[1:])
    if separator == b"," and not pointed and any(cell.isdigit() for cell in last):
        if quoted:
            raise FormatError(
                "its rows have one cell more than its header: row names, or a decimal comma",
                "Give the first column a heading, or write numbers with a decimal point",
            )
        return False
    counted = names == [str(number) for number in range(1, len(names) + 1)]
    named = all(name.isdigit() or not _is_number(name) for name in names)
    return quoted or counted or (named and all(map(_is_data, rows)))
