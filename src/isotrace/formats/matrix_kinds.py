"""What a matrix shows of itself besides its numbers: who wrote it, and how it heads its runs."""

import json
import re
from contextlib import suppress
from pathlib import Path

import polars as pl

from isotrace.core.tables import MATRIX_LEADING
from isotrace.formats.table_numbers import NO_NUMBER
from isotrace.formats.table_reader import Table, heading_key

_PEPTIDES = ["peptide", "protein", "group", "ions"]
_PROTEINS = ["protein", "peptides", "ions"]
_RATIOS = ["id", *MATRIX_LEADING.names()[1:]]
OWN_COLUMNS = frozenset({*MATRIX_LEADING, *_PEPTIDES, *_PROTEINS, *_RATIOS})
_NAMED_RATIOS = re.compile(r"(^|[_-])ratios(_medium)?\.", re.IGNORECASE)

# Those of FragPipe, FlashLFQ and MetaMorpheus, and of extracts of MaxQuant's tables.
_AROUND_RUNS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.+)[ ._]MaxLFQ[ ._]Intensity",
        r"LFQ[ ._]intensity[ ._](.+)",
        r"(.+)[ ._]Intensity",
        r"Intensity[ ._](.+)",
    )
)
_MOST_HEAD_ROWS = 10
_CLASS_ROWS = ("label", "class", "group", "condition")


def is_own(table: Table) -> bool:
    """The tables that isotrace writes are never logarithms."""
    layouts = (MATRIX_LEADING.names(), _RATIOS, _PEPTIDES, _PROTEINS)
    return any(table.headings[: len(names)] == names for names in layouts)


def holds_own_ratios(table: Table) -> bool:
    """Peptides and proteins look alike with and without a label, but their folder tells."""
    first = table.headings[0]
    if table.headings[: len(_RATIOS)] == _RATIOS:
        return True
    if first in MATRIX_LEADING and _NAMED_RATIOS.search(table.path.name):
        return True
    return is_own(table) and first != "ion" and _is_of_labelled_run(table.path)


def _is_of_labelled_run(path: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        files = json.loads(path.with_name("manifest.json").read_bytes())["files"]
        return path.name in files and "pair_ratios.parquet" in files
    return False


def by_bare_names(headings: list[str]) -> list[dict[str, str]]:
    """Sets of columns such as `Intensity_a` or `a Intensity` under the name `a`, the best first."""
    offers = (
        {found[1]: heading for heading in headings if (found := pattern.fullmatch(heading))}
        for pattern in _AROUND_RUNS
    )
    return [offer for offer in offers if offer]


def head_rows(table: Table, used: list[str]) -> int:
    """How many of the first rows continue the header, with units or the samples' classes."""
    ids = table.cells.to_series(0).head(_MOST_HEAD_ROWS)
    columns = [table.cells.get_column(name).head(_MOST_HEAD_ROWS) for name in used]
    for row, (name, *cells) in enumerate(zip(ids, *columns, strict=True)):
        written = [cell for cell in cells if cell and cell.casefold() not in NO_NUMBER]
        # A lone word is rather a slip among missing values, and is left to be reported.
        words = len(written) == len(cells) and not any(map(_starts_as_number, written))
        key = heading_key(name or "")
        if not (words or (key in _CLASS_ROWS and row == 0) or (not key and not written)):
            return row
    return 0


def without_head_rows(table: Table, count: int) -> Table:
    """The rows keep the numbers of their lines, for messages."""
    lines = table.origin.lines
    lines = pl.int_range(2, len(table.cells) + 2, eager=True) if lines is None else lines
    return Table(table.path, table.cells[count:], table.origin._replace(lines=lines[count:]))


def _starts_as_number(cell: str) -> bool:
    return re.match(r"['\s]*[-+\u2212]?([.,]?\d|inf|\u221e)", cell, re.IGNORECASE) is not None
