"""The q-value of an assembled feature. A false feature is one made of false peaks.

Two estimates serve, each of which errs on the safe side, and a feature takes the lower.

By its best peak: every false feature uses up a false peak, and the peaks' own q-values say how
many of those there are. Lone peaks are judged apart, since most false peaks end up among them.

By its recurrence: false peaks meet by chance, which decoys count, or because one misreading
repeats itself, which is about as common among features as among peaks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.detect.series import grouping
from isotrace.detect.series.clusters import scores
from isotrace.detect.series.model import Peaks, Timeline

# Decoys are the same peaks with their fractions out of order. That keeps whatever masses noise
# favours. Shuffling within blocks also keeps the stretches of the gradient that it favours.
BLOCK = 144
GOLDEN_SECTION = 0.381966  # Steps of this share of a block keep former neighbours far apart.
SURE_RUN = 4  # Chance seldom fills so many fractions in a row: such features are left out.


def feature_q_values(
    label: Ints,
    peaks: Peaks,
    clusters: pl.DataFrame,
    timeline: Timeline,
    assemble: Callable[[Peaks], Ints],
) -> Floats:
    """One for each cluster; NaN for a lone peak without one of its own. Peaks ascend in m/z."""
    sizes, best_q = np.bincount(label), grouping.lowest(label, peaks.q_value)
    q_values, lone = np.full(len(sizes), np.nan), sizes == 1
    peak_q = np.sort(peaks.q_value[np.isfinite(peaks.q_value)])
    for kind in (lone, ~lone):
        rows = np.flatnonzero(kind & np.isfinite(best_q))
        false = best_q[rows] * np.searchsorted(peak_q, best_q[rows], side="right")
        q_values[rows] = _rates(-best_q[rows], false)
    if not lone.all():
        targets = clusters["score"].to_numpy()[~lone]
        pool = peaks.take(clusters["longest_run"].to_numpy()[label] < SURE_RUN)
        decoys = _decoy_scores(pool, timeline, assemble)
        chance = _rates(targets, len(decoys) - np.searchsorted(decoys, targets) + 1.0)
        q_values[~lone] = np.fmin(q_values[~lone], chance + np.nan_to_num(best_q[~lone]))
    return np.asarray(np.minimum(q_values, 1))


def _rates(score: Floats, false: Floats) -> Floats:
    """Q-values, given how many false ones are expected to score at least as high as each."""
    order = np.argsort(score)
    passing = len(score) - np.searchsorted(score[order], score[order])
    rates = np.empty(len(score))
    rates[order] = np.minimum.accumulate(false[order] / passing)
    return rates


def _decoy_scores(pool: Peaks, timeline: Timeline, assemble: Callable[[Peaks], Ints]) -> Floats:
    """The ascending scores of what assembles by chance."""
    usable, moved = np.flatnonzero(timeline.usable), np.arange(len(timeline))
    for block in np.array_split(usable, max(len(usable) // BLOCK, 1)):
        size = len(block)
        step = next(n for n in count(round(GOLDEN_SECTION * size)) if math.gcd(n, size) == 1)
        moved[block] = block[np.arange(size) * step % size]
    decoys = replace(pool, fraction=moved[pool.fraction])
    label = assemble(decoys)
    return np.sort(scores(label, decoys, timeline)[np.bincount(label) > 1])
