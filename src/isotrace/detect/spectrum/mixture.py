"""The fewest isotope patterns that explain a ladder of heights, one dalton apart.

Weighted least squares with positive amounts. A local search adds, drops or moves one pattern at
a time, so a wrong first guess at the monoisotope is undone.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.kernels import inner
from isotrace.detect.spectrum.evidence import ISOTOPES, PATTERN_ERROR

MOST_RUNGS = 40
MOST_PATTERNS = 8
# How far a further pattern must lower chi-square.
_PATTERN_COST = 12.0


class Mixture(NamedTuple):
    """The problem, its answer and room to work, allocated once per spectrum."""

    height: Floats
    weight: Floats
    clipped: Bools
    """Where the height is only a lower bound."""
    starts: Ints
    amounts: Floats
    trial: Ints
    gram: Floats
    moment: Floats
    system: Floats


def new_mixture() -> Mixture:
    rungs, patterns = MOST_RUNGS, MOST_PATTERNS
    return Mixture(
        height=np.zeros(rungs),
        weight=np.zeros(rungs),
        clipped=np.zeros(rungs, np.bool_),
        starts=np.zeros(patterns, np.int64),
        amounts=np.zeros(patterns),
        trial=np.zeros(patterns, np.int64),
        gram=np.zeros((rungs, rungs)),
        moment=np.zeros(rungs),
        system=np.zeros((patterns, patterns + 1)),
    )


@inner
def share_at(pattern: Floats, isotope: int) -> float:
    return pattern[isotope] if 0 <= isotope < ISOTOPES else 0.0


@inner
def fit_mixture(mixture: Mixture, pattern: Floats, rungs: int) -> int:
    """Fill `starts`, ascending, and `amounts`. Gives their count."""
    clipping = _prepare(mixture, pattern, rungs)
    starts, trial = mixture.starts, mixture.trial
    count, cost = 0, np.inf
    while True:
        best_out = best_in = -2
        for out in range(-1, count):  # -1 drops none
            for new in range(-1, rungs):  # -1 adds none
                if new >= 0 and mixture.moment[new] <= 0:
                    continue
                size = _changed(starts, count, out, new, trial)
                if size > 0:
                    misfit = _solve(mixture, size) + _PATTERN_COST * size
                    if clipping and misfit < cost:
                        misfit += _shortfall(mixture, pattern, rungs, size)
                    if misfit < cost - 1e-6:
                        cost, best_out, best_in = misfit, out, new
        if best_out == -2:
            break
        count = _changed(starts, count, best_out, best_in, trial)
        for n in range(count):
            starts[n] = trial[n]
    _solve(mixture, _changed(starts, count, -1, -1, trial))
    return count


@inner
def _prepare(mixture: Mixture, pattern: Floats, rungs: int) -> bool:
    """The normal equations for a pattern on every rung. Tells whether any rung is clipped."""
    clipping = False
    for a in range(rungs):
        clipping |= mixture.clipped[a]
        stop = min(rungs, a + ISOTOPES)
        total = 0.0
        for r in range(a, stop):
            total += mixture.weight[r] * pattern[r - a] * mixture.height[r]
        mixture.moment[a] = total
        for b in range(a, rungs):
            total = 0.0
            for r in range(b, stop):
                total += mixture.weight[r] * pattern[r - a] * pattern[r - b]
            mixture.gram[a, b] = mixture.gram[b, a] = total
    return clipping


@inner
def _changed(starts: Ints, count: int, out: int, new: int, trial: Ints) -> int:
    """Write the starts less number `out` and with `new`, in order. Zero if that cannot be."""
    if new >= 0 and out < 0 and count == MOST_PATTERNS:
        return 0
    size, waiting = 0, new >= 0
    for n in range(count):
        if starts[n] == new:
            return 0
        if waiting and new < starts[n]:
            trial[size], size, waiting = new, size + 1, False
        if n != out:
            trial[size], size = starts[n], size + 1
    if waiting:
        trial[size], size = new, size + 1
    return size


@inner
def _solve(mixture: Mixture, size: int) -> float:
    """Chi-square of the trial, up to a constant; infinite unless every amount is positive."""
    system, trial, amounts = mixture.system, mixture.trial, mixture.amounts
    for a in range(size):
        for b in range(a, size):
            system[a, b] = mixture.gram[trial[a], trial[b]]
        system[a, size] = mixture.moment[trial[a]]
    for a in range(size):
        for b in range(a + 1, size):
            factor = system[a, b] / system[a, a]
            for c in range(b, size + 1):
                system[b, c] -= factor * system[a, c]
    misfit = 0.0
    for a in range(size - 1, -1, -1):
        rest = system[a, size]
        for b in range(a + 1, size):
            rest -= system[a, b] * amounts[b]
        amounts[a] = rest / system[a, a]
        if not 0 < amounts[a] < np.inf:
            return np.inf
        misfit -= amounts[a] * mixture.moment[trial[a]]
    return misfit


@inner
def _shortfall(mixture: Mixture, pattern: Floats, rungs: int, size: int) -> float:
    """Chi-square for clipped rungs that the trial leaves lower than they are."""
    misfit = 0.0
    for r in range(rungs):
        if mixture.clipped[r]:
            missing = mixture.height[r]
            for n in range(size):
                missing -= mixture.amounts[n] * share_at(pattern, r - mixture.trial[n])
            misfit += (max(missing, 0.0) / (PATTERN_ERROR * mixture.height[r])) ** 2
    return misfit
