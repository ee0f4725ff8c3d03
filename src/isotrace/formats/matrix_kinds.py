"""What a matrix shows of itself: who wrote it, how it heads its runs, and its scale."""

import json
import re
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import InputError
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.formats.tables.headings import heading_key
from isotrace.formats.tables.numbers import NO_NUMBER
from isotrace.formats.tables.reader import Table

# What a matrix shows of itself besides its numbers: who wrote it, and how it heads its runs.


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


# The quantities in MaxQuant's peptides.txt and proteinGroups.txt.


ID_HEADINGS = ("Sequence", "Protein IDs")
_NO_RATIOS = "normalized|variability|count|iso.count|type|localized|nmods|unmod|significance"
_PREFIXES = {
    "ratio": rf"Ratio H/L (?!(?:{_NO_RATIOS})\b)",
    "lfq": r"LFQ intensity ",
    "intensity": r"Intensity ",
    "ibaq": r"iBAQ (?!peptides$)",
}
_MARKS = {
    "reverse": ("Reverse", "Decoy"),
    "contaminant": ("Potential contaminant", "Contaminant"),
    "identified only by site": ("Only identified by site",),
}


def is_maxquant(table: Table) -> bool:
    """Also its tables of sites, and tables whose columns were cut down or moved."""
    has_id = table.find(*ID_HEADINGS) == table.headings[0]
    marked = table.find("Reverse", "Potential contaminant", "Only identified by site")
    return bool(has_id or marked) and any(_columns(table, quantity) for quantity in _PREFIXES)


def is_ratio(heading: str) -> bool:
    return heading.casefold().startswith(("ratio ", "ratio."))


def offers(table: Table, quantity: str | None) -> list[dict[str, str]]:
    """Sets of columns, the best first: each by experiment, and then by its full headings."""
    order = list(_PREFIXES)
    if table.find("Sequence"):
        order.remove("lfq")
        order.append("lfq")  # LFQ is a method for proteins
    found = {name: columns for name in order if (columns := _columns(table, name))}
    if quantity and quantity not in found:
        cause = f"it has no columns of the quantity '{quantity}'"
        raise InputError(table.path, cause, f"Choose {' or '.join(found)}")
    chosen = [found[quantity]] if quantity else list(found.values())
    return [chosen[0], *({name: name for name in columns.values()} for columns in chosen)]


def rows_to_keep(table: Table, keep_contaminants: bool) -> tuple[pl.Series, list[str]]:
    """A mask, and a note on what it drops."""
    keep, counts = pl.repeat(True, len(table.cells), eager=True), []
    for kind, names in _MARKS.items():
        heading = table.find(*names)
        if heading and not (keep_contaminants and kind == "contaminant"):
            marked = table.flags(heading) & keep
            counts += [f"{marked.sum()} {kind}"] if marked.any() else []
            keep &= ~marked
    return keep, [f"Rows left out: {', '.join(counts)}."] if counts else []


def _columns(table: Table, quantity: str) -> dict[str, str]:
    # R turns spaces and slashes into points. `___2` is a site's share in doubly modified peptides.
    prefix = re.sub("[ /]", r"[ ./]", _PREFIXES[quantity])
    pattern = re.compile(rf"{prefix}(.+)(?<!___\d)", re.IGNORECASE)
    return {found[1]: name for name in table.headings if (found := pattern.fullmatch(name))}


# Whether a matrix holds intensities or their logarithms, and what its zeros mean.


_BASES = {"log2": 2.0, "log10": 10.0, "ln": np.e}
_LARGEST_LOG2 = 64.0
_GAP_ABOVE_ZERO_LOG2 = 3.0
_CLEAR_OF_ZERO_QUANTILE = 0.01
_NEGATIVE_SHARE_OF_LOGS = 0.01


def to_linear(
    values: Floats | Floats32, scale: str | None, source: str | PathLike[str], ratios: bool
) -> list[str]:
    """Make the values linear where they are, with NaN for the missing, and return warnings."""
    for column in values.T:
        column[np.isinf(column)] = np.nan
    if not any(np.nan_to_num(column).any() for column in values.T):
        raise InputError(source, "the design's columns hold no values", "Check the file")
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if scale in (None, "linear"):
        negative = sum(int((column < 0).sum()) for column in values.T)
        if scale is None and _look_like_logs(values, high, negative, ratios):
            raise InputError(
                source,
                f"its values lie between {low:.3g} and {high:.3g}, and look like logarithms",
                "Give --scale log2, log10 or ln; or, if they are not, --scale linear or --ratios",
            )
        for column in values.T:
            column[column <= 0] = np.nan
        return [f"{negative:,} negative values are taken as missing."] if negative else []
    if scale not in _BASES:
        raise InputError("scale", f"'{scale}' is not known", f"Use linear, {', '.join(_BASES)}")
    in_log2 = np.log2(_BASES[scale])
    if max(high, -low) * in_log2 > _LARGEST_LOG2:
        cause = (
            f"its values reach {max(high, low, key=abs):.3g}, which cannot be a {scale} intensity"
        )
        raise InputError(source, cause, "Give --scale linear, or the right base")
    # A logarithm of 0 among ones near 20 stands for a value that is missing.
    lowest = min(map(_lowest_besides_zero, values.T)) * in_log2
    zeros = 0
    for column in values.T:
        if not ratios and lowest > _GAP_ABOVE_ZERO_LOG2:
            zeros += int((column == 0).sum())
            column[column == 0] = np.nan
        column[:] = np.exp2(column * in_log2)
    return [f"{zeros:,} zeros among the logarithms are taken as missing."] if zeros else []


def _look_like_logs(values: Floats | Floats32, high: float, negative: int, ratios: bool) -> bool:
    if high > _LARGEST_LOG2:
        return False
    if negative > _NEGATIVE_SHARE_OF_LOGS * np.isfinite(values).sum():
        return True
    # Shares of a total stay below 1, and counts are whole.
    return not ratios and high > 1 and any((column % 1 > 0).any() for column in values.T)


def _lowest_besides_zero(column: Floats | Floats32) -> float:
    others = column[np.isfinite(column) & (column != 0)]
    return float(np.quantile(others, _CLEAR_OF_ZERO_QUANTILE)) if len(others) else np.inf
