"""Loaded identifications: those that are used, and why each of the others is not."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from isotrace.core.tables import IDENTIFICATIONS

DROPPED = pl.Schema({**IDENTIFICATIONS, "file": pl.String(), "reason": pl.String()})

_ORDER = ["run", "rt_s", "scan", "peptide", "charge", "q_value", "decoy", "protein"]


@dataclass(frozen=True, eq=False)
class Identifications:
    rows: pl.DataFrame = field(repr=False)
    """Every match as read, with the index of its `file`, and its `problem` if it is left out."""
    sources: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]

    @cached_property
    def table(self) -> pl.DataFrame:
        """In the schema IDENTIFICATIONS. Decoys that pass the targets' cut are among them."""
        kept = self.rows.filter(pl.col("problem").is_null()).with_columns(pl.col("charge").abs())
        return kept.select(IDENTIFICATIONS.names()).sort(_ORDER, nulls_last=True)

    @cached_property
    def dropped(self) -> pl.DataFrame:
        """In the schema DROPPED. With `table`, it accounts for every row of every file."""
        names = pl.Series([source["file"] for source in self.sources])
        rows = self.rows.filter(pl.col("problem").is_not_null())
        return rows.with_columns(
            run=pl.coalesce("run", "named"),
            peptide=pl.coalesce("peptide", "written"),
            file=names.gather(rows["file"]),
            reason="problem",
        ).select(DROPPED.names())

    @property
    def summary(self) -> dict[str, Any]:
        decoys = int(self.table["decoy"].sum())
        return {
            "psms": len(self.rows),
            "kept": len(self.table) - decoys,
            "kept_decoys": decoys,
            "dropped": dict(sorted(self.dropped["reason"].value_counts().iter_rows())),
            "files": list(self.sources),
        }
