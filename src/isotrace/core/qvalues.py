"""Error rates from the competition of targets with decoys."""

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
