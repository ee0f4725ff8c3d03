"""Welch's correction, moderated, for rows with many more values on one side than the other.

There the pooled variance is mostly that of the larger side, while the error of the difference
comes mostly from the smaller.
"""

import numpy as np
from scipy import special

from isotrace.core.arrays import Floats
from isotrace.stats.linear_model import Model, fit_block
from isotrace.stats.replicates import ReplicateLogs
from isotrace.stats.samples import row_blocks
from isotrace.stats.variance_prior import ROUNDING_VARIANCE, inverse_trigamma

_UNEVEN_SHARE = 0.62  # of the difference's variance, from one side; 3 against 2 stays below
_FEWEST_ROWS = 50
_LEAST_DF = 0.9


def welch(logs: ReplicateLogs, model: Model, variance: Floats, df: Floats) -> tuple[Floats, Floats]:
    """The moderated variance and its degrees of freedom, anew for the uneven rows.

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
    half = own_df[:, both] / 2
    first, second = np.log(squares[:, both]) - special.digamma(half)
    excess = (first - second).var(ddof=1) - special.polygamma(1, half).sum(axis=0).mean()
    if excess <= 0:
        return variance, df
    common_df = 2 * inverse_trigamma(excess)
    parts = shares * (common_df * variance[rows] + squares) / (common_df + own_df)
    satterthwaite = parts.sum(axis=0) ** 2 / (parts**2 / (common_df + own_df)).sum(axis=0)
    variance, df, changed = variance.copy(), df.copy(), rows[uneven]
    variance[changed] = parts.sum(axis=0)[uneven]
    df[changed] = np.minimum(df[changed], satterthwaite[uneven])
    return variance, df


def _by_side(block: Floats, model: Model) -> Floats:
    """The residual squares, degrees of freedom and weights, each by side and row."""
    _, squares, leverage = fit_block(block, model)
    seen, first = np.isfinite(block), model.condition == model.condition[0]
    cells = (squares, seen - leverage, seen * model.weights)
    return np.array([[one[:, side].sum(axis=1) for side in (first, ~first)] for one in cells])
