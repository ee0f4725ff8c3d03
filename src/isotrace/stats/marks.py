"""Marking what rests on transferred identifications, in tables that have one column per sample."""

import polars as pl
from polars.dataframe.group_by import GroupBy

from isotrace.stats.samples import sample_names

TRANSFERRED_IN = "transferred_in"
_TRANSFERRED = pl.col("source") == "transferred"


def mark_transfers(rows: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """The rows, with the samples whose value rests on transfers alone in `transferred_in`.

    `cells` has `run`, `source` and the first column of `rows`.
    """
    key = rows.columns[0]
    borrowed = _by_sample(cells, key, design).agg(only=_TRANSFERRED.all()).filter("only")
    in_order = borrowed.sort(pl.col("sample").cast(pl.Enum(sample_names(design))))
    marks = in_order.group_by(key).agg(pl.col("sample").str.join(";").alias(TRANSFERRED_IN))
    return rows.join(marks, on=key, how="left", maintain_order="left")


def source_matrix(ions: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame) -> pl.DataFrame:
    """The twin of the matrix, for the ions that have a name or an extracted cell."""
    telling = cells.filter(pl.col("peptide").is_not_null() | pl.col("extracted"))
    ions = ions.join(telling, on="ion", how="semi", maintain_order="left")
    # Of `identified` and `transferred`, the first in the alphabet is the better evidence.
    word = pl.min("source") + pl.when(pl.all("extracted")).then(pl.lit(", extracted")).otherwise(
        pl.lit("")
    )
    marks = _by_sample(cells.join(ions, on="ion", how="semi"), "ion", design).agg(mark=word)
    of_sample, numbers = marks.partition_by("sample", as_dict=True), ions.select("ion")
    for name in sample_names(design):
        own = of_sample.get((name,), marks.clear())
        column = numbers.join(own, on="ion", how="left", maintain_order="left")["mark"]
        ions = ions.hstack([column.alias(name)])
    return ions


def _by_sample(cells: pl.DataFrame, key: str, design: pl.DataFrame) -> GroupBy:
    return cells.join(design.select("run", "sample"), on="run").group_by(key, "sample")
