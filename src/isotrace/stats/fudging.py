"""A fudge factor for the moderated t, with p-values that allow for it.

The moderated t is the best test if changes are as large as each row's own noise. Often they are
not: a protein doubles however well it was measured. Then it pays, as in SAM, to give the expected
variance more weight in the denominator. For an unchanged row t is independent of the observed
variance, so the null distribution of the fudged statistic follows from the variances at hand.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from isotrace.core.arrays import Floats
from isotrace.stats.false_discoveries import benjamini_hochberg

_FUDGES = (1.0, 2.0, 4.0, 8.0)
_FEWEST_ROWS = 200
# Fixed, so that no q-value depends on the threshold that the user chose.
_JUDGED_AT_Q = 0.05
_LEAST_GAIN = 2
_STRATA = 200
_GRID = np.append(0, np.geomspace(0.02, 1000, 240))


class Fudged(NamedTuple):
    statistic: Floats
    p_value: Floats
    fudge: float


def best_fudge(t: Floats, df: Floats, prior_share: Floats) -> Fudged:
    """No fudge, unless one adds more calls than chance and the allowed false ones could.

    `prior_share` is the part of each moderated variance that comes from the prior.
    """
    best = Fudged(t, 2 * special.stdtr(df, -np.abs(t)), 0.0)
    most = _calls(best) * (1 + _JUDGED_AT_Q) + _LEAST_GAIN
    for fudge in _FUDGES if len(t) >= _FEWEST_ROWS else ():
        tried = fudged(t, df, prior_share, fudge)
        if (calls := _calls(tried)) > most:
            best, most = tried, calls
    return best


def fudged(t: Floats, df: Floats, prior_share: Floats, fudge: float) -> Fudged:
    """The statistic with the prior counted `fudge` more times in its denominator."""
    stretch = np.sqrt(1 + fudge * prior_share)
    statistic = t / stretch
    order = np.lexsort((df, stretch))
    # The noisiest rows make the null's tails, so the strata are finest among them.
    borders = np.unique(np.rint(np.geomspace(1, len(t) + 1, _STRATA)).astype(np.int64)) - 1
    stands_for = order[(borders[:-1] + borders[1:] - 1) // 2]
    tails = special.stdtr(df[stands_for], -_GRID[:, None] * stretch[stands_for])
    p_values = 2 * (tails * np.diff(borders)).sum(axis=1) / len(t)
    logs = np.log(np.clip(p_values, np.finfo(float).tiny, 1))
    return Fudged(statistic, np.exp(np.interp(np.abs(statistic), _GRID, logs)), fudge)


def _calls(result: Fudged) -> int:
    return int((benjamini_hochberg(result.p_value) <= _JUDGED_AT_Q).sum())
