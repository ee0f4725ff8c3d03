"""How far the same ion strays between runs, and the tolerances for linking that follow."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import MAD_TO_SIGMA, Bools, Floats, Ints
from isotrace.core.settings import MatchSettings
from isotrace.match.align.curves import Curve
from isotrace.match.align.points import PPM, UNIDENTIFIED, Points, as_rows

TAIL_DEGREES = 3.0  # Of the Student's t that errors are taken to follow.
PRIOR_ANCHORS = 4  # The weight of the prior scatter, which matters only when anchors are few.
ANCHORS_PER_WINDOW = 80
MOST_WINDOWS = 24

RAREST_SHARE = 0.03  # The strongest features, this share of all, count as equally rare.


class Errors(NamedTuple):
    """The differences within pairs, and the scatter expected of each."""

    ppm: Floats
    seconds: Floats
    sigma_ppm: Floats
    sigma_s: Floats
    level: Floats
    """The intensity rank of the weaker partner."""

    @property
    def mass_sigmas(self) -> Floats:
        return abs(self.ppm) / self.sigma_ppm

    @property
    def time_sigmas(self) -> Floats:
        return abs(self.seconds) / self.sigma_s

    def take(self, which: Ints | Bools) -> "Errors":
        rows = as_rows(which)
        return Errors(*(values[rows] for values in self))

    def misfit(self) -> Floats:
        """The negative log density of the errors, if each pair is one ion."""
        tails = (1 + self.mass_sigmas**2 / TAIL_DEGREES) * (1 + self.time_sigmas**2 / TAIL_DEGREES)
        return np.add((TAIL_DEGREES + 1) / 2 * np.log(tails), np.log(self.sigma_ppm * self.sigma_s))

    def distance(self) -> Floats:
        """The log odds of chance, up to a constant: two strong features rarely meet by chance."""
        return np.add(self.misfit(), rarity(self.level))


def rarity(level: Floats) -> Floats:
    """The log of the share of features that are at least this strong."""
    return np.log(np.maximum(1 - level, RAREST_SHARE))


@dataclass(frozen=True, eq=False)
class Scatter:
    """Robust standard deviations of held-out anchors."""

    time_s: Curve
    """By common time."""
    time_factor: Curve
    """By intensity rank, from 0 to 1: weak peaks have a less certain apex."""
    mass_ppm: Curve
    """By intensity rank."""
    averaging: float = 1.0
    """The mean over the anchors of one over the number of runs behind the template's ion."""

    def errors(self, run: Points, left: Ints, template: Points, right: Ints) -> Errors:
        level = np.minimum(run.level[left], template.level[right])
        noise = np.sqrt((1 + 1 / template.count[right]) / (1 + self.averaging))
        drift_s = self.time_s(run.rt_s[left]) * self.time_factor(level) * noise
        return Errors(
            (run.key[left] - template.key[right]) / PPM,
            run.rt_s[left] - template.rt_s[right],
            self.mass_ppm(level) * noise,
            np.sqrt(drift_s**2 + run.blur_s[left] * template.blur_s[right]),
            level,
        )

    def least_area(self, run: Points, least_blur_s: float) -> Floats:
        """The least product of the two sigmas that any partner could give."""
        noise = np.sqrt(1 / (1 + self.averaging))
        drift_s = self.time_s(run.rt_s) * self.time_factor.y.min() * noise
        sigma_s = np.sqrt(drift_s**2 + run.blur_s * least_blur_s)
        return np.asarray(self.mass_ppm.y.min() * noise * sigma_s)

    def largest_sigma_ppm(self) -> float:
        return float(self.mass_ppm.y.max() * np.sqrt(2 / (1 + self.averaging)))

    def largest_sigma_s(self, run: Points, largest_blur_s: float) -> Floats:
        factor = self.time_factor.y.max() * np.sqrt(2 / (1 + self.averaging))
        drift_s: Floats = self.time_s(run.rt_s) * factor
        return np.sqrt(drift_s**2 + run.blur_s * largest_blur_s)


def spread(errors: Floats, decoy: Bools, least: float) -> float:
    """The robust standard deviation of the true pairs. Each decoy cancels one chance pair."""
    order = np.argsort(abs(errors), kind="stable")
    net = np.cumsum(np.where(decoy[order], -1, 1))
    median = abs(errors[order[np.argmax(net >= net.max() / 2)]])
    return max(MAD_TO_SIGMA * float(median), least)


