"""Reading the heights that lie whole isotope steps from a seed, for as long as they stand out."""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.averagine import LATER_STEP
from isotrace.core.arrays import Bools, Floats, Floats32
from isotrace.core.kernels import inner
from isotrace.detect.spectrum.background import Trace, cell_of, point_at, value_at
from isotrace.detect.spectrum.evidence import PATTERN_ERROR, steadied
from isotrace.detect.spectrum.mixture import MOST_RUNGS, Mixture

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
    doubt: Floats32
    """How uncertain z is at each point because of what was peeled off."""
    clipped: Bools


class Ladder(NamedTuple):
    mz: Floats
    point: Floats
    """-1 for a rung outside the spectrum."""
    top_mz: Floats
    """Where the rung's own peak has its top; NaN if it has none."""
    z: Floats
    doubt: Floats


def new_ladder() -> Ladder:
    return Ladder(*np.zeros((len(Ladder._fields), MOST_RUNGS)))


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
            tall = ladder.z[rungs] > _STANDS_OUT * np.sqrt(1 + ladder.doubt[rungs] ** 2)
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
        variance = ladder.doubt[r] ** 2 + (PATTERN_ERROR * ladder.z[r]) ** 2
        for other in range(max(r - 2, 0), min(r + 2, rungs)):
            spill = _SPILL_UP if other < r else _SPILL_DOWN
            variance += (spill * max(ladder.z[other], 0.0)) ** 2
        mixture.skew[r], mixture.slack[r] = skew, variance if inside else np.inf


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
    ladder.doubt[r] = value_at(left.doubt, point) if point >= 0 else 0.0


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
    for values in (ladder.mz, ladder.point, ladder.top_mz, ladder.z, ladder.doubt):
        values[a], values[b] = values[b], values[a]
