"""Short names for array types, tuples of columns, and spread that stray values do not disturb."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Columns = TypeVar("Columns", bound=tuple[NDArray[Any], ...])
"""A named tuple of equally long arrays."""

# Of the normal distribution.
FWHM_PER_SIGMA = 2.3548
MAD_TO_SIGMA, NORMAL_MAD = 1.4826, 0.6745


def take(columns: Columns, rows: Ints | Bools | slice) -> Columns:
    return type(columns)(*(column[rows] for column in columns))


def concatenate(parts: Sequence[Columns]) -> Columns:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def weighted_quantile(values: Floats, weights: Floats, quantile: float) -> float:
    """The lowest value at which the running sum of weights reaches that share of their total."""
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, quantile * totals[-1])]])


def evenly(count: int, most: int) -> Ints:
    """The rows of a sample that spans the whole."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