def spread_along(x: Floats, errors: Floats, decoy: Bools, prior: float, least: float) -> Curve:
    """The spread as a function of `x`, in overlapping windows of equally many anchors."""
    true = max(len(x) - 2 * int(decoy.sum()), 1)
    overall = spread(errors, decoy, least)
    overall *= (max(prior, overall) / overall) ** (PRIOR_ANCHORS / (PRIOR_ANCHORS + true))
    windows = min(2 * true // ANCHORS_PER_WINDOW - 1, MOST_WINDOWS)
    if windows < 2:
        return Curve.constant(overall)
    parts = np.array_split(np.argsort(x, kind="stable"), windows + 1)
    pairs = [np.concatenate(pair) for pair in pairwise(parts)]
    centres = np.array([x[rows[len(rows) // 2]] for rows in pairs])
    spreads = np.array([spread(errors[rows], decoy[rows], least) for rows in pairs])
    # One window's estimate is noisy, and too low a value would lose true links.
    padded = np.pad(spreads, 1, mode="edge")
    return Curve(centres, (padded[:-2] + 2 * spreads + padded[2:]) / 4)


# Which pairs are close enough to link: by tolerances given, or by a limit learned from decoys.


MOST_SIGMAS = 12.0
# Space charge moves a few strong ions by many times the scatter of an FT instrument, but not by
# many times that of a TOF.
MASS_OUTLIER_PPM = 25.0
LEAST_MASS_SIGMAS = 5.0
LIMITS = np.arange(-16, 12, 0.25)  # Tried about the median distance of the anchors.
WRONG_LINK_COST = 2  # In right links: a wrong number does more harm than an empty cell.
# Real neighbours, such as isomers, outnumber decoys. So the far tail must pay its way.
FAR_TAIL = 4.0
GAIN_PER_UNIT = 0.004  # The share of anchors that each further unit of distance must win.


def widest_ppm(sigma_ppm: Floats | float) -> Floats:
    return np.minimum(
        MOST_SIGMAS * sigma_ppm, np.maximum(LEAST_MASS_SIGMAS * sigma_ppm, MASS_OUTLIER_PPM)
    )


def learn_max_distance(errors: Errors, decoy: Bools) -> float:
    """The limit that wins most right links, less the cost of the wrong ones."""
    if decoy.all():
        return -np.inf
    distance = errors.distance()
    limits = np.median(distance[~decoy]) + LIMITS
    targets = np.searchsorted(np.sort(distance[~decoy]), limits)
    wrong = np.searchsorted(np.sort(distance[decoy]), limits)
    price = np.floor(GAIN_PER_UNIT * (targets - wrong).max() * (LIMITS - FAR_TAIL).clip(0))
    merit = (targets - wrong) - WRONG_LINK_COST * wrong - price
    return float(limits[merit == merit.max()][-1])


def within_tolerance(errors: Errors, max_distance: float, settings: MatchSettings) -> Bools:
    """A tolerance that is given alone decides on its dimension."""
    near_in_mass = abs(errors.ppm) <= (settings.tolerance_ppm or widest_ppm(errors.sigma_ppm))
    near_in_time = abs(errors.seconds) <= (settings.tolerance_s or MOST_SIGMAS * errors.sigma_s)
    if settings.tolerance_ppm and settings.tolerance_s:
        return near_in_mass & near_in_time
    if settings.tolerance_ppm:
        errors = errors._replace(ppm=np.zeros_like(errors.ppm))
    if settings.tolerance_s:
        errors = errors._replace(seconds=np.zeros_like(errors.seconds))
    return near_in_mass & near_in_time & (errors.distance() <= max_distance)


def reaches(
    placed: Points,
    blurs_s: tuple[float, float],
    scatter: Scatter,
    max_distance: float,
    settings: MatchSettings,
) -> tuple[Floats, Floats]:
    """The ppm and seconds beyond which no partner with a blur in this range can be linked."""
    sigmas, sigma_ppm = np.full(len(placed), MOST_SIGMAS), scatter.largest_sigma_ppm()
    if not (settings.tolerance_ppm or settings.tolerance_s):
        least_distance = np.log(scatter.least_area(placed, blurs_s[0])) + rarity(placed.level)
        # A feature may always join its own peptide, whatever the limit.
        sigmas = np.where(
            placed.peptide == UNIDENTIFIED, _sigmas(max_distance - least_distance), sigmas
        )
    reach_ppm = np.minimum(sigmas * sigma_ppm, widest_ppm(sigma_ppm))
    reach_s = sigmas * scatter.largest_sigma_s(placed, blurs_s[1])
    for reach, given in ((reach_ppm, settings.tolerance_ppm), (reach_s, settings.tolerance_s)):
        if given:
            reach[:] = given
    return reach_ppm, reach_s


def learned_tolerances(exact: Errors, max_distance: float) -> tuple[Floats, Floats]:
    """How far each of these errorless pairs could stray in ppm alone, or in seconds alone."""
    sigmas = _sigmas(max_distance - exact.distance())
    return np.minimum(sigmas * exact.sigma_ppm, widest_ppm(exact.sigma_ppm)), sigmas * exact.sigma_s


def _sigmas(distance: Floats) -> Floats:
    """The error in one dimension that adds this much distance."""
    squared = TAIL_DEGREES * np.expm1(2 * distance.clip(0) / (TAIL_DEGREES + 1))
    sigmas: Floats = np.sqrt(squared).clip(0, MOST_SIGMAS)
    return sigmas
