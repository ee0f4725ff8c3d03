"""Which features lie at the same m/z and time as others."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints

SLACK_S = 5.0
ASSUMED_HALF_WIDTH_S = 30.0
_ROWS_PER_BATCH = 20_000


class Spans(NamedTuple):
    mz: Floats
    charge: Ints
    start_s: Floats
    end_s: Floats

    def take(self, rows: Ints) -> "Spans":
        return Spans._make(column[rows] for column in self)


def feature_spans(claims: pl.DataFrame) -> Spans:
    """Without any time, a feature spans the whole run. An unknown charge is 0."""
    apex = pl.col("rt_s")
    columns = claims.select(
        "mz",
        pl.col("charge").abs().fill_null(0),
        start=pl.coalesce("rt_start_s", apex - ASSUMED_HALF_WIDTH_S, -np.inf),
        end=pl.coalesce("rt_end_s", apex + ASSUMED_HALF_WIDTH_S, np.inf),
    )
    return Spans._make(column.to_numpy() for column in columns)


def coinciding(
    these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S
) -> tuple[Ints, Ints]:
    """The rows of each pair that agrees in m/z and overlaps in time, whatever the charges."""
    order = np.argsort(those.mz)
    ranked, pairs = those.mz[order], [np.empty((2, 0), np.int64)]
    known = np.flatnonzero(np.isfinite(these.mz))
    for at in range(0, len(known), _ROWS_PER_BATCH):
        rows = known[at : at + _ROWS_PER_BATCH]
        first = np.searchsorted(ranked, these.mz[rows] * (1 - 1e-6 * ppm))
        counts = np.searchsorted(ranked, these.mz[rows] * (1 + 1e-6 * ppm), "right") - first
        one = np.repeat(rows, counts)
        other = order[np.arange(len(one)) + np.repeat(first - np.cumsum(counts) + counts, counts)]
        overlap = these.start_s[one] - slack_s <= those.end_s[other]
        overlap &= those.start_s[other] <= these.end_s[one] + slack_s
        pairs.append(np.array([one[overlap], other[overlap]]))
    one, other = np.concatenate(pairs, axis=1)
    return one, other


def same_ion(these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S) -> tuple[Ints, Ints]:
    """As `coinciding`, for equal charges."""
    one, other = coinciding(these, those, ppm, slack_s)
    same = these.charge[one] == those.charge[other]
    return one[same], other[same]
