"""Scores of envelopes, and their q-values from many decoy patterns per seed.

A score says how much likelier a row of heights, in units of noise, is under an isotope pattern
than under noise. Targets and decoys are scored by the same functions.

A decoy keeps the seed, but takes each other isotope from its own far place, a whole number of
daltons away. No molecule has such a pattern, yet it meets the same periodic chemical noise as a
real one. With one decoy per seed, a list of under 100 peaks could never show 1%; with `DECOYS`
of them the count of chance matches is an average, and even a lone peak can.
"""

from functools import cache

import numpy as np

from isotrace.chemistry.isotopes import LATER_STEP, averagine_patterns
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.fdr import counted_q_values
from isotrace.core.kernels import inner, kernel
from isotrace.detect.maldi.spectrum.background import PERIOD_DA, Trace, cell_of, point_at, value_at

ISOTOPES = 16
PATTERN_STEP_DA = 10.0
PATTERN_ERROR = 0.1
"""The relative deviation of one isotope's height from averagine."""
COMPANION_SHARE = 0.08
"""Isotopes lower than this share of the tallest say too little to be scored."""
ANCHOR_SHARE = 0.6
"""The tallest peak of an envelope is taken to be an isotope of at least this relative height."""

_HEAVIEST_DA = 13_000.0
# Noise is normal up to this height. Beyond it, spikes and unrelated ions give a heavy tail.
_NORMAL_UP_TO, _TAIL_SCALE = 3.0, 2.0
# A peak that is too tall may hide another ion, so it costs little.
_HIDDEN_COST = 2.0
# A deeper dip is a fault of the baseline. It must not count as a surprise that favours a peptide.
_DEEPEST = 2.5

DECOYS = 128
_NEAREST_DA, _FARTHEST_DA = 7, 400
# How many places apart a decoy's isotopes are picked, so that no real envelope supplies two.
_STRIDE = 19


@cache
def pattern_table() -> Floats:
    """Averagine at every `PATTERN_STEP_DA`, scaled so that the tallest isotope is 1."""
    patterns = averagine_patterns(np.arange(0.0, _HEAVIEST_DA, PATTERN_STEP_DA), ISOTOPES)
    return np.asarray(patterns / patterns.max(axis=1, keepdims=True))


@inner
def pattern_row(mz: float) -> int:
    return max(int(min(mz, _HEAVIEST_DA - PATTERN_STEP_DA) / PATTERN_STEP_DA + 0.5), 1)


@inner
def steadied(z: float, skew: float) -> float:
    """A square-root scale, on which the noise of counted ions is the same at every height."""
    return 2 * max(z, -_DEEPEST) / (1 + np.sqrt(1 + skew * max(z, 0.0)))  # type: ignore[no-any-return]


@inner
def surprise(height: float) -> float:
    """Minus the log density of a steadied height under noise, up to a constant."""
    if height <= _NORMAL_UP_TO:
        return 0.5 * height * height
    tail = np.log(1 + (height - _NORMAL_UP_TO) / _TAIL_SCALE)
    return _NORMAL_UP_TO * (0.5 * _NORMAL_UP_TO + _TAIL_SCALE * tail)  # type: ignore[no-any-return]


@inner
def expectation(z: float, anchor_z: float, skew: float) -> tuple[float, float, float]:
    """What to expect of an isotope whose height `z` was predicted from the anchor's.

    Gives the steadied height, half its precision, and the log of its deviation.
    """
    slope = 1 / np.sqrt(1 + skew * z)
    from_anchor = z * z * (1 + skew * anchor_z) / (anchor_z * anchor_z)
    variance = 1 + slope * slope * (from_anchor + (2 * PATTERN_ERROR * z) ** 2)
    return steadied(z, skew), 0.5 / variance, 0.5 * np.log(variance)


@inner
def support(height: float, its_surprise: float, expected: tuple[float, float, float]) -> float:
    """The log-likelihood ratio of one companion isotope, from its steadied height."""
    mean, half_precision, log_deviation = expected
    ratio = its_surprise - half_precision * (height - mean) ** 2 - log_deviation
    return max(ratio, -_HIDDEN_COST) if height > mean else ratio


