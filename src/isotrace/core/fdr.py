"""False discovery rates: from decoys, from error probabilities, and from p-values."""

import numpy as np

from isotrace.core.arrays import Bools, Floats


def decoy_q_values(scores: Floats, is_decoy: Bools, searches: int = 1) -> Floats:
    """For each row, the lowest estimated false discovery rate of any cut that accepts it.

    Higher scores are better, and equal scores get equal q-values. The estimate is
    (decoys + 1) / targets: without the 1, a short list would claim a rate that it cannot show.
    Decoys pooled from several `searches` count by their mean.
    """
    order = np.argsort(-scores)
    ranked = scores[order]
    decoys = np.cumsum(is_decoy[order])
    targets = np.arange(1, len(order) + 1) - decoys
    rates = np.minimum((decoys / searches + 1) / np.maximum(targets, 1), 1.0)
    rates[:-1][ranked[1:] == ranked[:-1]] = 1.0  # no cut can fall inside a tie
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values


def counted_q_values(scores: Floats, false: Floats) -> Floats:
    """Q-values, given how many false rows are expected to score at least as high as each."""
    order = np.argsort(scores)
    passing = len(scores) - np.searchsorted(scores[order], scores[order])
    q_values = np.empty(len(scores))
    q_values[order] = np.minimum.accumulate(false[order] / passing)
    return q_values


def expected_q_values(errors: Floats) -> Floats:
    """For each, the mean probability of those that are at least as sure. NaN stays NaN."""
    errors = errors.clip(0, 1)
    ranked = np.sort(errors)
    last_equal = np.searchsorted(ranked, errors, side="right")
    return np.cumsum(ranked)[last_equal - 1] / last_equal


def benjamini_hochberg(p_values: Floats) -> Floats:
    """The q-values of those p-values that are not NaN."""
    tested = np.flatnonzero(np.isfinite(p_values))
    order = tested[np.argsort(p_values[tested])]
    rates = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values = np.full(len(p_values), np.nan)
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values
