"""Which runs the design lets be linked: those of one match group, in fractions close by."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

WHOLE = math.nan
"""The fraction of a run that is not fractionated. No comparison finds it too far from another."""


class Place(NamedTuple):
    """Where a run stands in the design."""

    match_group: str = ""
    fraction: int | None = None

    @property
    def position(self) -> float:
        return WHOLE if self.fraction is None else self.fraction

    def borders(self, other: "Place", reach: int) -> bool:
        distant = abs(self.position - other.position) > reach
        return self.match_group == other.match_group and not distant


def places_of(runs: Iterable[str], design: pl.DataFrame | None) -> dict[str, Place]:
    """Runs without a match group, or that the design lacks, form a match group of their own."""
    rows = {} if design is None else {row["run"]: row for row in design.iter_rows(named=True)}
    return {
        run: Place(rows.get(run, {}).get("match_group") or "", rows.get(run, {}).get("fraction"))
        for run in runs
    }
