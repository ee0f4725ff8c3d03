"""Which features coincide in m/z and time: with other features, and with identifications."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.masses import CARBON_13_STEP
from isotrace.core.arrays import Floats, Ints, take
from isotrace.core.grouping import pairs_between

SLACK_S = 5.0
ASSUMED_HALF_WIDTH_S = 30.0
_ROWS_PER_BATCH = 20_000

CONFIRMED, CONTRADICTED = "confirmed", "contradicted"


class Spans(NamedTuple):
    mz: Floats
    charge: Ints
    start_s: Floats
    end_s: Floats


def compare_with_ids(claims: pl.DataFrame, ids: pl.DataFrame, ppm: float) -> pl.Series:
    """For each feature: confirmed, contradicted or null.

    An identification that no feature matches contradicts those that have its m/z at another charge,
    or lie one or two isotopes from it.
    """
    verdict = pl.Series("ms2", [None] * len(claims), pl.String)
    targets = ids.filter(~pl.col("decoy").fill_null(False)).drop_nulls(["mz", "charge", "rt_s"])
    spans = feature_spans(claims)
    for (run,), own in targets.partition_by("run", as_dict=True).items():
        rows = (claims["run"] == run).arg_true().to_numpy().astype(np.int64)
        features = take(spans, rows)
        ions = Spans(*(own[name].abs().to_numpy() for name in ("mz", "charge", "rt_s", "rt_s")))
        right, matched = same_ion(features, ions, ppm)
        missed = take(ions, np.setdiff1d(np.arange(len(own)), matched))
        wrong = [_coinciding(features, missed, ppm)[0]]
        for steps in (-1, 1, 2):
            moved = missed._replace(mz=missed.mz + steps * CARBON_13_STEP / missed.charge)
            wrong.append(same_ion(features, moved, ppm)[0])
        verdict = verdict.scatter(rows[np.unique(np.concatenate(wrong))], CONTRADICTED)
        verdict = verdict.scatter(rows[np.unique(right)], CONFIRMED)
    return verdict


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


def same_ion(these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S) -> tuple[Ints, Ints]:
    """The rows of each pair that agrees in m/z and charge, and overlaps in time."""
    one, other = _coinciding(these, those, ppm, slack_s)
    same = these.charge[one] == those.charge[other]
    return one[same], other[same]


def _coinciding(
    these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S
) -> tuple[Ints, Ints]:
    """The rows of each pair that agrees in m/z and overlaps in time, whatever the charges."""
    order = np.argsort(those.mz)
    ranked, pairs = those.mz[order], [np.empty((2, 0), np.int64)]
    known = np.flatnonzero(np.isfinite(these.mz))
    for at in range(0, len(known), _ROWS_PER_BATCH):
        rows = known[at : at + _ROWS_PER_BATCH]
        mz = these.mz[rows]
        one, other = pairs_between(mz * (1 - 1e-6 * ppm), mz * (1 + 1e-6 * ppm), ranked)
        one, other = rows[one], order[other]
        overlap = these.start_s[one] - slack_s <= those.end_s[other]
        overlap &= those.start_s[other] <= these.end_s[one] + slack_s
        pairs.append(np.array([one[overlap], other[overlap]]))
    one, other = np.concatenate(pairs, axis=1)
    return one, other
