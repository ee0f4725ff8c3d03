"""Cutting elution profiles at real valleys, and joining what two reruns share.

A poor spot dents the raw counts, and a crowded one the normalised counts. So a valley is real
only if every view of the intensities shows it, deeper than spot-to-spot noise explains.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.detect.series.grouping import best_rows, highest, lowest, pairs_within

VALLEY_SIGMAS = 3.0
LEAST_DEPTH = float(np.log(1.5))
# One miss may be the peak picker's. Each further one is a step down, as far as the noise.
DROP_PER_MISS = float(np.log(2.0))
RERUN_SLACK = 2.5  # In fractions: a rerun comes a little early or late.


class Profiles(NamedTuple):
    """Peaks in order of profile, then of time."""

    first: Ints
    """Where each profile begins, and where the last ends."""
    place: Ints
    """The fraction, counting only usable ones."""
    log_views: Floats
    """View by peak."""
    variance: Floats
    """Of the logarithms."""
    headroom: Floats
    """The logarithm of each peak's height over the weakest that can be found."""


@kernel
def cut_at_valleys(profiles: Profiles, least_distance: float) -> Bools:
    """Where each piece begins. Tops under `least_distance` fractions apart are one peak."""
    cut = np.zeros(len(profiles.place) + 1, np.bool_)
    cut[profiles.first] = True
    begin = 0
    while begin < len(profiles.place):
        end = begin + 1
        while not cut[end]:
            end += 1
        valley = _deepest_valley(profiles, begin, end, least_distance)
        if valley < 0:
            begin = end
        else:
            cut[valley] = True
    return cut[:-1]


@inner
def _deepest_valley(profiles: Profiles, begin: int, end: int, least_distance: float) -> int:
    """The first peak after the valley, or -1. The lowest point stays with the earlier tail."""
    # A long profile offers noise more chances.
    needed = max(VALLEY_SIGMAS, np.sqrt(2 * np.log(end - begin)))
    best, deepest = -1, LEAST_DEPTH
    for after in range(begin + 1, end):
        misses = profiles.place[after] - profiles.place[after - 1] - 1
        depth, sigmas = np.inf, np.inf
        for view in profiles.log_views:
            low = after if view[after] < view[after - 1] else after - 1
            drop = min(max(misses - 1, 0) * DROP_PER_MISS, profiles.headroom[low])
            left, right = _top(view, begin, after), _top(view, after, end)
            top = left if view[left] < view[right] else right
            apart = profiles.place[right] - profiles.place[left] >= least_distance
            here = view[top] - view[low] + drop if apart else 0.0
            depth = min(depth, here)
            sigmas = min(sigmas, here / np.sqrt(profiles.variance[top] + profiles.variance[low]))
            if depth < deepest:
                break
        if depth >= deepest and sigmas >= needed:
            best, deepest = after, depth
    return best


@inner
def _top(view: Floats, begin: int, end: int) -> int:
    top = begin
    for peak in range(begin + 1, end):
        if view[peak] > view[top]:
            top = peak
    return top


def join_reruns(piece: Ints, track: Ints, primary: Ints, rt_s: Floats, step_s: float) -> Ints:
    """Give one label to the pieces of a track that two primary fractions show at the same time.

    The arguments have an entry for each peak. Pieces are numbered by track, then by primary.
    """
    key = highest(piece, track * (primary.max(initial=0) + 2) + primary)
    start_s, end_s = lowest(piece, rt_s), highest(piece, rt_s)
    later, earlier = pairs_within(key - 1, 0.0, key)
    shared_s = np.minimum(end_s[later], end_s[earlier]) - np.maximum(
        start_s[later], start_s[earlier]
    )
    touching = shared_s > -RERUN_SLACK * step_s
    later, earlier, shared_s = later[touching], earlier[touching], shared_s[touching]
    # Each piece joins the one with which it shares most, so two never fuse by way of a third.
    for side in (0, 1):
        best = best_rows(np.unique((later, earlier)[side], return_inverse=True)[1], shared_s)
        later, earlier, shared_s = later[best], earlier[best], shared_s[best]
    joined = np.arange(len(key))
    joined[later] = earlier
    while (joined[joined] != joined).any():
        joined = joined[joined]
    return joined[piece]
