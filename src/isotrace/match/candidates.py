"""Pairs of points that agree in mass, and the choice of one partner for each point."""

from dataclasses import replace

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.points import Points

PPM = 1e-6

# Decoys move every mass by the difference of two formulas (C2H - N and C2H2 - O). They thus land
# on masses that peptides have, and meet isomers about as often as real features do.
DECOY_SHIFTS_DA = (11.004751, -11.004751, 10.020735, -10.020735)


def as_decoys(points: Points, shift_da: float) -> Points:
    """The same points at masses that are wrong."""
    moved = points.mz + shift_da / np.maximum(abs(points.charge), 1)
    return replace(points, mz=np.maximum(moved, points.mz / 2))


def near_in_mass(keys: Floats, sorted_keys: Floats, reach_ppm: float | Floats) -> tuple[Ints, Ints]:
    """Indices into both arrays of all pairs of one charge and channel within reach."""
    first = np.searchsorted(sorted_keys, keys - reach_ppm * PPM, "left")
    return spans(first, np.searchsorted(sorted_keys, keys + reach_ppm * PPM, "right"))


def spans(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Each whole number from `first` up to `stop`, after the index of the span that it is in."""
    counts = stop - first
    left = np.repeat(np.arange(len(first)), counts)
    right = np.arange(len(left)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return left, right


def one_to_one(left: Ints, right: Ints, cost: Floats) -> Ints:
    """The pairs that remain when the cheapest go first and no point is used twice."""
    # Most pairs have no rival, and need not be sorted.
    chosen = (np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1)
    rivals = np.flatnonzero(~chosen)
    open_pairs = rivals[np.argsort(cost[rivals], kind="stable")]
    left_used = np.zeros(left.max(initial=0) + 1, np.bool_)
    right_used = np.zeros(right.max(initial=0) + 1, np.bool_)
    while len(open_pairs):
        a, b = left[open_pairs], right[open_pairs]
        best = _is_first(a, len(left_used)) & _is_first(b, len(right_used))
        chosen[open_pairs[best]] = left_used[a[best]] = right_used[b[best]] = True
        open_pairs = open_pairs[~(left_used[a] | right_used[b])]
    return np.flatnonzero(chosen)


def _is_first(values: Ints, size: int) -> Bools:
    places = np.arange(len(values))
    first = np.full(size, len(values))
    np.minimum.at(first, values, places)
    is_first: Bools = first[values] == places
    return is_first
