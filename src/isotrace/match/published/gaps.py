"""Matching as in Valkenborg et al. 2009: gaps in mass, then gaps in time. Nothing is aligned."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from isotrace.core import grouping
from isotrace.core.arrays import Floats, Ints
from isotrace.match.align.points import FeatureIndex
from isotrace.match.ions.linking import Matched, check_features, ion_table, quantities_table

ROUNDING_S = 1e-6


def match_by_gaps(
    features: pl.DataFrame, runs: Sequence[str], mass_gap_da: float, time_gap_s: float
) -> Matched:
    """Link singly charged features into ions. `runs` orders the matrix columns."""
    check_features(features, runs)
    index = FeatureIndex(features)
    rows = np.concatenate([np.empty(0, np.int64), *index.rows.values()])
    run = np.repeat(np.arange(len(index.rows)), [len(own) for own in index.rows.values()])
    mz, rt_s = features["mz"].to_numpy()[rows], features["rt_s"].to_numpy()[rows]
    ion = grouping.split_at_gaps(np.zeros(len(rows), np.int64), mz, mass_gap_da)
    ion = _one_per_run(grouping.split_at_gaps(ion, rt_s, time_gap_s + ROUNDING_S), run, rt_s)

    ion_mz, ion_s = (grouping.mean(ion, values, np.ones(len(rows))) for values in (mz, rt_s))
    order, ion_of_row = np.lexsort((ion_s, ion_mz)), np.empty(len(rows), np.int64)
    ion_of_row[rows] = np.argsort(order)[ion]
    ions = ion_table(np.ones(len(order), np.int64), ion_mz[order], ion_s[order])
    sizes = np.bincount(ion_of_row)
    linked = {name: sizes[ion_of_row[index.rows.get(name, [])]] > 1 for name in sorted(runs)}
    summary = {
        "reference": None,
        "ions": len(ions),
        "complete_ions": int((sizes == len(runs)).sum()),
        "runs": {
            name: {"features": len(own), "linked_features": int(own.sum()), "aligned": False}
            for name, own in linked.items()
        },
    }
    return Matched(
        quantities_table(features, index, ion_of_row),
        ions,
        list(runs),
        summary,
        warnings=[],
        alignments={},
        channels=index.channels,
    )


def _one_per_run(ion: Ints, run: Ints, rt_s: Floats) -> Ints:
    """A chain of short gaps can join two features of a run. It is cut where it is weakest."""
    order, runs = grouping.order_within(ion, rt_s), run.max(initial=0) + 1
    cut, run = grouping.starts(ion[order]), run[order]
    gap_s = np.diff(rt_s[order], prepend=0.0)
    rows = np.arange(len(order))
    while len(rows):
        label = np.cumsum(cut[rows]) - 1
        pairs, counts = np.unique(label * runs + run[rows], return_counts=True)
        clashing = np.isin(label, pairs[counts > 1] // runs)
        rows, label = rows[clashing], grouping.renumbered(label[clashing])
        cut[rows[grouping.best_rows(label, np.where(cut[rows], -1.0, gap_s[rows]))]] = True
    return grouping.labels_from(order, cut)
