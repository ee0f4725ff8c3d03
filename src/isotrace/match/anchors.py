"""Anchors: the best pairs under an alignment, chosen in competition with decoys."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Ints
from isotrace.match.candidates import DECOY_SHIFTS_DA, as_decoys, near_in_mass, one_to_one
from isotrace.match.points import Points
from isotrace.match.scatter import Errors, Scatter


class Anchors(NamedTuple):
    """Pairs of a feature and an ion. About as many targets are chance as there are decoys."""

    feature: Ints
    ion: Ints
    decoy: Bools
    errors: Errors

    def take(self, which: Ints | Bools) -> "Anchors":
        return Anchors(
            self.feature[which], self.ion[which], self.decoy[which], self.errors.take(which)
        )


def find_anchors(placed: Points, template: Points, scatter: Scatter, sigmas: float) -> Anchors:
    """At most one partner for each feature and ion, within `sigmas` in both mass and time."""
    reach_ppm = sigmas * scatter.largest_sigma_ppm()
    reach_s = sigmas * scatter.largest_sigma_s(placed, float(template.blur_s.max()))
    sides = []
    for points in (placed, as_decoys(placed, DECOY_SHIFTS_DA[0])):
        left, right = near_in_mass(points.key, template.key, reach_ppm)
        near = abs(points.rt_s[left] - template.rt_s[right]) <= reach_s[left]
        left, right = left[near], right[near]
        decoy = np.full(len(left), points is not placed)
        sides.append((left, right, decoy, *scatter.errors(points, left, template, right)))
    left, right, decoy, *errors = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    pairs = Anchors(left, right, decoy, Errors(*errors))
    pairs = pairs.take(np.maximum(pairs.errors.mass_sigmas, pairs.errors.time_sigmas) <= sigmas)
    return pairs.take(one_to_one(pairs.feature, pairs.ion, pairs.errors.cost()))
