"""Columns that may be absent, and the ways that files refer to spectra."""

import re

import polars as pl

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
