"""What all rows say of the variance of each row, each side of a contrast and each replicate.

- Rows (Smyth 2004): true variances are taken to scatter as a scaled inverse chi-square, so that the
  observed ones follow a scaled F distribution.
- Sides (Welch's correction, moderated): where one side has many more values, the pooled variance is
  mostly its own, while the error of the difference comes mostly from the other.
- Replicates (after Ritchie et al. 2006): each counts by its scatter over many rows.

Few replicates can agree by chance in all rows at once, as when they happen to be of one sex. So
the smaller side may prove noisier than the larger, but never quieter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.stats.design import ReplicateLogs
from isotrace.stats.linear_model import Fit, Model, fit_block
from isotrace.stats.samples import CELLS_PER_BLOCK, row_blocks

_FLOOR_SHARE_OF_MEDIAN = 1e-5  # limma's
ROUNDING_VARIANCE = 1e-20
_MOST_ROWS = 20_000
_ROWS_PER_TERM = 50
_MOST_KNOTS = 5
_DF_RANGE = (0.5, 50.0)

# Welch's correction.
_UNEVEN_SHARE = 0.62  # of the difference's variance, from one side; 3 against 2 stays below
_FEWEST_ROWS = 50
_LEAST_DF = 0.9
_TAIL = 0.05

# The weights of replicates.
_MOST_FOR_WEIGHTS = 3000
_ROUNDS = 10
_PRIOR_DF = 2.0
_PRIOR_VALUES = 10.0
_LARGEST_SQUARE = 9.0
_FITTED_EXACTLY = 0.999
# Runs made one after the other resemble each other without being nearer the truth. So a replicate
# never counts more than is usual in its condition, and less only beyond this ratio of variances.
_TOLERATED = 2.0
_WIDEST_RATIO = 100.0
_MOST_LOWERED = 20
_LEAST_Z = 3.0
_ROUNDING_EFFECT = 1e-9


class Prior(NamedTuple):
    variance: Floats  # for each row
    df: float

    def posterior(self, squares: Floats, df: Floats) -> Floats:
        if np.isinf(self.df):
            return self.variance
        total = np.where(self.df + df > 0, self.df + df, np.nan)
        return (self.df * self.variance + squares) / total


class Weights(NamedTuple):
    """One entry per replicate of a model."""

    used: Floats  # inverse variances, with a median of 1
    excess: Floats  # its variance over the most that is tolerated in its condition, from 1 up
    lowered: Bools  # whether it counts less for that


def constant_prior(squares: Floats, df: Floats) -> Prior:
    """One variance for all rows, from the moments of the logarithms, as in limma."""
    half = df[df > 0] / 2
    variances = squares[df > 0] / (2 * half)
    if len(half) < 2 or variances.max() < ROUNDING_VARIANCE:
        return Prior(np.zeros(len(df)), 0.0)
    typical = np.median(variances)
    floor = _FLOOR_SHARE_OF_MEDIAN * (typical if typical > ROUNDING_VARIANCE else 1.0)
    variances = np.maximum(variances, floor)
    logs = np.log(variances) - special.digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - special.polygamma(1, half).mean()
    if excess <= 0:
        return Prior(np.full(len(df), variances.mean()), np.inf)
    prior_half = _inverse_trigamma(excess)
    variance = np.exp(logs.mean() + special.digamma(prior_half) - np.log(prior_half))
    return Prior(np.full(len(df), variance), float(2 * prior_half))


def fitted_prior(squares: Floats, df: Floats, curves: list[Floats], lines: list[Floats]) -> Prior:
    """A log variance that bends with each of `curves` and is linear in each of `lines`.

    The fit is by maximum likelihood, which gives rows with few values their due weight and is
    not swayed by variances near 0. Covariates are dropped when the rows are too few for them.
    """
    rows = np.flatnonzero((df > 0) & (squares > ROUNDING_VARIANCE))
    if len(rows) < 2:
        return Prior(np.zeros(len(df)), 0.0)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    knots = min(len(rows) // (2 * _ROWS_PER_TERM) + 2, _MOST_KNOTS)
    terms = [np.ones(len(df))]
    for covariate, count in [*((one, knots) for one in curves), *((one, 2) for one in lines)]:
        ramps = _ramps(covariate, covariate[rows], count)
        if (len(terms) + len(ramps) - 1) * _ROWS_PER_TERM <= len(rows):
            terms += ramps
    basis = np.array(terms)
    # With few rows the scatter of the variances is a guess, so they may not claim much.
    most_df = min(_DF_RANGE[1], max(float(df[rows].sum()) / 10, 1.0))
    start = np.zeros(len(terms) + 1)
    start[0], start[-1] = np.log(np.median(squares[rows] / df[rows])), np.log(min(4, most_df))
    best = optimize.minimize(
        _misfit,
        start,
        args=(basis[:, rows], squares[rows], df[rows]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-50, 50)] * len(terms) + [(np.log(_DF_RANGE[0]), np.log(most_df))],
    ).x
    return Prior(np.exp(np.einsum("t,tr->r", best[:-1], basis)), float(np.exp(best[-1])))


def welch(
    logs: ReplicateLogs, model: Model, fit: Fit, variance: Floats, df: Floats
) -> tuple[Floats, Floats]:
    """The moderated variance and its degrees of freedom, anew where that weakens an uneven row.

    Each side's variance is shrunk towards the row's, by as much as the two sides agree over all
    rows. `model` is of two conditions, and `variance` is NaN in rows that are not tested.
    """
    rows = np.flatnonzero(np.isfinite(variance))
    blocks = row_blocks(len(rows), model.terms.size)
    squares, own_df, weights = np.concatenate(
        [_by_side(logs.take(rows[block], model.units), model) for block in blocks], axis=2
    )
    shares = weights[::-1] / weights.sum(axis=0)
    uneven = shares.max(axis=0) > _UNEVEN_SHARE
    both = ((own_df > _LEAST_DF) & (squares > ROUNDING_VARIANCE)).all(axis=0)
    if both.sum() < _FEWEST_ROWS or not uneven.any():
        return variance, df
    judged = both & uneven
    if _never_noisier(squares[:, judged], own_df[:, judged], shares[:, judged].argmax(axis=0)):
        return variance, df
    half = own_df[:, both] / 2
    first, second = np.log(squares[:, both]) - special.digamma(half)
    excess = (first - second).var(ddof=1) - special.polygamma(1, half).sum(axis=0).mean()
    if excess <= 0:
        return variance, df
    common_df = 2 * _inverse_trigamma(excess)
    parts = shares * (common_df * variance[rows] + squares) / (common_df + own_df)
    satterthwaite = parts.sum(axis=0) ** 2 / (parts**2 / (common_df + own_df)).sum(axis=0)
    own, own_df = parts.sum(axis=0), np.minimum(df[rows], satterthwaite)
    size = np.abs(fit.effect[rows]) / np.sqrt(fit.unscaled[rows])
    pooled_tail = special.stdtr(df[rows], -size / np.sqrt(variance[rows]))
    weaker = uneven & (special.stdtr(own_df, -size / np.sqrt(own)) > pooled_tail)
    variance, df = variance.copy(), df.copy()
    variance[rows[weaker]], df[rows[weaker]] = own[weaker], own_df[weaker]
    return variance, df


def replicate_weights(logs: ReplicateLogs, model: Model, counts: Ints) -> Weights:
    """`counts` is each row's number of values."""
    size = len(model.units)
    most = max(min(_MOST_FOR_WEIGHTS, CELLS_PER_BLOCK // model.terms.size), _FEWEST_ROWS)
    order = np.lexsort((np.random.default_rng(0).permutation(len(counts)), -counts))[:most]
    rows = np.sort(order[counts[order] > 2])
    variances = np.ones(size)
    if len(rows) < _FEWEST_ROWS:
        return Weights(variances, variances, np.zeros(size, dtype=bool))
    block = logs.take(rows, model.units)
    for _ in range(_ROUNDS):
        variances *= _excess(block, replace(model, weights=1 / variances))
        variances = np.clip(variances / np.median(variances), 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    usual, excess = _tempered(variances, np.unique(model.condition, return_inverse=True)[1])
    lowered = _worth_lowering(block, replace(model, weights=1 / usual), excess)
    used = usual * np.where(lowered, excess, 1)
    return Weights(np.median(used) / used, excess, lowered)


def _worth_lowering(block: Floats, model: Model, excess: Floats) -> Bools:
    """The replicates without which the fold changes of clearly most rows come nearer to 0.

    That holds for one that is noisy. One that only differs, such as a male among females, may be
    what keeps the conditions alike, and without it sex would become the contrast.
    """
    lowered = np.zeros(len(excess), dtype=bool)
    sizes = np.abs(fit_block(block, model)[0].effect)
    for at in np.argsort(-excess, kind="stable")[: min((excess > 1).sum(), _MOST_LOWERED)]:
        weights = model.weights.copy()
        weights[at] /= excess[at]
        tried = np.abs(fit_block(block, replace(model, weights=weights))[0].effect)
        gains = sizes - tried
        nearer, further = (gains > _ROUNDING_EFFECT).sum(), (gains < -_ROUNDING_EFFECT).sum()
        if nearer - further > _LEAST_Z * np.sqrt(nearer + further):
            lowered[at], model, sizes = True, replace(model, weights=weights), tried
    return lowered


def _inverse_trigamma(value: float) -> float:
    def misfit(log: float) -> float:
        return float(special.polygamma(1, np.exp(log)) - value)

    return float(np.exp(optimize.brentq(misfit, -20, 50, xtol=1e-12)))


def _ramps(covariate: Floats, fitted: Floats, knots: int) -> list[Floats]:
    """The pieces of a broken line with knots at quantiles. It is level beyond the outer ones."""
    fitted = fitted[np.isfinite(fitted)]
    if not len(fitted):
        return []
    at = np.unique(np.quantile(fitted, np.linspace(0.01, 0.99, knots)))
    filled = np.where(np.isfinite(covariate), covariate, np.median(fitted))
    pieces = zip(at[:-1], np.diff(at), strict=True)
    return [np.clip((filled - low) / width, 0, 1) - 0.5 for low, width in pieces]


def _misfit(parameters: Floats, basis: Floats, squares: Floats, df: Floats) -> tuple[float, Floats]:
    """Minus the mean log likelihood, less what is constant, and its gradient."""
    prior_df = np.exp(parameters[-1])
    odds = squares / (prior_df * np.exp(np.einsum("t,tr->r", parameters[:-1], basis)))
    own, prior, spread = df / 2, prior_df / 2, np.log1p(odds)
    likelihood = own * np.log(odds) - (own + prior) * spread - special.betaln(own, prior)
    slope = (own + prior) * odds / (1 + odds) - own
    by_df = slope + prior * (special.digamma(own + prior) - special.digamma(prior) - spread)
    return -likelihood.mean(), -np.append((basis * slope).mean(axis=1), by_df.mean())


def _by_side(block: Floats, model: Model) -> Floats:
    """The residual squares, degrees of freedom and weights, each by side and row."""
    _, squares, leverage = fit_block(block, model)
    seen, first = np.isfinite(block), model.condition == model.condition[0]
    cells = (squares, seen - leverage, seen * model.weights)
    return np.array([[one[:, side].sum(axis=1) for side in (first, ~first)] for one in cells])


def _never_noisier(squares: Floats, df: Floats, side: Ints) -> bool:
    """Whether each row's `side` scatters much more than the other less often than by chance."""
    if len(side) < _FEWEST_ROWS:
        return False
    own, other = (side, np.arange(len(side))), (1 - side, np.arange(len(side)))
    tails = special.fdtrc(df[own], df[other], (squares / df)[own] / (squares / df)[other])
    return bool((tails < _TAIL).mean() < _TAIL)


def _tempered(variances: Floats, condition: Ints) -> tuple[Floats, Floats]:
    """For each replicate: its condition's usual variance, and what it has beyond the tolerated."""
    sizes = np.bincount(condition)
    groups = [variances[condition == at] for at in range(len(sizes))]
    excess = np.maximum(variances / np.array(list(map(np.median, groups)))[condition], _TOLERATED)
    ordinary = variances * _TOLERATED / excess
    usual = np.bincount(condition, ordinary) / sizes
    # A lone replicate leaves no residual, so it is taken to be as noisy as any condition.
    usual[sizes == 1] = usual[sizes > 1].max() if (sizes > 1).any() else 1.0
    # With like sizes, equal weights stay right even where a row's variances differ otherwise.
    slack = _TOLERATED ** (sizes.min() / sizes.max())
    usual = np.minimum(usual * slack, usual.max())
    usual = np.array([usual[sizes >= size].max() for size in sizes])
    return usual[condition], excess / _TOLERATED


def _excess(block: Floats, model: Model) -> Floats:
    """Each replicate's squared residuals over what its present weight predicts."""
    fit, squares, leverage = fit_block(block, model)
    varied = (fit.df > 0) & (fit.squares > 0)
    if varied.sum() < _FEWEST_ROWS:
        return np.ones(block.shape[1])
    typical = np.median(fit.squares[varied] / fit.df[varied])
    expected = ((fit.squares + _PRIOR_DF * typical) / (fit.df + _PRIOR_DF))[:, None]
    free = np.isfinite(block) & (leverage < _FITTED_EXACTLY) & varied[:, None]
    ratios = np.minimum(squares / expected / np.where(free, 1 - leverage, np.inf), _LARGEST_SQUARE)
    overall = ratios.sum() / free.sum()
    return np.asarray(
        (ratios.sum(axis=0) / overall + _PRIOR_VALUES) / (free.sum(axis=0) + _PRIOR_VALUES)
    )
