"""How much each replicate counts, from its scatter over many rows (after Ritchie et al. 2006)."""

from dataclasses import replace

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.stats.linear_model import Model, fit_block
from isotrace.stats.replicates import ReplicateLogs
from isotrace.stats.samples import CELLS_PER_BLOCK

_FEWEST_ROWS = 50
_MOST_ROWS = 3000
_ROUNDS = 10
_PRIOR_DF = 2.0
_PRIOR_VALUES = 10.0
_LARGEST_SQUARE = 9.0
_FITTED_EXACTLY = 0.999
# Runs made one after the other resemble each other without being nearer the truth. So a replicate
# never counts more than is usual in its condition, and less only beyond this ratio of variances.
_TOLERATED = 2.0
_WIDEST_RATIO = 100.0


def replicate_weights(logs: ReplicateLogs, model: Model, counts: Ints) -> Floats:
    """Inverse variances with a median of 1. `counts` is each row's number of values."""
    size = len(model.units)
    most = max(min(_MOST_ROWS, CELLS_PER_BLOCK // model.terms.size), _FEWEST_ROWS)
    order = np.lexsort((np.random.default_rng(0).permutation(len(counts)), -counts))[:most]
    rows = np.sort(order[counts[order] > 2])
    variances = np.ones(size)
    if len(rows) < _FEWEST_ROWS:
        return variances
    block = logs.take(rows, model.units)
    for _ in range(_ROUNDS):
        variances *= _excess(block, replace(model, weights=1 / variances))
        variances = np.clip(variances / np.median(variances), 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    tempered = _tempered(variances, np.unique(model.condition, return_inverse=True)[1])
    return np.asarray(np.median(tempered) / tempered)


def _tempered(variances: Floats, condition: Ints) -> Floats:
    """Each condition's usual variance, times what a replicate has beyond the tolerated."""
    sizes = np.bincount(condition)
    groups = [variances[condition == at] for at in range(len(sizes))]
    excess = np.maximum(variances / np.array(list(map(np.median, groups)))[condition], _TOLERATED)
    ordinary = variances * _TOLERATED / excess
    usual = np.bincount(condition, ordinary) / sizes
    # A lone replicate leaves no residual, so it is taken to be as noisy as any condition.
    usual[sizes == 1] = usual[sizes > 1].max() if (sizes > 1).any() else 1.0
    # With equal sizes, equal weights stay right even where a row's variances differ otherwise.
    slack = _TOLERATED ** (sizes.min() / sizes.max())
    return np.asarray(np.minimum(usual * slack, usual.max())[condition] * excess / _TOLERATED)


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
