"""Short names for array types, and measures of spread that stray values do not disturb."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]


# Of the normal distribution.
FWHM_PER_SIGMA = 2.3548
MAD_TO_SIGMA = 1.4826


def weighted_quantile(values: Floats, weights: Floats, quantile: float) -> float:
    """The lowest value at which the running sum of weights reaches that share of their total."""
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, quantile * totals[-1])]])
