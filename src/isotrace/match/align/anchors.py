"""The pairs that an alignment is fitted to: landmarks that MS2 names, and the best others."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.align.curves import FEWEST_FOR_LINE, KNOTS, TimeMap
from isotrace.match.align.points import (
    DECOY_SHIFTS_DA,
    UNIDENTIFIED,
    Points,
    as_decoys,
    as_rows,
    near_in_mass,
    one_to_one,
)
from isotrace.match.align.scatter import Errors, Scatter, widest_ppm

# Landmarks: features of two runs that MS2 identified as the same peptide.
#
# They need no search, but their tails are heavy: a peptide may be sequenced on its tail, on a
# second
# peak, or wrongly. So everything here rests on medians and ranks.


FEWEST_LANDMARKS = FEWEST_FOR_LINE
SAME_FORM_PPM = 150.0  # More than any mass drift, and less than any label or isotope.
LANDMARKS_PER_KNOT = 8
LEAST_CORRELATION = 0.5
LEAST_T = 4.5  # Of the rank correlation; chance reaches it once in 500 times at the fewest.
STRAY_MEDIANS = 6.0
STRAY_SHARE = 0.2  # A stray has moved past at least this share of the other landmarks.
COVERED_SHARE = 0.9


class Landmarks(NamedTuple):
    """Pairs of a feature and an ion."""

    feature: Ints
    ion: Ints
    peptides: int
    """The number of peptides that both have, including those left out as strays."""

    @property
    def usable(self) -> bool:
        """None are kept if they are too few, or elute in another order."""
        return len(self.feature) > 0


def number_peptides(features: pl.DataFrame, landmarks: pl.DataFrame) -> Ints:
    """A number for the peptide of each row of `features`. One that has several has none."""
    named = landmarks.select(pl.col("run").cast(pl.String), "feature", "peptide")
    named = named.drop_nulls().unique().filter(pl.len().over("run", "feature") == 1)
    named = named.with_columns(pl.col("feature").cast(pl.Int64), pl.col("peptide").rank("dense"))
    rows = features.select("run", "feature").join(
        named, on=["run", "feature"], how="left", maintain_order="left"
    )
    return rows["peptide"].cast(pl.Int32).fill_null(UNIDENTIFIED).to_numpy()


def disagree(one: Ints, other: Ints) -> Bools:
    """Which pairs are identified on both sides, as different peptides."""
    differ: Bools = (one != other) & (one != UNIDENTIFIED) & (other != UNIDENTIFIED)
    return differ


def pair_landmarks(run: Points, template: Points) -> Landmarks:
    """For each peptide and charge that both have, the strongest feature and the best known ion."""
    ours, theirs = (np.flatnonzero(side.peptide != UNIDENTIFIED) for side in (run, template))
    left, right = near_in_mass(run.key[ours], template.key[theirs], SAME_FORM_PPM)
    left, right = ours[left], theirs[right]
    same = run.peptide[left] == template.peptide[right]
    left, right = left[same], right[same]
    merit = run.level[left] + template.level[right] * template.count[right]
    peptide, charge = run.peptide[left], run.charge[left]
    order = np.lexsort((-merit, charge, peptide))
    new_peptide = np.diff(peptide[order], prepend=UNIDENTIFIED) != 0
    best = np.sort(order[new_peptide | (np.diff(charge[order], prepend=0) != 0)])
    left, right, peptides = left[best], right[best], int(new_peptide.sum())
    if peptides < FEWEST_LANDMARKS:
        return Landmarks(left[:0], right[:0], peptides)
    own, common = _ranks(run.rt_s[left]), _ranks(template.rt_s[right])
    alike = _correlated(own, common, peptides)
    # Strays can be the majority of a sparse stretch, as when early peptides return in the wash.
    moved = abs(own - common)
    kept = alike & (moved <= max(STRAY_MEDIANS * np.median(moved), STRAY_SHARE * len(moved)))
    return Landmarks(left[kept], right[kept], peptides)


def _ranks(values: Floats) -> Floats:
    """Centred on zero."""
    return (pl.Series(values).rank() - (len(values) + 1) / 2).to_numpy()


def _correlated(one: Floats, other: Floats, peptides: int) -> bool:
    """Spearman's test, in which the charge states of a peptide count once."""
    if not (one.any() and other.any()):
        return False
    rho = float((one * other).sum() / np.sqrt((one**2).sum() * (other**2).sum()))
    return rho >= LEAST_CORRELATION and rho**2 * (peptides - 2) >= LEAST_T**2 * (1 - rho**2)


def cover(landmarks_s: Floats, rt_s: Floats) -> bool:
    """Whether landmarks enough for a curve lie about nearly all of these times."""
    if len(landmarks_s) < KNOTS * LANDMARKS_PER_KNOT // 2:
        return False
    first_s, last_s = np.sort(landmarks_s)[[LANDMARKS_PER_KNOT, -LANDMARKS_PER_KNOT]]
    return bool(np.mean((first_s <= rt_s) & (rt_s <= last_s)) >= COVERED_SHARE)


def through_medians(own_s: Floats, common_s: Floats) -> TimeMap:
    """A rough map that needs no starting guess, and that a minority of wrong pairs cannot move."""
    knots = int(np.clip(len(own_s) // LANDMARKS_PER_KNOT, 2, KNOTS))
    parts = np.array_split(np.argsort(own_s, kind="stable"), knots)
    from_s, first = np.unique([np.median(own_s[part]) for part in parts], return_index=True)
    return TimeMap.through(from_s, np.array([np.median(common_s[parts[k]]) for k in first]))


# Anchors: the best pairs under an alignment, chosen in competition with decoys.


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
