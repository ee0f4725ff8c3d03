"""Doubly charged ions, which read as two singly charged envelopes half a dalton apart."""

import numpy as np

from isotrace.chemistry.averagine import FIRST_STEP, averagine_patterns
from isotrace.core.arrays import Bools, Floats

_TOLERANCE_DA = 0.06
_LEAST_COSINE = 0.95


def doubly_charged(mz: Floats, heights: Floats) -> Bools:
    """Flag both of a pair whose isotopes, interleaved, suit a peptide of twice the mass.

    `mz` ascends, and `heights` has a row of isotopes for each.
    """
    flags = np.zeros(len(mz), np.bool_)
    expected = mz + FIRST_STEP / 2
    partners = np.minimum(np.searchsorted(mz, expected - _TOLERANCE_DA), len(mz) - 1)
    even = np.flatnonzero(np.abs(mz[partners] - expected) <= _TOLERANCE_DA)
    if len(even):
        odd = partners[even]
        seen = np.stack([heights[even], heights[odd]], axis=2).reshape(len(even), -1)
        patterns = averagine_patterns(2 * mz[even], seen.shape[1])
        sizes = np.linalg.norm(seen, axis=1) * np.linalg.norm(patterns, axis=1)
        fits = (seen * patterns).sum(axis=1) > _LEAST_COSINE * sizes
        flags[even[fits]] = flags[odd[fits]] = True
    return flags
