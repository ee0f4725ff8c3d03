"""What the variances of all rows say about that of each (Smyth 2004).

True variances are taken to scatter as a scaled inverse chi-square, so that the observed ones
follow a scaled F distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from isotrace.core.arrays import Floats

_FLOOR_SHARE_OF_MEDIAN = 1e-5  # limma's
ROUNDING_VARIANCE = 1e-20
_MOST_ROWS = 20_000
_ROWS_PER_TERM = 50
_MOST_KNOTS = 5
_DF_RANGE = (0.5, 50.0)


class Prior(NamedTuple):
    variance: Floats  # for each row
    df: float

    def posterior(self, squares: Floats, df: Floats) -> Floats:
        if np.isinf(self.df):
            return self.variance
        total = np.where(self.df + df > 0, self.df + df, np.nan)
        return (self.df * self.variance + squares) / total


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
    prior_half = inverse_trigamma(excess)
    variance = np.exp(logs.mean() + special.digamma(prior_half) - np.log(prior_half))
    return Prior(np.full(len(df), variance), float(2 * prior_half))


def inverse_trigamma(value: float) -> float:
    def misfit(log: float) -> float:
        return float(special.polygamma(1, np.exp(log)) - value)

    return float(np.exp(optimize.brentq(misfit, -20, 50, xtol=1e-12)))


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
