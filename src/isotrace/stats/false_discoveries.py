"""From p-values to q-values."""

import numpy as np

from isotrace.core.arrays import Floats


def benjamini_hochberg(p_values: Floats) -> Floats:
    """The q-values of those p-values that are not NaN."""
    tested = np.flatnonzero(np.isfinite(p_values))
    order = tested[np.argsort(p_values[tested])]
    rates = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values = np.full(len(p_values), np.nan)
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values
