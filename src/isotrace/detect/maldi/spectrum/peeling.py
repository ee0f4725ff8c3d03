"""Envelopes, peeled off a spectrum from its tallest peak down."""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP, LATER_STEP
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.detect.maldi.spectrum.background import cell_of, point_at
from isotrace.detect.maldi.spectrum.ladder import (
    MOST_PATTERNS,
    MOST_RUNGS,
    Ladder,
    Mixture,
    Residual,
    climb,
    fit_mixture,
    new_ladder,
    new_mixture,
    pose,
    share_at,
)
from isotrace.detect.maldi.spectrum.scoring import (
    ANCHOR_SHARE,
    COMPANION_SHARE,
    ISOTOPES,
    PATTERN_ERROR,
    expectation,
    pattern_row,
    steadied,
    support,
    surprise,
)

SEED_HEIGHT = 2.5
"""The least steadied height of a peak from which an envelope is sought."""

MZ, AREA, HEIGHT, SCORE, SATURATED, FIRST_HEIGHT = range(6)
"""Columns of the result. From `FIRST_HEIGHT` on come the heights of four isotopes."""
_COLUMNS = FIRST_HEIGHT + 4

# An envelope with this score is no part of the noise, and is kept from the decoys.
_SURE_SCORE = 20.0
_AREA_WIDTHS, _PEEL_WIDTHS = 1.25, 1.5
_AREA_SHARE = 0.2
_MOST_UNMIXED_WIDTHS = 0.25
# Real peaks are not Gaussian. Peeling leaves these shares of the height uncertain.
_ERROR_AT_TOP, _ERROR_IN_TAIL = 0.3, 0.03
_FOUR_LN_2 = 2.7726


class Envelopes(NamedTuple):
    table: Floats
    """One row per envelope, in units of noise but for the area."""
    taken: Bools
    """The points that belong to envelopes with a sure score."""


class _Fit(NamedTuple):
    ladder: Ladder
    mixture: Mixture
    pattern: Floats
    rungs: int
    size: int
    fwhm_da: float


def peel_envelopes(left: Residual, seeds: Ints, fwhm_da: Floats, patterns: Floats) -> Envelopes:
    """`seeds` are points, tallest first, each with the smoothed width there. Changes `left`."""
    table = np.zeros((2 * len(seeds) + MOST_PATTERNS, _COLUMNS))
    found = Envelopes(table, np.zeros(len(left.uncertainty), np.bool_))
    count = _peel(left, seeds, fwhm_da, patterns, new_ladder(), new_mixture(), found)
    return found._replace(table=table[:count])


@kernel
def _peel(
    left: Residual,
    seeds: Ints,
    fwhm_da: Floats,
    patterns: Floats,
    ladder: Ladder,
    mixture: Mixture,
    found: Envelopes,
) -> int:
    trace, rows = left.trace, 0
    for s in range(len(seeds)):
        seed = seeds[s]
        z = trace.z[seed] / np.sqrt(1 + left.uncertainty[seed] ** 2)
        skew = trace.skew[cell_of(trace, trace.mz[seed])]
        if steadied(z, skew) < SEED_HEIGHT or rows + MOST_PATTERNS > len(found.table):
            continue
        rungs = climb(left, seed, fwhm_da[s], ladder)
        pose(left, ladder, rungs, mixture)
        pattern = patterns[pattern_row(trace.mz[seed])]
        fit = _Fit(
            ladder, mixture, pattern, rungs, fit_mixture(mixture, pattern, rungs), fwhm_da[s]
        )
        first = rows
        for n in range(fit.size):
            _describe(left, fit, n, found.table[first:])
            found.table[first + n, SCORE] = _score(fit, n, skew)
        for n in range(fit.size):
            score = found.table[first + n, SCORE]
            if score > 0:
                _remove(left, fit, n, found.taken, score >= _SURE_SCORE)
                for column in range(_COLUMNS):
                    found.table[rows, column] = found.table[first + n, column]
                rows += 1
    return rows


@inner
def _own(fit: _Fit, n: int, rung: int) -> float:
    return fit.mixture.amounts[n] * share_at(fit.pattern, rung - fit.mixture.starts[n])  # type: ignore[no-any-return]


@inner
def _others(fit: _Fit, n: int, rung: int) -> float:
    total = 0.0
    for other in range(fit.size):
        total += _own(fit, other, rung) if other != n else 0.0
    return total


@inner
def _rung_stop(fit: _Fit, n: int) -> int:
    return min(fit.rungs, fit.mixture.starts[n] + ISOTOPES)


@inner
def _offset(isotope: int) -> float:
    return FIRST_STEP + LATER_STEP * (isotope - 1) if isotope else 0.0


@inner
def _view(fit: _Fit, n: int, rung: int, skew: float) -> tuple[float, float]:
    """A rung's height less the other patterns, and the noise that they leave on it."""
    others = _others(fit, n, rung)
    noise = np.sqrt(
        1 + skew * others + (PATTERN_ERROR * others) ** 2 + fit.ladder.uncertainty[rung] ** 2
    )
    height = fit.ladder.z[rung] - others
    return max(height, _own(fit, n, rung)) if fit.mixture.clipped[rung] else height, noise


