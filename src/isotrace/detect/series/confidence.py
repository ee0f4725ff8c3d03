"""The q-value of an assembled feature. A false feature is one made of false peaks.

Two estimates serve, each of which errs on the safe side, and a feature takes the lower.

By its best peak: every false feature uses up a false peak, and the peaks' own q-values say how
many of those there are. Lone peaks are judged apart, since most false peaks end up among them.

By its recurrence: false peaks meet by chance, which decoys count, or because one misreading
repeats itself, which is about as common among features as among peaks.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.detect.series import grouping
from isotrace.detect.series.clusters import scores
from isotrace.detect.series.model import Peaks, Timeline

# Decoys move each fraction by whole peptide mass units, so that they land where peptides do.
PEPTIDE_UNIT_DA = 1.000495
SHIFTS, SHIFT_STRIDE = 31, 7  # No two of 31 fractions in a row get the same shift.
SURE_PEAKS = 5  # Chance seldom gathers so many, so such features lend no peaks to the decoys.
DECOY_PEAKS, MOST_ROUNDS = 4000, 30


def feature_q_values(
    label: Ints,
    peaks: Peaks,
    score: Floats,
    timeline: Timeline,
    assemble: Callable[[Peaks], Ints],
) -> Floats:
    """One for each label. It is NaN for a lone peak that has no q-value of its own."""
    sizes, best_q = np.bincount(label), grouping.lowest(label, peaks.q_value)
    q_values, lone = np.full(len(sizes), np.nan), sizes == 1
    peak_q = np.sort(peaks.q_value[np.isfinite(peaks.q_value)])
    for kind in (lone, ~lone):
        rows = np.flatnonzero(kind & np.isfinite(best_q))
        false = best_q[rows] * np.searchsorted(peak_q, best_q[rows], side="right")
        q_values[rows] = _rates(-best_q[rows], false)
    if not lone.all():
        targets = score[~lone]
        decoys, rounds = _decoy_scores(peaks.take(sizes[label] < SURE_PEAKS), timeline, assemble)
        chance = _rates(targets, (len(decoys) - np.searchsorted(decoys, targets) + 1) / rounds)
        q_values[~lone] = np.fmin(q_values[~lone], chance + np.nan_to_num(best_q[~lone]))
    return np.asarray(np.minimum(q_values, 1))


def _rates(score: Floats, false: Floats) -> Floats:
    """Q-values, given how many false ones are expected to score at least as high as each."""
    order = np.argsort(score)
    passing = len(score) - np.searchsorted(score[order], score[order])
    rates = np.empty(len(score))
    rates[order] = np.minimum.accumulate(false[order] / passing)
    return rates


def _decoy_scores(
    pool: Peaks, timeline: Timeline, assemble: Callable[[Peaks], Ints]
) -> tuple[Floats, int]:
    """Ascending, over several rounds if the series is small: one could not show a rate of 1%."""
    rounds = int(np.clip(DECOY_PEAKS // max(len(pool), 1), 1, MOST_ROUNDS))
    found = []
    for turn in range(rounds):
        stride = SHIFT_STRIDE * (turn + 1) % SHIFTS
        mz = pool.mz + PEPTIDE_UNIT_DA * (pool.fraction * stride % SHIFTS)
        decoys = replace(pool, mz=mz).take(grouping.stable_order(mz))
        label = assemble(decoys)
        found.append(scores(label, decoys, timeline)[np.bincount(label) > 1])
    return np.sort(np.concatenate(found)), rounds
