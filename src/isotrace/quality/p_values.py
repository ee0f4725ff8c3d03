"""The p-value of an Isotope Deviance."""

from collections.abc import Callable

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.spread import weighted_quantile
from isotrace.quality.calibration import evenly
from isotrace.quality.isotopes import POINTS

FEWEST_FEATURES = 40
# What is assumed of a smaller table: the distance is log-normal.
USUAL_DISTANCE, USUAL_LOG_SD = 0.12, 0.6
# Strata grow in number as in size: 3 of 33 for a hundred features, 10 of 90 for nine hundred.
STRATA_PER_ROOT, MOST_STRATA = 1 / 3, 12
SAMPLED_FEATURES = 8000
_LEAST_DISTANCE, _LEAST_SPREAD = 1e-4, 0.02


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


def empirical_p(
    distance: Floats, strength: Floats, crowding: Floats, kind: Ints, right: Floats
) -> Floats:
    """The share of right features, as strong, as crowded and of its kind, that lie farther out.

    `right` is each feature's weight, from 0 to 1.
    """
    right = np.maximum(right, 1e-9)
    right *= right.sum() / (right**2).sum()  # so that they add up to their effective number
    sample = evenly(len(distance), SAMPLED_FEATURES)
    by_crowding = _running_quantile(np.sqrt(crowding), right, sample)
    by_strength = _running_quantile(np.log1p(strength), right, sample)
    residual = np.log(np.maximum(distance, _LEAST_DISTANCE))
    residual -= by_crowding(residual, 0.5)
    for one in np.unique(kind[sample]):
        rows = sample[kind[sample] == one]
        trust = right[rows].sum() / (right[rows].sum() + FEWEST_FEATURES / 4)
        residual[kind == one] -= trust * weighted_quantile(residual[rows], right[rows], 0.5)
    for running in (by_strength, by_crowding):
        residual -= running(residual, 0.5)
    for running in (by_crowding, by_strength):
        residual /= np.maximum(running(residual, 0.9), _LEAST_SPREAD)
    order = np.argsort(-residual)
    beyond = np.empty(len(order))
    beyond[order] = np.cumsum(right[order]) - right[order]
    return np.asarray(np.minimum((beyond + 1) / (right.sum() + 1), 1.0))


def _running_quantile(
    level: Floats, weights: Floats, sample: Ints
) -> Callable[[Floats, float], Floats]:
    """A function that gives, for each feature, a quantile of the values at its level."""
    sample = sample[np.argsort(level[sample], kind="stable")]
    running = np.cumsum(weights[sample])
    count = int(np.clip(STRATA_PER_ROOT * np.sqrt(running[-1]), 1, MOST_STRATA))
    strata = np.split(sample, np.searchsorted(running, np.arange(1, count) * running[-1] / count))
    middles = [weighted_quantile(level[rows], weights[rows], 0.5) for rows in strata]

    def at_each_level(values: Floats, quantile: float) -> Floats:
        found = [weighted_quantile(values[rows], weights[rows], quantile) for rows in strata]
        return np.interp(level, middles, found)

    return at_each_level