@inner
def _score(fit: _Fit, n: int, skew: float) -> float:
    """The surprise of the clearest isotope plus the support of the rest; zero without support."""
    start, stop = fit.mixture.starts[n], _rung_stop(fit, n)
    # A ladder cut off at its longest shows too little of the last envelope. A later seed will.
    if fit.ladder.point[start] < 0 or start + 4 > MOST_RUNGS:
        return 0.0
    anchor, anchor_z, anchor_noise = -1, 0.0, 1.0
    for rung in range(start, stop):
        height, noise = _view(fit, n, rung, skew)
        leads = rung == start and fit.size > 1  # It may be the only one that is not hidden.
        if (fit.pattern[rung - start] >= ANCHOR_SHARE or leads) and height / noise > anchor_z:
            anchor, anchor_z, anchor_noise = rung, height / noise, noise
    # Without a top of its own, the anchor is the flank of a peak that a later seed will find.
    if anchor < 0 or np.isnan(fit.ladder.top_mz[anchor]):
        return 0.0
    amount, total = anchor_z * anchor_noise / fit.pattern[anchor - start], 0.0
    for rung in range(start, stop):
        share = fit.pattern[rung - start]
        if rung != anchor and share >= COMPANION_SHARE and fit.ladder.point[rung] >= 0:
            height, noise = _view(fit, n, rung, skew)
            seen = steadied(height / noise, skew / noise)
            expected = expectation(amount * share / noise, anchor_z, skew / noise)
            total += support(seen, surprise(seen), expected)
    return total + surprise(steadied(anchor_z, skew / anchor_noise)) if total > 0 else 0.0


@inner
def _describe(left: Residual, fit: _Fit, n: int, table: Floats) -> None:
    """Fill row `n`. The rows before it hold the lighter patterns of the same ladder."""
    row, start = table[n], fit.mixture.starts[n]
    row[MZ], row[HEIGHT], row[SATURATED] = _position(fit, n, table), fit.mixture.amounts[n], 0.0
    area = shares = 0.0
    for rung in range(start, _rung_stop(fit, n)):
        own, share = _own(fit, n, rung), fit.pattern[rung - start]
        if share >= COMPANION_SHARE and fit.mixture.clipped[rung]:
            row[SATURATED] = 1.0
        elif (share >= _AREA_SHARE or shares == 0) and fit.ladder.point[rung] >= 0 and own > 0:
            area += own / (own + _others(fit, n, rung)) * _area(left, fit, rung)
            shares += share
    row[AREA] = 0.0
    for isotope in range(ISOTOPES if shares > 0 else 0):
        row[AREA] += fit.pattern[isotope] * area / shares
    for isotope in range(_COLUMNS - FIRST_HEIGHT):
        rung = start + isotope
        height = fit.ladder.z[rung] - _others(fit, n, rung) if rung < fit.rungs else 0.0
        row[FIRST_HEIGHT + isotope] = max(height, 0.0)


@inner
def _position(fit: _Fit, n: int, table: Floats) -> float:
    """The monoisotopic m/z, from every isotope, less the pull of the lighter patterns."""
    starts, ladder = fit.mixture.starts, fit.ladder
    total = moment = 0.0
    for rung in range(starts[n], _rung_stop(fit, n)):
        own, others = _own(fit, n, rung), _others(fit, n, rung)
        top, lighter, pull = ladder.top_mz[rung], 0.0, 0.0
        if own <= 0 or np.isnan(top):
            continue
        for other in range(n):
            height = _own(fit, other, rung)
            lighter += height
            pull += height * (top - table[other, MZ] - _offset(rung - starts[other]))
        # Undoing the pull magnifies noise, so a faint pattern is moved only so far.
        limit = _MOST_UNMIXED_WIDTHS * fit.fwhm_da
        shift = min(max(pull / (own + others - lighter), -limit), limit)
        weight = own * own / (1 + own + others) * (own / (own + others)) ** 4
        moment += weight * (top + shift - _offset(rung - starts[n]))
        total += weight
    return moment / total if total > 0 else ladder.mz[starts[n]]


@inner
def _span(left: Residual, mz: float, reach_da: float) -> tuple[int, int]:
    low, high = point_at(left.trace, mz - reach_da), point_at(left.trace, mz + reach_da)
    return int(low + 1), int(high + 1) if high >= 0 else len(left.uncertainty)


@inner
def _area(left: Residual, fit: _Fit, rung: int) -> float:
    first, stop = _span(left, fit.ladder.mz[rung], min(_AREA_WIDTHS * fit.fwhm_da, LATER_STEP / 2))
    total = 0.0
    for i in range(first, stop):
        total += left.trace.z[i] * left.trace.noise[i]
    return max(total, 0.0)


@inner
def _remove(left: Residual, fit: _Fit, n: int, taken: Bools, sure: bool) -> None:
    """Take a pattern's peaks off the spectrum, and mark their flanks and tails as uncertain."""
    for rung in range(fit.mixture.starts[n], _rung_stop(fit, n)):
        own, mz = _own(fit, n, rung), fit.ladder.mz[rung]
        if own < 0.5 or fit.ladder.point[rung] < 0:
            continue
        height = min(max(fit.ladder.z[rung], 0.0) * own / (own + _others(fit, n, rung)), 2 * own)
        # A clipped peak is broad, as its flanks belong to a taller one.
        tall = max(height, own) if fit.mixture.clipped[rung] else height
        first, stop = _span(left, mz, max(_PEEL_WIDTHS * fit.fwhm_da, LATER_STEP / 2))
        for i in range(first, stop):
            distance = ((left.trace.mz[i] - mz) / fit.fwhm_da) ** 2
            bell = np.exp(-_FOUR_LN_2 * distance) if distance < 4 else 0.0
            left.trace.z[i] -= min(tall * bell, height)
            left.uncertainty[i] += tall * (_ERROR_IN_TAIL + _ERROR_AT_TOP / (1 + 2 * distance) ** 2)
            taken[i] |= sure and (distance < 2 or tall * _ERROR_IN_TAIL > 1)
