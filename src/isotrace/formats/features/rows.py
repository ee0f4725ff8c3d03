"""What every table of features or pairs is turned into."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from isotrace.core.run import Channel
from isotrace.formats.tables.reader import Table

RATIOS = ("ratio", "ratio_medium")
BOUNDS = ("ratio_below", "ratio_above")

# A row without a `feature` is an identification that has no peak.
MEASURES = pl.Schema(
    {
        "run": pl.String(),
        "feature": pl.Int64(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "fwhm_s": pl.Float64(),
        "intensity": pl.Float64(),
        "score": pl.Float64(),
        "channel": pl.String(),
        "label_state": pl.String(),
        "pair": pl.Int64(),
        "mass_shift": pl.Float64(),
        **dict.fromkeys((*RATIOS, *BOUNDS), pl.Float64()),
        "peptide": pl.String(),
        "protein": pl.String(),
        "peptide_mz": pl.Float64(),
        "q_value": pl.Float64(),
        "decoy": pl.Boolean(),
        "earlier_transfer": pl.String(),
        "sample": pl.String(),
        "fraction": pl.Int64(),
    }
)


@dataclass(frozen=True, eq=False)
class MeasureTable:
    path: Path
    format: str
    rows: pl.DataFrame
    """In `MEASURES`. `earlier_transfer` is the peptide that the table's writer had transferred."""
    columns: dict[str, str] = field(default_factory=dict)
    """The heading that was read for each name."""
    warnings: list[str] = field(default_factory=list)


def as_measures(size: int, columns: Mapping[str, pl.Series | None]) -> pl.DataFrame:
    """Columns that are absent are empty."""
    rows = pl.DataFrame(
        pl.Series(name, dtype=dtype).extend_constant(None, size)
        if (column := columns.get(name)) is None
        else column.alias(name).cast(dtype)
        for name, dtype in MEASURES.items()
    )
    return rows.with_columns(
        pl.col("channel").fill_null(Channel().label), pl.col("decoy").fill_null(False)
    )


def refuse(table: Table, broken: pl.Series, cause: str, remedy: str = "Correct it") -> None:
    """Name the first line for which `broken` is true."""
    for row in broken.arg_true().head(1):
        raise table.fault(row, cause, remedy)


def positive(values: pl.Series) -> pl.Series:
    """Programs write zero, or infinity, for what they did not measure."""
    return values.alias("").set(~((values > 0) & values.is_finite()).fill_null(False), None)
