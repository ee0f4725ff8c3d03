"""A ladder of heights, whole isotope steps from a seed, and the fewest patterns that explain it.

The ladder is read for as long as its rungs stand out. The fit is weighted least squares with
positive amounts. A local search adds, drops or moves one pattern at a time, so a wrong first guess
at the monoisotope is undone.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import LATER_STEP
from isotrace.core.arrays import Bools, Floats, Floats32, Ints
from isotrace.core.kernels import inner
from isotrace.detect.maldi.spectrum.background import Trace, cell_of, point_at, value_at
from isotrace.detect.maldi.spectrum.scoring import ISOTOPES, PATTERN_ERROR, steadied

MOST_RUNGS = 40
MOST_PATTERNS = 8
# How far a further pattern must lower chi-square. One rung up is likeliest: that is deamidation.
_PATTERN_COST, _NEXT_RUNG_COST = 10.0, 8.0
_CLIPPED_ERROR = 5.0

# A rung moves to its top only from this steadied height, which noise seldom reaches. Decoys do
# not move, so moving lower rungs would favour targets.
_CLEAR_HEIGHT = 4.0
_STANDS_OUT = 2.0
_TOP_SHARE = 0.7
_SNAP_WIDTHS, _MOST_SNAP_DA = 0.5, 0.2
# An envelope grows by about one isotope for each of these.
_DA_PER_ISOTOPE = 1500.0
_MOST_RUNGS_BELOW = 16
# Composition moves height between isotopes: sulphur puts 4.5% of a peak two rungs higher.
_SPILL_UP, _SPILL_DOWN = 0.04, 0.01


class Residual(NamedTuple):
    """The spectrum as peeling leaves it."""

    trace: Trace
    uncertainty: Floats32
    """How uncertain z is at each point because of what was peeled off."""
    clipped: Bools


class Ladder(NamedTuple):
    mz: Floats
    point: Floats
    """-1 for a rung outside the spectrum."""
    top_mz: Floats
    """Where the rung's own peak has its top; NaN if it has none."""
    z: Floats
    uncertainty: Floats


class Mixture(NamedTuple):
    """The problem, its solution and room to work, allocated once per spectrum."""

    height: Floats
    skew: Floats
    """How fast the variance of counting grows with height."""
    slack: Floats
    """The variance beyond that of counting; infinite for a rung outside the spectrum."""
    clipped: Bools
    """Where the height is only a lower bound."""
    starts: Ints
    amounts: Floats
    candidate: Ints
    weight: Floats
    gram: Floats
    moment: Floats
    system: Floats


