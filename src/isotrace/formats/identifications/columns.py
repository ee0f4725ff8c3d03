"""Columns that may be absent, and the ways that files refer to spectra."""

import re
from pathlib import Path

import polars as pl

from isotrace.core.errors import InputError
from isotrace.formats.identifications.matches import EXPORT_AGAIN
from isotrace.formats.table_reader import Table

# A native id, a spectrum title, or `run.first.last.charge`.
_SCAN = r"(?i)\bscan(?:id|s| number)?\s?[=:]\s?(\d{1,12})\b|\.(\d{1,12})\.\d+\.\d*(?:\.dta|\s|$)"
_NATIVE_ID = r"^(?:\w+=\S+ ?)+$"


def texts(table: Table, *names: str) -> pl.Series | None:
    return table.texts(heading) if (heading := table.find(*names)) else None


def numbers(table: Table, *names: str) -> pl.Series | None:
    return table.numbers(heading) if (heading := table.find(*names)) else None


def integers(table: Table, *names: str) -> pl.Series | None:
    return table.integers(heading) if (heading := table.find(*names)) else None


def flags(table: Table, *names: str) -> pl.Series | None:
    return table.flags(heading) if (heading := table.find(*names)) else None


def filled(table: Table, *names: str) -> pl.Series | None:
    """Row by row, the first of these columns that has a value."""
    found = [column for name in names if (column := texts(table, name)) is not None]
    return pl.select(pl.coalesce(found)).to_series() if found else None


def spectrum_columns(reference: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The scan number and the native id in each reference, where it has them."""
    found = reference.str.extract_groups(_SCAN).struct.unnest()
    alone = reference.str.extract(r"^(\d{1,12})$")
    scan = pl.select(pl.coalesce(*found, alone)).to_series().cast(pl.Int64)
    return scan, pl.select(pl.when(reference.str.contains(_NATIVE_ID)).then(reference)).to_series()


def is_peak_list(location: str | None) -> bool:
    """A position in such a file is not a position in the run."""
    return not re.search(r"\.(mzml|mzxml)(\.gz)?$", location or "", re.IGNORECASE)


def table_of_lines(path: Path, lines: list[str], *, open_end: bool = False) -> Table:
    """From a header and rows that a program wrote with tabs.

    With `open_end`, the last column takes all further cells of its row.
    """
    headings = [heading.strip() for heading in lines[0].rstrip("\t ").split("\t")]
    if len(set(headings)) < len(headings):
        raise InputError(path, "two of its columns have the same heading", EXPORT_AGAIN)
    rows = pl.Series(lines[1:], dtype=pl.String)
    widths = rows.str.count_matches("\t", literal=True) + 1
    used = rows.str.strip_chars_end("\t ").str.count_matches("\t", literal=True) + 1
    wrong = (widths < len(headings)) | ((used > len(headings)) & (not open_end))
    for row in wrong.arg_true():
        cause = f"a row has {widths[row]} cells under {len(headings)} headings: {rows[row][:60]!r}"
        raise InputError(path, cause, f"It may be cut off or damaged. {EXPORT_AGAIN}")
    cells = rows.str.splitn("\t", len(headings)).struct.unnest()
    cleaned = [column.str.strip_chars().replace(["", "null"], None) for column in cells]
    return Table(path, pl.DataFrame(dict(zip(headings, cleaned, strict=True))))