def q_values(scores: Floats, chance_scores: Floats) -> Floats:
    """For each score, the lowest estimated share of chance envelopes in a list that holds it."""
    decoys = len(chance_scores) - np.searchsorted(np.sort(chance_scores), scores)
    return np.minimum(counted_q_values(scores, (decoys + 1) / DECOYS), 1.0)


@kernel
def decoy_scores(trace: Trace, seeds: Ints, taken: Bools, patterns: Floats) -> Floats:
    """The scores of all decoys with support, from the seeds that may be noise."""
    scores = np.empty(len(seeds) * DECOYS)
    # Heights and their surprise. The far places come twice, so that a slice can wrap around.
    far, near = np.empty((2, 2 * DECOYS)), np.empty((2, 2 * ISOTOPES))
    best, true, totals = np.empty(DECOYS), np.empty(1), np.empty(DECOYS)
    count = 0
    for seed in seeds:
        if taken[seed]:
            continue
        mz, z = trace.mz[seed], np.float64(trace.z[seed])
        skew, pattern = trace.skew[cell_of(trace, mz)], patterns[pattern_row(mz)]
        _read_far(trace, mz, taken, skew, far)
        reach = _length(pattern)
        for step in range(ISOTOPES - reach + 1, ISOTOPES + reach):
            point = point_at(trace, mz + (step - ISOTOPES) * LATER_STEP)
            _note(value_at(trace.z, point) if point >= 0 else 0.0, skew, near, step)
        _best_support(z, skew, pattern, far, _STRIDE, totals, best)
        _best_support(z, skew, pattern, near, 1, totals, true)
        highest, own = 0.0, surprise(steadied(z, skew))
        for value in best:
            highest = max(highest, value)
        # Noise beats all of its decoys once in DECOYS + 1 times, so little of it is lost here.
        if true[0] <= highest:
            for value in best:
                scores[count] = own + value
                count += 1 if value > 0 else 0
    return scores[:count]


@inner
def _length(pattern: Floats) -> int:
    """How many isotopes there are up to the last that is scored."""
    length = ISOTOPES
    while pattern[length - 1] < COMPANION_SHARE:
        length -= 1
    return length


@inner
def _note(z: float, skew: float, places: Floats, slot: int) -> None:
    places[0, slot] = steadied(z, skew)
    places[1, slot] = surprise(places[0, slot])


@inner
def _read_far(trace: Trace, mz: float, taken: Bools, skew: float, far: Floats) -> None:
    count = 0
    for turn in range(2 * _NEAREST_DA, 2 * _FARTHEST_DA):
        point = point_at(trace, mz + (turn >> 1) * (PERIOD_DA if turn & 1 else -PERIOD_DA))
        if point >= 0 and not taken[int(point)]:
            _note(value_at(trace.z, point), skew, far, count)
            count += 1
            if count == DECOYS:
                break
    if count == 0:
        _note(0.0, skew, far, 0)
        count = 1
    for slot in range(count, 2 * DECOYS):
        far[0, slot], far[1, slot] = far[0, slot - count], far[1, slot - count]


@inner
def _best_support(
    z: float,
    skew: float,
    pattern: Floats,
    places: Floats,
    stride: int,
    totals: Floats,
    best: Floats,
) -> None:
    """For each entry of `best`, the support under the best choice of which isotope the seed is."""
    for d in range(len(best)):
        best[d] = 0.0
    for anchor in range(ISOTOPES):
        if pattern[anchor] < ANCHOR_SHARE:
            continue
        for d in range(len(best)):
            totals[d] = 0.0
        for isotope in range(ISOTOPES):
            if isotope != anchor and pattern[isotope] >= COMPANION_SHARE:
                expected = expectation(z * pattern[isotope] / pattern[anchor], z, skew)
                first = (ISOTOPES + isotope - anchor) * stride % DECOYS
                heights, surprises = places[0, first:], places[1, first:]
                for d in range(len(best)):
                    totals[d] += support(heights[d], surprises[d], expected)
        for d in range(len(best)):
            best[d] = max(best[d], totals[d])
