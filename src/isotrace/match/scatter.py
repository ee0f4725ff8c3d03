"""How far the same ion strays between runs: the model, its estimates, and tolerances from it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.spread import MAD_TO_SIGMA
from isotrace.match.candidates import PPM
from isotrace.match.curves import Curve
from isotrace.match.points import Points, as_rows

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

    def doubt(self) -> Floats:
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
