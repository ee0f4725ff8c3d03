"""Writing result tables, as text for people and as Parquet for programs."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.formats.atomic import write_whole

GUARDED_TEXT = r"'*(?:\s*[-=+@]|[\t\r\n]|#[ #]|#$)"
"""How text starts that a spreadsheet would run as a formula, or a reader take for a comment.

It is written behind an apostrophe. So is such text that has apostrophes before it already, which
lets the reader take exactly one away.
"""

# Text shows what the instrument can tell. Other numbers get the 7 digits of a 32-bit float.
_MASSES = (
    "mz",
    "mass",
    "mz_light",
    "mz_medium",
    "mz_heavy",
    "predicted_mz",
    "corrected_mz",
    "corrected_mass",
)
_DECIMALS = dict.fromkeys(_MASSES, 6) | {"rt_s": 3, "rt_start_s": 3, "rt_end_s": 3, "fwhm_s": 2}
_LEAST_FLOAT32 = 1e-37
_ROWS_PER_WRITE = 100_000


def write_table(
    table: pl.DataFrame,
    path: str | PathLike[str],
    *,
    decimals: Mapping[str, int] | None = None,
    missing: str = "",
) -> None:
    """Write Parquet or CSV if the name ends so, and otherwise tab-separated text.

    In text, the columns in `decimals` keep that many, and empty cells hold `missing`.
    """
    places = _DECIMALS | dict(decimals or {})
    suffix = Path(path).suffix.lower()
    with write_whole(path) as handle:
        if suffix == ".parquet":
            table.rechunk().write_parquet(handle)
            return
        # We do the writing: Polars would report a full disk without saying so.
        for first in range(0, max(len(table), 1), _ROWS_PER_WRITE):
            columns = table.slice(first, _ROWS_PER_WRITE).get_columns()
            text = pl.DataFrame([_as_shown(column, places) for column in columns]).write_csv(
                separator="," if suffix == ".csv" else "\t",
                include_header=first == 0,
                null_value=missing,
            )
            handle.write(text.encode())


def guarded(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^({GUARDED_TEXT})", "'$1")


def _as_shown(column: pl.Series, places: Mapping[str, int]) -> pl.Series:
    # Under a plain name, as Polars reads some names as patterns.
    name, column = column.name, column.alias("value")
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        column = guarded(column.cast(pl.String))
    elif column.dtype == pl.Float64 and name in places:
        column = column.round(places[name])
    # The smallest p-values would become 0.
    elif column.dtype == pl.Float64 and not column.is_between(0, _LEAST_FLOAT32, "none").any():
        column = column.cast(pl.Float32)
    return column.alias(guarded(pl.Series([name]))[0])
