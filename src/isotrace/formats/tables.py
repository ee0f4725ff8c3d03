"""Writing result tables, as text for people and as Parquet for programs."""

from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.formats.atomic import write_whole

# Text shows what the instrument can tell. Other numbers get the 7 digits of a 32-bit float.
_DECIMALS = {"mz": 6, "mass": 6, "rt_s": 3, "rt_start_s": 3, "rt_end_s": 3, "fwhm_s": 2}
_FORMULA_START = "=+-@\t\r"
_ROWS_PER_WRITE = 100_000


def write_table(table: pl.DataFrame, path: str | PathLike[str]) -> None:
    """Write Parquet or CSV if the name ends so, and otherwise tab-separated text."""
    suffix = Path(path).suffix.lower()
    with write_whole(path) as handle:
        if suffix == ".parquet":
            table.rechunk().write_parquet(handle)
            return
        shown = table.select(
            _as_shown(index, *column) for index, column in enumerate(table.schema.items())
        )
        # We do the writing: Polars would report a full disk without saying so.
        for first in range(0, max(len(shown), 1), _ROWS_PER_WRITE):
            text = shown.slice(first, _ROWS_PER_WRITE).write_csv(
                separator="," if suffix == ".csv" else "\t", include_header=first == 0
            )
            handle.write(text.encode())


def _as_shown(index: int, name: str, dtype: pl.DataType) -> pl.Expr:
    column = pl.nth(index)  # by position, as Polars reads some names as patterns
    if dtype == pl.String:
        # A leading apostrophe keeps a spreadsheet from running the text as a formula.
        risky = column.str.slice(0, 1).is_in(list(_FORMULA_START))
        column = pl.when(risky).then("'" + column).otherwise(column)
    elif dtype == pl.Float64 and name in _DECIMALS:
        column = column.round(_DECIMALS[name])
    elif dtype == pl.Float64:
        column = column.cast(pl.Float32)
    return column.alias(f"'{name}" if name.startswith(tuple(_FORMULA_START)) else name)