@inner
def climb(left: Residual, seed: int, fwhm_da: float, ladder: Ladder) -> int:
    """Fill the ladder in m/z order, with quiet rungs at both ends. Gives its length."""
    trace = left.trace
    seed_mz = _top(trace, seed, seed)
    spare = 1 + int(seed_mz / _DA_PER_ISOTOPE)
    rungs = 0
    for way in (-1, 1):
        # Down from the seed first. Those rungs are then turned round.
        mz = seed_mz if way < 0 else ladder.mz[rungs - 1] + LATER_STEP
        most, quiet = _MOST_RUNGS_BELOW if way < 0 else MOST_RUNGS, 0
        while rungs < most and quiet < spare + (way > 0):
            _read_rung(left, mz, fwhm_da, ladder, rungs)
            tall = ladder.z[rungs] > _STANDS_OUT * np.sqrt(1 + ladder.uncertainty[rungs] ** 2)
            quiet = 0 if tall else quiet + 1
            mz = ladder.mz[rungs] + way * LATER_STEP
            rungs += 1
        for low in range(rungs // 2 if way < 0 else 0):
            _swap(ladder, low, rungs - 1 - low)
    return rungs


@inner
def pose(left: Residual, ladder: Ladder, rungs: int, mixture: Mixture) -> None:
    """Set the heights and variances that the patterns are to fit."""
    skew = left.trace.skew[cell_of(left.trace, ladder.mz[0])]
    for r in range(rungs):
        inside = ladder.point[r] >= 0
        mixture.height[r] = ladder.z[r]
        mixture.clipped[r] = inside and ladder.z[r] > 0 and left.clipped[int(ladder.point[r] + 0.5)]
        variance = ladder.uncertainty[r] ** 2 + (PATTERN_ERROR * ladder.z[r]) ** 2
        for other in range(max(r - 2, 0), min(r + 2, rungs)):
            spill = _SPILL_UP if other < r else _SPILL_DOWN
            variance += (spill * max(ladder.z[other], 0.0)) ** 2
        mixture.skew[r], mixture.slack[r] = skew, variance if inside else np.inf


@inner
def fit_mixture(mixture: Mixture, pattern: Floats, rungs: int) -> int:
    """Fill `starts`, ascending, and `amounts`. Gives their count."""
    _prepare(mixture, pattern, rungs)
    starts, candidate = mixture.starts, mixture.candidate
    count, cost = 0, np.inf
    # A lone pattern that fits this well cannot be bettered by paying for another.
    while cost > _NEXT_RUNG_COST:
        best_out = best_in = -2
        for out in range(-1, count):  # -1 drops none
            for new in range(-1, rungs):  # -1 adds none
                if new >= 0 and mixture.moment[new] <= 0:
                    continue
                size = _changed(starts, count, out, new, candidate)
                price = _price(candidate, size)
                if size > 0 and price < cost and _solve(mixture, size):
                    misfit = _misfit(mixture, pattern, rungs, size) + price
                    if misfit < cost - 1e-6:
                        cost, best_out, best_in = misfit, out, new
        if best_out == -2:
            break
        count = _changed(starts, count, best_out, best_in, candidate)
        for n in range(count):
            starts[n] = candidate[n]
    _solve(mixture, _changed(starts, count, -1, -1, candidate))
    return count


def new_ladder() -> Ladder:
    return Ladder(*np.zeros((len(Ladder._fields), MOST_RUNGS)))


def new_mixture() -> Mixture:
    rungs, patterns = MOST_RUNGS, MOST_PATTERNS
    return Mixture(
        height=np.zeros(rungs),
        skew=np.zeros(rungs),
        slack=np.zeros(rungs),
        clipped=np.zeros(rungs, np.bool_),
        starts=np.zeros(patterns, np.int64),
        amounts=np.zeros(patterns),
        candidate=np.zeros(patterns, np.int64),
        weight=np.zeros(rungs),
        gram=np.zeros((rungs, rungs)),
        moment=np.zeros(rungs),
        system=np.zeros((patterns, patterns + 1)),
    )


@inner
def share_at(pattern: Floats, isotope: int) -> float:
    return pattern[isotope] if 0 <= isotope < ISOTOPES else 0.0


@inner
def _read_rung(left: Residual, mz: float, fwhm_da: float, ladder: Ladder, r: int) -> None:
    trace = left.trace
    point, ladder.top_mz[r] = point_at(trace, mz), np.nan
    if point >= 0 and value_at(trace.z, point) > _STANDS_OUT:
        reach = min(_SNAP_WIDTHS * fwhm_da, _MOST_SNAP_DA)
        low = int(max(point_at(trace, mz - reach), 0.0))
        top = _top(trace, low, int(max(point_at(trace, mz + reach), point)) + 1)
        there = point_at(trace, top)
        if abs(top - mz) <= reach and there >= 0:
            ladder.top_mz[r] = top
            if steadied(value_at(trace.z, there), trace.skew[cell_of(trace, mz)]) > _CLEAR_HEIGHT:
                mz, point = top, there
    ladder.mz[r], ladder.point[r] = mz, point
    ladder.z[r] = value_at(trace.z, point) if point >= 0 else 0.0
    ladder.uncertainty[r] = value_at(left.uncertainty, point) if point >= 0 else 0.0


@inner
def _top(trace: Trace, first: int, last: int) -> float:
    """The m/z of the highest peak among these points: the centroid of its top, even if flat."""
    z, best = trace.z, first
    for i in range(first, last + 1):
        best = i if z[i] > z[best] else best
    level = _TOP_SHARE * z[best] * trace.noise[best]
    total = moment = 0.0
    for way in (-1, 1):
        i = best if way < 0 else best + 1
        while 0 <= i < len(z) and abs(trace.mz[i] - trace.mz[best]) < LATER_STEP / 2:
            above = z[i] * trace.noise[i] - level
            if above <= 0:
                break
            total, moment = total + above, moment + above * trace.mz[i]
            i += way
    return moment / total if total > 0 else trace.mz[best]


@inner
def _swap(ladder: Ladder, a: int, b: int) -> None:
    for values in (ladder.mz, ladder.point, ladder.top_mz, ladder.z, ladder.uncertainty):
        values[a], values[b] = values[b], values[a]


@inner
def _prepare(mixture: Mixture, pattern: Floats, rungs: int) -> None:
    """The normal equations for a pattern on every rung."""
    for r in range(rungs):
        z = max(mixture.height[r], 0.0)
        unknown = (_CLIPPED_ERROR * z) ** 2 if mixture.clipped[r] else 0.0
        mixture.weight[r] = 1 / (1 + mixture.skew[r] * z + mixture.slack[r] + unknown)
    for a in range(rungs):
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


@inner
def _changed(starts: Ints, count: int, out: int, new: int, candidate: Ints) -> int:
    """Write the starts less number `out` and with `new`, in order. Zero if that cannot be."""
    if new >= 0 and out < 0 and count == MOST_PATTERNS:
        return 0
    size, waiting = 0, new >= 0
    for n in range(count):
        if starts[n] == new:
            return 0
        if waiting and new < starts[n]:
            candidate[size], size, waiting = new, size + 1, False
        if n != out:
            candidate[size], size = starts[n], size + 1
    if waiting:
        candidate[size], size = new, size + 1
    return size


@inner
def _price(starts: Ints, size: int) -> float:
    price = 0.0
    for n in range(1, size):
        price += _NEXT_RUNG_COST if starts[n] == starts[n - 1] + 1 else _PATTERN_COST
    return price


@inner
def _solve(mixture: Mixture, size: int) -> bool:
    """Fill `amounts` for the candidate starts. Tells whether all are positive."""
    system, candidate, amounts = mixture.system, mixture.candidate, mixture.amounts
    for a in range(size):
        for b in range(a, size):
            system[a, b] = mixture.gram[candidate[a], candidate[b]]
        system[a, size] = mixture.moment[candidate[a]]
    for a in range(size):
        for b in range(a + 1, size):
            factor = system[a, b] / system[a, a]
            for c in range(b, size + 1):
                system[b, c] -= factor * system[a, c]
    for a in range(size - 1, -1, -1):
        rest = system[a, size]
        for b in range(a + 1, size):
            rest -= system[a, b] * amounts[b]
        amounts[a] = rest / system[a, a]
        if not 0 < amounts[a] < np.inf:
            return False
    return True


@inner
def _misfit(mixture: Mixture, pattern: Floats, rungs: int, size: int) -> float:
    """Chi-square, with the noise of counting taken midway between the seen and the fitted.

    The weights of the fit know only the seen height, and so excuse a peak left unexplained.
    """
    misfit = 0.0
    for r in range(rungs):
        seen, fitted, skew = mixture.height[r], 0.0, mixture.skew[r]
        for n in range(size):
            fitted += mixture.amounts[n] * share_at(pattern, r - mixture.candidate[n])
        if not (mixture.clipped[r] and fitted > seen):
            counting = (np.sqrt(1 + skew * max(seen, 0.0)) + np.sqrt(1 + skew * fitted)) / 2
            misfit += (seen - fitted) ** 2 / (counting * counting + mixture.slack[r])
    return misfit
