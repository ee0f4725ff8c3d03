"""Following one mass through time, from its strongest peak outwards."""

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.kernels import kernel
from isotrace.detect.series.grouping import labels_from, stable_order, starts
from isotrace.detect.series.model import Peaks


def follow_tracks(peaks: Peaks, reach_da: Floats, slot: Ints, longest_gap: int) -> Ints:
    """Each peak's track. Peaks ascend in m/z, and `slot` gives each fraction's rank in time.

    A peak joins if it is within its reach of the seed. A track has one peak per fraction at most.
    """
    # A clipped peak has no sharp top, so its mass is a poor guide.
    seeds = stable_order(np.where(peaks.saturated, 1 / peaks.count, -peaks.count))
    when = slot[peaks.fraction] * len(slot) + peaks.fraction
    return _follow(peaks.mz, reach_da, when, len(slot), seeds, longest_gap)


def by_primary(track: Ints, fraction: Ints, primary: Ints) -> tuple[Ints, Ints]:
    """Tracks cut into one profile for each run of the column; and the order along the profiles."""
    order = np.argsort(track * len(primary) + fraction)  # no ties: one peak per fraction
    cut = starts(track[order]) | starts(primary[fraction[order]])
    return labels_from(order, cut), order


@kernel
def _follow(
    mz: Floats, reach_da: Floats, when: Ints, fractions: int, seeds: Ints, longest_gap: int
) -> Ints:
    track, near, tracks = np.full(len(mz), -1), np.empty(len(mz), np.int64), 0
    widest = reach_da.max() if len(mz) else 0.0
    for seed in seeds:
        if track[seed] >= 0:
            continue
        first, found = seed, 0
        while first > 0 and mz[seed] - mz[first - 1] <= widest:
            first -= 1
        for peak in range(first, len(mz)):
            if mz[peak] - mz[seed] > widest:
                break
            if track[peak] < 0 and abs(mz[peak] - mz[seed]) <= reach_da[peak]:
                near[found] = peak
                found += 1
        in_time = near[:found][np.argsort(when[near[:found]], kind="mergesort")]
        track[seed] = tracks
        for direction in (1, -1):
            last = seed
            for peak in in_time[::direction]:
                if (when[peak] - when[seed]) * direction <= 0:
                    continue
                if abs(when[peak] // fractions - when[last] // fractions) > longest_gap + 1:
                    break
                if when[peak] == when[last]:
                    if abs(mz[peak] - mz[seed]) >= abs(mz[last] - mz[seed]):
                        continue
                    track[last] = -1
                track[peak], last = tracks, peak
        tracks += 1
    return track
