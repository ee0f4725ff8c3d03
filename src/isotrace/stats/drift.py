"""How much wider than their t distribution the statistics of unchanged rows lie (Efron 2004).

Replicates that were prepared or measured one after the other share errors, which their own
scatter cannot show. Every row then differs a little between the conditions.
"""

import numpy as np
from scipy import special

from isotrace.core.arrays import Floats

# What lies beyond the widest of these is taken to be real.
_WIDTHS = np.linspace(1, 1.6, 16)
# Changed rows are modelled as shifted by at least 3 widths; smaller shifts look like drift.
_SHIFTS = np.append(0, np.outer((1, -1), 3 * 1.5 ** np.arange(7)))
_SPREADS = np.maximum(np.abs(_SHIFTS) / 4, 1)
_FEWEST_ROWS = 100
_MOST_ROWS = 4000
_ROUNDS = 40
_LEAST_UNCHANGED_SHARE = 0.5
_LIKELIHOOD_MARGIN = 1.35  # a one-sided 95% bound


def drift_width(t: Floats, df: Floats) -> float:
    """The least width, from 1 up, that the statistics allow. Real changes are fitted apart."""
    if len(t) < _FEWEST_ROWS or np.median(special.stdtr(df, -np.abs(t))) >= 0.25:
        return 1.0
    rows = np.argsort(t, kind="stable")
    if len(rows) > _MOST_ROWS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(np.int64)]
    likelihoods, unchanged = np.array([_mixture(t[rows], df[rows], width) for width in _WIDTHS]).T
    if unchanged[likelihoods.argmax()] < _LEAST_UNCHANGED_SHARE:
        return 1.0  # most rows change, so the middle says nothing of the unchanged
    return float(_WIDTHS[np.argmax(likelihoods >= likelihoods.max() - _LIKELIHOOD_MARGIN)])


def _mixture(t: Floats, df: Floats, width: float) -> tuple[float, float]:
    """The log likelihood, less a constant, and the share of unchanged rows at this width."""
    distances = (t / width - _SHIFTS[:, None]) / _SPREADS[:, None]
    logs = -(df + 1) / 2 * np.log1p(distances**2 / df) - np.log(width * _SPREADS[:, None])
    top = logs.max(axis=0)
    densities = np.exp(logs - top)
    shares = np.where(_SHIFTS == 0, 0.75, 0.25 / (len(_SHIFTS) - 1))
    for _ in range(_ROUNDS):
        mixed = np.einsum("s,sr->r", shares, densities)
        shares = shares * np.einsum("sr,r->s", densities, 1 / mixed) / len(t)
    return float((np.log(mixed) + top).sum()), float(shares[0])
