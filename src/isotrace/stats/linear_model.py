"""Weighted least squares for many rows at once, each with its own missing values.

A row is condition + batch + pair + error. The factor with the most levels is removed by centring
within its blocks, so that hundreds of pairs cost no more than three.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.stats.design import Contrast, ReplicateLogs, Replicates
from isotrace.stats.samples import row_blocks, row_means

_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Model:
    units: Ints  # the replicates that it covers, block after block
    condition: Ints  # of each of them
    block: Ints
    terms: Floats  # units by terms: the conditions, then what the blocks do not remove
    contrast: Floats  # over the terms
    weights: Floats

    @property
    def blocked(self) -> bool:
        return bool(self.block[-1]) or self.terms.shape[1] > len(np.unique(self.condition))

    def without_conditions(self) -> "Model":
        terms = self.terms.copy()
        terms[:, : len(np.unique(self.condition))] = 0
        return replace(self, terms=terms, condition=np.zeros_like(self.condition))


class Fit(NamedTuple):
    """One entry per row."""

    effect: Floats  # NaN where the row's values cannot give it
    unscaled: Floats  # the effect's variance over the residual variance
    squares: Floats  # the residual sum
    df: Floats
    mean: Floats


def choose_model(replicates: Replicates, contrast: Contrast, *, pooled: bool) -> Model | None:
    """The first model that can test the contrast, else estimate it; None if it is confounded.

    `pooled` prefers the model of all conditions to that of the contrast's own.
    """
    own, every = contrast.conditions, tuple(range(len(replicates.conditions)))
    scopes = [every, own] if pooled else [own, every]
    models = [make_model(replicates, contrast, scope) for scope in scopes]
    if len(own) == 2 and replicates.pair is not None:
        test, control = (replicates.pair[replicates.of((side,))] for side in own)
        if not np.isin(test, control).any():  # different subjects, though paired elsewhere
            models.append(make_model(replicates, contrast, own, paired=False))
    usable = [model for model in models if _can_estimate(model, contrast)]
    tested = [model for model in usable if fit_complete(model).df[0] > 0]
    return next(iter(tested + usable), None)


def make_model(
    replicates: Replicates, contrast: Contrast, conditions: tuple[int, ...], *, paired: bool = True
) -> Model:
    """The model of a contrast, over the replicates of these conditions."""
    units = replicates.of(conditions)
    factors = [np.ones((len(units), 1))]
    if len(contrast.conditions) > 1:
        factors.append(replicates.batches[units])
        if paired and replicates.pair is not None:
            factors.append(_indicators(replicates.pair[units]))
    factors = [factor[:, factor.any(axis=0)] for factor in factors]
    crisp = [factor for factor in factors if (factor.max(axis=1) == 1).all()]
    absorbed = max(crisp, key=lambda factor: factor.shape[1])
    others = [factor for factor in factors if factor is not absorbed and factor.shape[1] > 1]
    condition, block = replicates.condition[units], absorbed.argmax(axis=1)
    terms = np.hstack([_indicators(condition), *others])
    signs = np.zeros(terms.shape[1])
    if len(contrast.conditions) <= 2:
        at = np.searchsorted(np.unique(condition), contrast.conditions)
        signs[at] = (1, -1)[: len(at)]
    order = np.argsort(block, kind="stable")
    weights = np.ones(len(units))
    return Model(units[order], condition[order], block[order], terms[order], signs, weights)


def fit_complete(model: Model) -> Fit:
    """What the model can give for a row with no missing value."""
    return fit_block(np.zeros((1, len(model.units))), model)[0]


def fit_rows(logs: ReplicateLogs, model: Model) -> Fit:
    width = len(model.units) * (model.terms.shape[1] if model.blocked else 1)
    fit = Fit(*(np.full(logs.rows, empty) for empty in (np.nan, np.nan, 0.0, 0.0, np.nan)))
    counts = logs.counts(model.units)
    for rows, block in logs.blocks(model.units, counts, width):
        for whole, part in zip(fit, fit_block(block, model)[0], strict=True):
            whole[rows] = part
    # A single value leaves no residual, and its effect is in proportion to it.
    singles = logs.singles(model.units, counts)
    for (rows, values), (effect, unscaled) in zip(singles, _fit_ones(model, width), strict=True):
        fit.effect[rows] = effect * values + 0.0  # never -0.0
        fit.unscaled[rows], fit.mean[rows] = unscaled, values
    return fit


def _fit_ones(model: Model, width: int) -> Iterator[tuple[float, float]]:
    """For each replicate: `effect` and `unscaled` of a row that has a 1 there and nothing else."""
    places = np.arange(len(model.units))
    for block in row_blocks(len(places), width):
        fit = fit_block(np.where(places[block, None] == places, 1.0, np.nan), model)[0]
        yield from zip(fit.effect, fit.unscaled, strict=True)


def fit_block(logs: Floats, model: Model) -> tuple[Fit, Floats, Floats]:
    """The fit, and for each value its weighted squared residual and its leverage.

    With no contrast, the effect is that of the highest condition over the lowest.
    """
    seen = np.isfinite(logs)
    weights, values = seen * model.weights, np.where(seen, logs, 0.0)
    solve = _solve_blocked if model.blocked else _solve_groups
    coefficients, unscaled, residuals, leverage = solve(values, weights, model)
    if model.contrast.any():
        effect = (coefficients * model.contrast).sum(axis=1)
    else:
        present = [seen[:, model.condition == c].any(axis=1) for c in np.unique(model.condition)]
        means = np.where(np.column_stack(present), coefficients[:, : len(present)], np.nan)
        effect = np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)
    squares = weights * residuals**2
    df = np.rint(seen.sum(axis=1) - leverage.sum(axis=1))
    effect[np.isnan(unscaled)] = np.nan
    return Fit(effect, unscaled, squares.sum(axis=1), df, row_means(logs)), squares, leverage


def residuals_of(logs: Floats, model: Model) -> Floats:
    """Each times the root of its weight, and 0 where a value is missing."""
    seen = np.isfinite(logs)
    weights = seen * model.weights
    solve = _solve_blocked if model.blocked else _solve_groups
    return np.asarray(np.sqrt(weights) * solve(np.where(seen, logs, 0.0), weights, model)[2])


def _solve_groups(values: Floats, weights: Floats, model: Model) -> tuple[Floats, ...]:
    _, starts, group = np.unique(model.condition, return_index=True, return_inverse=True)
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(len(starts)))
    totals = np.add.reduceat(weights[:, order], starts, axis=1)
    inverse = 1 / np.where(totals > 0, totals, np.inf)
    means = np.add.reduceat((weights * values)[:, order], starts, axis=1) * inverse
    used = np.flatnonzero(model.contrast)
    unscaled = np.where((totals[:, used] > 0).all(axis=1), inverse[:, used].sum(axis=1), np.nan)
    means = np.pad(means, ((0, 0), (0, len(model.contrast) - len(starts))))
    return means, unscaled, values - means[:, group], weights * inverse[:, group]


def _solve_blocked(values: Floats, weights: Floats, model: Model) -> tuple[Floats, ...]:
    starts = np.flatnonzero(np.diff(model.block, prepend=-1))
    totals = np.add.reduceat(weights, starts, axis=1)
    shares = weights / np.where(totals > 0, totals, np.inf)[:, model.block]
    values = values - np.add.reduceat(shares * values, starts, axis=1)[:, model.block]
    centres = np.add.reduceat(shares[:, :, None] * model.terms, starts, axis=1)
    terms = model.terms - centres[:, model.block]
    weighted = terms * weights[:, :, None]
    sizes, axes = np.linalg.eigh(np.einsum("rup,ruq->rpq", weighted, terms))
    known = sizes > _NEGLIGIBLE
    inverse = np.einsum("rpk,rk,rqk->rpq", axes, 1 / np.where(known, sizes, np.inf), axes)
    influence = np.einsum("rup,rpq->ruq", weighted, inverse)
    coefficients = np.einsum("rup,ru->rp", influence, values)
    unscaled = np.einsum("p,rpq,q->r", model.contrast, inverse, model.contrast)
    # A contrast with a part along an axis that the values do not fix is confounded.
    loose = (np.einsum("p,rpk->rk", model.contrast, axes) ** 2 * ~known).sum(axis=1)
    unscaled[loose > _NEGLIGIBLE] = np.nan
    residuals = values - np.einsum("rup,rp->ru", terms, coefficients)
    return coefficients, unscaled, residuals, shares + np.einsum("rup,rup->ru", influence, terms)


def _indicators(labels: Ints) -> Floats:
    return np.asarray(labels[:, None] == np.unique(labels), dtype=np.float64)


def _can_estimate(model: Model, contrast: Contrast) -> bool:
    full = fit_complete(model)
    if len(contrast.conditions) > 2:
        return bool(fit_complete(model.without_conditions()).df[0] > full.df[0])
    return bool(np.isfinite(full.effect[0]))
