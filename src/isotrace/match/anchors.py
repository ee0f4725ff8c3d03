"""Anchors: the best pairs under an alignment, chosen in competition with decoys."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.candidates import DECOY_SHIFTS_DA, as_decoys, near_in_mass, one_to_one
from isotrace.match.landmarks import Landmarks, disagree
from isotrace.match.points import Points, as_rows
from isotrace.match.scatter import Errors, Scatter
from isotrace.match.tolerance import widest_ppm

NEIGHBOURS = 15  # On each side.
MOST_DECOY_SHARE = 0.25  # One target in three is then chance.


class Anchors(NamedTuple):
    """Pairs of a feature and an ion. About as many targets are chance as there are decoys."""

    feature: Ints
    ion: Ints
    decoy: Bools
    errors: Errors

    def take(self, which: Ints | Bools) -> "Anchors":
        rows = as_rows(which)
        return Anchors(self.feature[rows], self.ion[rows], self.decoy[rows], self.errors.take(rows))


def find_anchors(placed: Points, template: Points, scatter: Scatter, sigmas: float) -> Anchors:
    """At most one partner for each feature and ion, within `sigmas` in both mass and time."""
    sigma_ppm = scatter.largest_sigma_ppm()
    reach_ppm = min(sigmas * sigma_ppm, float(widest_ppm(sigma_ppm)))
    reach_s = sigmas * scatter.largest_sigma_s(placed, float(template.blur_s.max()))
    sides = []
    for points in (placed, as_decoys(placed, DECOY_SHIFTS_DA[0])):
        left, right = near_in_mass(points.key, template.key, reach_ppm)
        near = abs(points.rt_s[left] - template.rt_s[right]) <= reach_s[left]
        near &= ~disagree(points.peptide[left], template.peptide[right])
        left, right = left[near], right[near]
        decoy = np.full(len(left), points is not placed)
        sides.append((left, right, decoy, *scatter.errors(points, left, template, right)))
    left, right, decoy, *errors = (np.concatenate(parts) for parts in zip(*sides, strict=True))
    pairs = Anchors(left, right, decoy, Errors(*errors))
    pairs = pairs.take(np.maximum(pairs.errors.mass_sigmas, pairs.errors.time_sigmas) <= sigmas)
    return pairs.take(one_to_one(pairs.feature, pairs.ion, pairs.errors.misfit()))


def landmark_anchors(
    landmarks: Landmarks, placed: Points, template: Points, scatter: Scatter
) -> Anchors:
    """Landmarks are anchors however far off they lie, or a curve could never find its way back."""
    left, right = landmarks.feature, landmarks.ion
    errors = scatter.errors(placed, left, template, right)
    return Anchors(left, right, np.zeros(len(left), np.bool_), errors)


def together(known: Anchors, found: Anchors) -> Anchors:
    """All the known anchors, and those found whose feature and ion are still free."""
    found = found.take(~np.isin(found.feature, known.feature) & ~np.isin(found.ion, known.ion))
    feature, ion, decoy = (np.concatenate(pair) for pair in zip(known[:3], found[:3], strict=True))
    errors = Errors(*map(np.concatenate, zip(known.errors, found.errors, strict=True)))
    return Anchors(feature, ion, decoy, errors)


def supported(rt_s: Floats, decoy: Bools) -> Bools:
    """Which anchors lie in a stretch of time where targets clearly outnumber decoys.

    Where a run reaches beyond the template all anchors are chance, and would bend the curve.
    """
    order = np.argsort(rt_s, kind="stable")
    below = np.append(0, np.cumsum(decoy[order]))
    places = np.arange(len(order))
    first, last = (places - NEIGHBOURS).clip(0), (places + NEIGHBOURS + 1).clip(0, len(order))
    good = np.empty(len(order), np.bool_)
    good[order] = below[last] - below[first] <= MOST_DECOY_SHARE * (last - first)
    return good
