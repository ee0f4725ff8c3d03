"""The evidence that one m/z holds an isotope of a seed, as a log-likelihood ratio against chance.

Chance has two forms. Against scattered noise, what counts is whether points stand in the scans
where the isotope would be seen. Against an unrelated trace, it is whether m/z, height and elution
shape fit better than a random trace's would. The evidence is the lesser of the two.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.kernels import inner
from isotrace.detect.instrument import Instrument, chance_of_strength, variance_at
from isotrace.detect.ion_map import ABSENT, IonMap, extract
from isotrace.detect.patterns import ratio_sigma, spacing_sigma
from isotrace.detect.seed import Profile, Seed

UNSEEN_LEVEL = 0.6  # of the floor: the most that an unrecorded point is taken to hold
SURE_DETECTION = 0.97
HALF_SEEN_STRENGTH = 1.4
WORST_MISFIT = -2.5  # even a strong isotope can vanish, when a neighbour pulls its centroid away
OVERLAID = -1.0  # the log chance that another ion covers an isotope
# Scatter of the slope and curvature of the log ratio over the peak, in units of its spread.
ISOTOPE_SHAPE_SIGMA = 0.06
CHANCE_SHAPE_SIGMA = 0.6
TAIL_DEGREES = 6.0
COVERED = -2


class Isotope(NamedTuple):
    """What an envelope predicts of one of its peaks."""

    mz: float
    ratio: float
    """Its height over the seed's."""
    steps: int
    charge: int
    density: float
    """Unrelated points per scan and unit of m/z."""


class Evidence(NamedTuple):
    score: float
    ratio: float
    """The height over the seed's, as observed."""
    mz_error: float
    points: int
    mass: float
    level: float
    shape: float
    presence: float


@inner
def isotope_tolerance(instrument: Instrument, seed: Seed, steps: int, charge: int) -> float:
    return instrument.tolerance_ppm * seed.unit + spacing_sigma(steps) / charge


@inner
def weigh_isotope(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, isotope: Isotope
) -> Evidence:
    tolerance = isotope_tolerance(instrument, seed, isotope.steps, isotope.charge)
    extract(ions, isotope.mz, tolerance, seed.first, seed.last, profile.companion)
    clutter = min(2 * tolerance * isotope.density, 0.7)

    slack, counting = 1.3 + 2 * ratio_sigma(isotope.steps), instrument.noise.intensity.counting
    overlaid = 0.0
    points, weights, moment, seen = 0, 0.0, 0.0, 0.0
    observed, expected, covered, presence, odds = 0.0, 0.0, 0.0, 0.0, 1.0
    for scan in range(seed.first, seed.last + 1):
        floor, predicted = instrument.floors[scan], isotope.ratio * profile.heights[scan]
        chance = _chance_seen(isotope.ratio * profile.smooth[scan] / floor)
        height = 0.0
        if profile.companion[scan] != ABSENT:
            point = ions.points[profile.companion[scan]]
            height = point["left"]
            if height == 0:  # another envelope has this point, so it says nothing either way
                covered += predicted
                continue
            due = max(predicted, isotope.ratio * profile.smooth[scan], floor)
            if height > slack * due + 3 * np.sqrt(counting * floor * due):
                profile.companion[scan] = COVERED
                overlaid += predicted
                continue
            weight = 1 / variance_at(instrument.noise.mass, min(height, 2 * predicted), floor)
            weights += weight
            moment += weight * (point["mz"] + ions.low_mz - isotope.mz)
            points += 1
            seen += height / floor
            odds *= 1 - chance + chance / clutter
        else:
            height = min(predicted, UNSEEN_LEVEL * floor)
            odds *= 1 - chance
        observed += height
        expected += predicted
        if not 1e-100 < odds < 1e100:
            presence, odds = presence + np.log(odds), 1.0
    presence += np.log(odds)
    if presence < 0:  # the scans are not independent witnesses: the ratio itself may be low
        presence = -2 * np.log(1 - presence / 2)
    total = expected + covered + overlaid
    penalty = OVERLAID * min(1.0, 4 * overlaid / total)
    if points == 0:
        return Evidence(max(presence + penalty, WORST_MISFIT), 0.0, 0.0, 0, 0.0, 0.0, 0.0, presence)

    ratio = isotope.ratio * observed / expected
    mz_variance = seed.unit**2 * (1 / weights + instrument.noise.mass.base) + seed.mz_variance
    mz_variance += (spacing_sigma(isotope.steps) / isotope.charge) ** 2
    fit = _log_density(moment / weights, mz_variance)
    shape, ratio_variance = _compare_shapes(ions, instrument, seed, profile, ratio)
    excess = np.log(observed / expected)
    level = _log_density(excess, ratio_variance + ratio_sigma(isotope.steps) ** 2)
    level -= np.log(chance_of_strength(instrument, seen / points))
    mass = fit - np.log(isotope.density)
    score = min(mass + level + shape, presence + fit + np.log(2 * tolerance) + min(level, 0.0))
    score = max(score + penalty, OVERLAID if excess > 0 or total > 2 * expected else WORST_MISFIT)
    return Evidence(score, ratio, moment / weights, points, mass, level, shape, presence)


