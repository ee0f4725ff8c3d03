"""Error rates from each item's own probability of being wrong."""

import numpy as np

from isotrace.core.arrays import Floats


def expected_q_values(errors: Floats) -> Floats:
    """For each, the mean probability of those that are at least as sure. NaN stays NaN."""
    errors = errors.clip(0, 1)
    ranked = np.sort(errors)
    last_equal = np.searchsorted(ranked, errors, side="right")
    return np.cumsum(ranked)[last_equal - 1] / last_equal
