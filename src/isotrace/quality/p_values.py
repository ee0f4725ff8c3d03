"""The p-value of an Isotope Deviance."""

from itertools import pairwise

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.spread import weighted_quantile
from isotrace.quality.calibration import evenly
from isotrace.quality.isotopes import POINTS

FEWEST_FEATURES = 40
# What is assumed of a smaller table: the distance is log-normal.
USUAL_DISTANCE, USUAL_LOG_SD = 0.12, 0.6
FEATURES_PER_STRATUM, MOST_STRATA = 100, 12
SAMPLED_FEATURES = 20_000
_LEAST_DISTANCE = 1e-4


def chi_square_p(distance: Floats) -> tuple[Floats, float]:
    """Equation 5, with the squared distance as the variable; and its degrees of freedom.

    Neighbouring points are correlated, so there are far fewer than 217. They are read from the
    ratio of the lower quartile to the median, on which wrong features have little effect.
    """
    from scipy.special import chdtrc, chdtri

    squares = np.maximum(distance, _LEAST_DISTANCE) ** 2
    quartile, median = np.quantile(squares, [0.25, 0.5])
    choices = np.geomspace(1, POINTS, 200)
    ratios = chdtri(choices, 0.75) / chdtri(choices, 0.5)
    freedom = float(np.interp(quartile / median, ratios, choices))
    return chdtrc(freedom, squares * chdtri(freedom, 0.5) / median), freedom


def assumed_p(distance: Floats) -> Floats:
    from scipy.special import ndtr

    logs = np.log(USUAL_DISTANCE / np.maximum(distance, _LEAST_DISTANCE))
    return np.asarray(ndtr(logs / USUAL_LOG_SD))


def empirical_p(distance: Floats, strength: Floats, kind: Ints, right: Floats) -> Floats:
    """The share of right features, of the same strength and kind, that lie farther out.

    `right` is each feature's probability of being right.
    """
    logs, level = np.log(np.maximum(distance, _LEAST_DISTANCE)), np.log1p(strength)
    sample = evenly(len(logs), SAMPLED_FEATURES)
    sample = sample[np.argsort(level[sample], kind="stable")]
    right = np.maximum(right, 1e-9)
    running = np.cumsum(right[sample])
    count = int(np.clip(running[-1] // FEATURES_PER_STRATUM, 1, MOST_STRATA))
    edges = [0, *np.searchsorted(running, np.arange(1, count) * running[-1] / count), len(sample)]
    strata = [sample[first:stop] for first, stop in pairwise(edges)]

    def by_strength(values: Floats, quantile: float) -> Floats:
        middles = [weighted_quantile(level[rows], right[rows], 0.5) for rows in strata]
        found = [weighted_quantile(values[rows], right[rows], quantile) for rows in strata]
        return np.interp(level, middles, found)

    residual = logs - by_strength(logs, 0.5)
    for one in np.unique(kind[sample]):
        rows = sample[kind[sample] == one]
        trust = right[rows].sum() / (right[rows].sum() + FEWEST_FEATURES / 4)
        residual[kind == one] -= trust * weighted_quantile(residual[rows], right[rows], 0.5)
    residual -= by_strength(residual, 0.5)
    residual /= np.maximum(by_strength(residual, 0.9), 0.05)
    order = np.argsort(-residual, kind="stable")
    beyond = np.empty(len(order))
    beyond[order] = np.cumsum(right[order]) - right[order]
    return np.asarray((beyond + 1) / (right.sum() + 1))