@inner
def _chance_seen(strength: float) -> float:
    power = (strength / HALF_SEEN_STRENGTH) ** 2
    return SURE_DETECTION * power / (1 + power)


@inner
def _log_density(error: float, variance: float) -> float:
    """Student's t, as real errors have longer tails than the normal distribution."""
    spread = 1 + error**2 / (TAIL_DEGREES * variance)
    return float(-0.5 * np.log(6.8 * variance * spread**7))


@inner
def _compare_shapes(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, ratio: float
) -> tuple[float, float]:
    """The evidence that the companion elutes as the seed does, and the variance of its log ratio.

    The ratio of two isotopes is constant in time. An unrelated trace is earlier or later, which
    tilts the log ratio, or wider or narrower, which bends it.
    """
    scatter = instrument.noise.intensity
    w = wt = wt2 = wt3 = wt4 = wr = wrt = wrt2 = wrr = ws = wss = 0.0
    scans = 0
    for scan in range(seed.first, seed.last + 1):
        floor, predicted = instrument.floors[scan], ratio * profile.heights[scan]
        if profile.companion[scan] == COVERED:
            continue
        if profile.companion[scan] != ABSENT:
            height = ions.points[profile.companion[scan]]["left"]
            if height == 0:
                continue
        elif predicted > floor:
            height = UNSEEN_LEVEL * floor
        else:
            continue
        mean = (height + predicted) / 2
        residual = (height - predicted) / mean  # the log ratio, but bounded
        weight = 1 / (scatter.base + scatter.counting * floor * (1 + ratio) / mean)
        t = (scan - seed.centre) / seed.spread
        t = min(max(t, -2.5), 2.5)
        scans += 1
        w, wt, wt2 = w + weight, wt + weight * t, wt2 + weight * t * t
        wt3, wt4 = wt3 + weight * t**3, wt4 + weight * t**4
        wr, wrt = wr + weight * residual, wrt + weight * residual * t
        wrt2, wrr = wrt2 + weight * residual * t * t, wrr + weight * residual**2
    if scans < 3:
        return 0.0, 1 / w
    # Centred sums of squares and products of the regressors t and t squared.
    tt, tq, qq = wt2 - wt * wt / w, wt3 - wt * wt2 / w, wt4 - wt2 * wt2 / w
    rt, rq, rr = wrt - wr * wt / w, wrt2 - wr * wt2 / w, wrr - wr * wr / w
    related, misfit = _marginal(tt, tq, qq, rt, rq, rr, scans, ISOTOPE_SHAPE_SIGMA)
    unrelated, _ = _marginal(tt, tq, qq, rt, rq, rr, scans, CHANCE_SHAPE_SIGMA)
    return related - unrelated, misfit / w


@inner
def _marginal(
    tt: float, tq: float, qq: float, rt: float, rq: float, rr: float, scans: int, sigma: float
) -> tuple[float, float]:
    """The log likelihood of the residuals with slope and curvature drawn at this sigma, and how
    many times the noise model's variance they show."""
    a, b = tt + 1 / sigma**2, qq + 4 / sigma**2
    determinant = a * b - tq * tq
    unexplained = rr - (b * rt * rt - 2 * tq * rt * rq + a * rq * rq) / determinant
    misfit = (TAIL_DEGREES + unexplained) / (TAIL_DEGREES + scans - 1)
    volume = np.log(determinant * sigma**4)
    return -0.5 * (volume + (TAIL_DEGREES + scans - 1) * np.log(misfit)), misfit
