"""How much likelier a row of heights is under an isotope pattern than under noise.

Heights are in units of noise. Targets and decoys are scored by these same functions.
"""

from functools import cache

import numpy as np

from isotrace.chemistry.isotopes import averagine_patterns
from isotrace.core.arrays import Floats
from isotrace.core.kernels import inner

ISOTOPES = 16
PATTERN_STEP_DA = 10.0
PATTERN_ERROR = 0.1
"""The relative deviation of one isotope's height from averagine."""
COMPANION_SHARE = 0.08
"""Isotopes lower than this share of the tallest say too little to be scored."""

_HEAVIEST_DA = 13_000.0
# Noise is normal up to this height. Beyond it, spikes and unrelated ions give a heavy tail.
_NORMAL_UP_TO, _TAIL_SCALE = 3.0, 2.0
# A peak that is too tall may hide another ion, so it costs little.
_HIDDEN_COST = 2.0
# A deeper dip is a fault of the baseline. It must not count as a surprise that favours a peptide.
_DEEPEST = 2.5


@cache
def pattern_table() -> Floats:
    """Averagine at every `PATTERN_STEP_DA`, scaled so that the tallest isotope is 1."""
    patterns = averagine_patterns(np.arange(0.0, _HEAVIEST_DA, PATTERN_STEP_DA), ISOTOPES)
    return np.asarray(patterns / patterns.max(axis=1, keepdims=True))


@inner
def pattern_row(mz: float) -> int:
    return max(int(min(mz, _HEAVIEST_DA - PATTERN_STEP_DA) / PATTERN_STEP_DA + 0.5), 1)


@inner
def steadied(z: float, skew: float) -> float:
    """A square-root scale, on which the noise of counted ions is the same at every height."""
    return 2 * max(z, -_DEEPEST) / (1 + np.sqrt(1 + skew * max(z, 0.0)))  # type: ignore[no-any-return]


@inner
def surprise(height: float) -> float:
    """Minus the log density of a steadied height under noise, up to a constant."""
    if height <= _NORMAL_UP_TO:
        return 0.5 * height * height
    tail = np.log(1 + (height - _NORMAL_UP_TO) / _TAIL_SCALE)
    return _NORMAL_UP_TO * (0.5 * _NORMAL_UP_TO + _TAIL_SCALE * tail)  # type: ignore[no-any-return]


@inner
def expectation(z: float, anchor_z: float, skew: float) -> tuple[float, float, float]:
    """What to expect of an isotope whose height `z` was predicted from the anchor's.

    Gives the steadied height, half its precision, and the log of its deviation.
    """
    slope = 1 / np.sqrt(1 + skew * z)
    from_anchor = z * z * (1 + skew * anchor_z) / (anchor_z * anchor_z)
    variance = 1 + slope * slope * (from_anchor + (2 * PATTERN_ERROR * z) ** 2)
    return steadied(z, skew), 0.5 / variance, 0.5 * np.log(variance)


@inner
def support(height: float, its_surprise: float, expected: tuple[float, float, float]) -> float:
    """The log-likelihood ratio of one companion isotope, from its steadied height."""
    mean, half_precision, log_deviation = expected
    ratio = its_surprise - half_precision * (height - mean) ** 2 - log_deviation
    return max(ratio, -_HIDDEN_COST) if height > mean else ratio
