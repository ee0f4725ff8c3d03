"""What a factor that the design does not name, such as sex or age, adds to each row's t.

In an unchanged row, t says nothing of which replicates lie high or low within their conditions.
A hidden factor that is uneven between the conditions ties the two together, in the same way in
every row that it affects. So all rows together show what part of a t its residuals predict.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.stats.design import ReplicateLogs
from isotrace.stats.linear_model import Model, fit_block, fit_complete, residuals_of
from isotrace.stats.samples import CELLS_PER_BLOCK, row_blocks

# So much of a t is paid for by what the factor has added to the row's variance.
PAID_FOR = 1.0

_FEWEST_ROWS = 30
_MOST_CELLS = 2_000_000
# A few rows with real changes must not decide.
_LARGEST_T = 4.0
_LEAST_Z = 3.0
_MOST_FACTORS = 4
_NOISY_ROW = 4.0  # times the usual variance
_PROMINENT_SHARE = 0.6

# Missing values.
_MOST_FOR_GAPS = 3000
_TINY = 1e-9
_ROUNDS = 20
_LEAST_STRENGTH, _MOST_STRENGTH = 1.0, 100.0


class Hidden(NamedTuple):
    part: Floats  # of each row's t
    units: Ints  # the replicates that the strongest factor sets apart


class _Factor(NamedTuple):
    part: Floats  # of the t of the rows that it was learned from
    pattern: Floats  # what each replicate adds to that
    least: float  # as given to `_shapes`


def find_hidden(logs: ReplicateLogs, model: Model, t: Floats, noise: Floats) -> Hidden:
    """`t` is NaN in rows that are not tested. `noise` is each row's expected variance."""
    part, tested = np.zeros(len(t)), np.flatnonzero(np.isfinite(t))
    if len(tested) < _FEWEST_ROWS:
        return Hidden(part, model.units[:0])

    def residuals(rows: Ints) -> Floats:
        """In units of each row's expected noise."""
        return np.asarray(residuals_of(logs.take(rows, model.units), model) / sd[rows, None])

    def blocks(rows: Ints) -> list[Ints]:
        return [rows[block] for block in row_blocks(len(rows), model.terms.size)]

    sd = np.sqrt(np.where(noise > 0, noise, np.inf))
    most = max(_MOST_CELLS // len(model.units), _FEWEST_ROWS)
    chosen = np.random.default_rng(0).permutation(len(tested)) < most
    learned = tested[chosen]
    known = np.vstack(list(map(residuals, blocks(learned))))
    usual = max(float(np.median((known**2).sum(axis=1))), 1.0)
    # A factor that affects few rows is lost among all, and shows among those that scatter most.
    views = {least: _shapes(known, least) for least in (0.0, _NOISY_ROW * usual)}
    clipped, factors = np.clip(t[learned], -_LARGEST_T, _LARGEST_T), []
    for _ in range(_MOST_FACTORS):
        tried = [_factor(shapes, least, clipped - part[learned]) for least, shapes in views.items()]
        if not any(tried):
            break
        factors.append(max(filter(None, tried), key=lambda factor: (factor.part**2).sum()))
        part[learned] += factors[-1].part
    if not factors:
        return Hidden(part, model.units[:0])
    for rows in blocks(tested[~chosen]):
        block = residuals(rows)
        for factor in factors:
            part[rows] += np.einsum("ru,u->r", _shapes(block, factor.least), factor.pattern)
    sizes = np.abs(factors[0].pattern)
    return Hidden(part, model.units[sizes >= _PROMINENT_SHARE * sizes.max()])


def gap_inflation(logs: ReplicateLogs, model: Model, counts: Ints, tested: Bools) -> Floats:
    """By how much each row's missing values understate the variance of its fold change, from 1 up.

    If they leave only males on one side and females on the other, sex is all in the fold change and
    not in the residuals. The factor is taken to be the strongest pattern in all rows' residuals.
    """
    inflation, df = np.ones(len(counts)), fit_complete(model).df[0]
    gapped = np.flatnonzero(tested & (counts < len(model.units)))
    rows = np.flatnonzero(tested)
    if not len(gapped) or len(rows) < _FEWEST_ROWS or df < 2:
        return inflation
    most = max(min(_MOST_FOR_GAPS, CELLS_PER_BLOCK // model.terms.size), _FEWEST_ROWS)
    fullest = np.argsort(-counts[rows], kind="stable")[: len(rows) // 3 + _FEWEST_ROWS]
    rows = np.sort(rows[fullest[:most]])
    residuals = residuals_of(logs.take(rows, model.units), model)
    lengths = np.sqrt((residuals**2).sum(axis=1, keepdims=True))
    shapes = residuals / np.maximum(lengths, _TINY)
    pattern = np.random.default_rng(0).normal(size=len(model.units))
    for _ in range(_ROUNDS):
        pattern = np.einsum("ru,r->u", shapes, np.einsum("ru,u->r", shapes, pattern))
        pattern /= max(np.sqrt((pattern**2).sum()), _TINY)
    share = (np.einsum("ru,u->r", shapes, pattern) ** 2).mean()
    # Its variance in a typical row, over that of the noise.
    strength = min(share * (df - 1) / max(1 - share, _TINY) - 1, _MOST_STRENGTH)
    if strength < _LEAST_STRENGTH:
        return inflation
    for block in row_blocks(len(gapped), model.terms.size):
        seen = np.isfinite(logs.take(gapped[block], model.units))
        fit = fit_block(np.where(seen, pattern / np.sqrt(model.weights), np.nan), model)[0]
        in_effect, in_residuals = fit.effect**2 / fit.unscaled, fit.squares / fit.df.clip(1)
        inflation[gapped[block]] = (1 + strength * in_effect) / (1 + strength * in_residuals)
    return np.asarray(np.fmax(inflation, 1))


def discounted(t: Floats, part: Floats, paid_for: float = PAID_FOR) -> Floats:
    """Less the hidden part, but only towards 0: a guess at a factor may cost calls, not add any."""
    unpaid = np.sign(part) * np.sqrt(np.maximum(part**2 - paid_for**2, 0))
    return np.asarray(np.clip(t - unpaid, np.minimum(t, 0), np.maximum(t, 0)))


def _shapes(residuals: Floats, least: float) -> Floats:
    """At most of unit length, so that each row has one vote; less with squares below `least`."""
    squares = (residuals**2).sum(axis=1, keepdims=True) + 1
    return np.asarray(residuals * np.sqrt(squares) / (squares + least))


def _factor(shapes: Floats, least: float, t: Floats) -> _Factor | None:
    """None unless the shapes predict t clearly better than chance."""
    pattern = np.einsum("ru,r->u", shapes, t)
    # Each row is predicted from the others alone, so that chance predicts nothing.
    scores = np.einsum("ru,u->r", shapes, pattern) - (shapes**2).sum(axis=1) * t
    products = scores * t
    if products.sum() <= _LEAST_Z * np.sqrt(2 * (products**2).sum()):
        return None
    slope = products.sum() / (scores**2).sum()
    return _Factor(slope * scores, slope * pattern, least)
