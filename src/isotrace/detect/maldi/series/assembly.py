"""Which peaks of a series belong to one peptide.

Valkenborg et al. 2009 divide them at gaps in mass, and then in time. The default follows each mass
through time from its strongest peak outwards, cuts the profiles at real valleys, and joins what
two reruns share. A poor spot dents the raw counts, and a crowded one the normalised counts. So a
valley is real only if every view of the intensities shows it, deeper than spot-to-spot noise
explains.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isotrace.core import grouping
from isotrace.core.arrays import FWHM_PER_SIGMA, Bools, Floats, Ints
from isotrace.core.kernels import inner, kernel
from isotrace.core.settings import SeriesSettings
from isotrace.detect.maldi.series.model import (
    MassScatter,
    Peaks,
    Timeline,
    learn_log_scatter,
    on_axis,
)

ROUNDING = 1e-6
REACH_SIGMAS = 6.0
# No spectrum resolves ions this close, and a strong or clipped peak strays about as far.
LEAST_REACH_PPM, SATURATED_REACH = 40.0, 2.5
WEAKEST_QUANTILE = 0.02

# Weak background comes and goes, so it is followed over longer gaps.
BACKGROUND_GAP, LEAST_OCCUPANCY = 20, 0.25
SHORTEST_SERIES = 40  # In fewer fractions, a peptide may well be in all.
ABOVE_BACKGROUND = 10.0

VALLEY_SIGMAS = 3.0
LEAST_DEPTH = float(np.log(1.5))
# One miss may be the peak picker's. Each further one is a step down, as far as the noise.
DROP_PER_MISS = float(np.log(2.0))
RERUN_SLACK = 2.5  # In fractions: a rerun comes a little early or late.


@dataclass(frozen=True, eq=False)
class Assembler:
    """The default. Its methods take peaks that ascend in m/z."""

    timeline: Timeline
    settings: SeriesSettings
    scatter: MassScatter
    standard_level: Floats | None
    """The ion count of the standards in each fraction, against their usual one."""

    def reach_da(self, peaks: Peaks) -> Floats:
        """How far each peak may be from its peptide's mass."""
        if self.settings.tolerance_ppm:
            return peaks.mz * self.settings.tolerance_ppm * 1e-6
        ppm = np.maximum(REACH_SIGMAS * self.scatter.of(peaks), LEAST_REACH_PPM)
        ppm *= np.where(peaks.saturated, SATURATED_REACH, 1)
        return np.minimum(peaks.mz * ppm * 1e-6, self.settings.mass_gap_da)

    def background(self, peaks: Peaks) -> Ints:
        """For each peak its contaminant, or -1. A peptide that towers over one is left free."""
        timeline, settings = self.timeline, self.settings
        limit_s = on_axis(settings.contaminant_s, timeline.timed)
        if timeline.usable.sum() >= SHORTEST_SERIES:
            whole_s = float(np.ptp(timeline.rt_s[timeline.usable])) + timeline.step_s
            limit_s = min(limit_s, settings.contaminant_share * whole_s)
        slot = timeline.slots(BACKGROUND_GAP)
        track = _follow_tracks(peaks, self.reach_da(peaks), slot, BACKGROUND_GAP)
        slots = slot[peaks.fraction]
        length = grouping.highest(track, slots) - grouping.lowest(track, slots) + 1
        lasting = lasts_too_long(track, peaks, timeline, limit_s)
        rows = np.flatnonzero((lasting & (np.bincount(track) >= LEAST_OCCUPANCY * length))[track])
        views, result = self._log_views(peaks.take(rows)), np.full(len(peaks), -1)
        for number, contaminant in enumerate(np.unique(track[rows])):
            own = track[rows] == contaminant
            rise = views[:, own] - np.median(views[:, own], axis=1, keepdims=True)
            result[rows[own][rise.min(axis=0) < np.log(ABOVE_BACKGROUND)]] = number
        return result

    def clusters(self, peaks: Peaks) -> Ints:
        """Each peak's peptide."""
        if not len(peaks):
            return np.empty(0, np.int64)
        timeline, gap = self.timeline, self.settings.missing_fractions
        track = _follow_tracks(peaks, self.reach_da(peaks), timeline.slots(gap), gap)
        profile, order = _by_primary(track, peaks.fraction, timeline.primary)
        along, profile = peaks.take(order), profile[order]
        views = self._log_views(along)
        place = np.cumsum(timeline.usable, dtype=np.int64)[along.fraction]
        height = np.maximum(along.signal_to_noise, 1)
        profiles = _Profiles(
            np.append(np.flatnonzero(grouping.starts(profile)), len(peaks)),
            place,
            views,
            learn_log_scatter(views, profile, along.fraction) ** 2 + 1 / height**2,
            np.log(height / np.quantile(height, WEAKEST_QUANTILE)).clip(0),
        )
        widths = grouping.spread(profile, place.astype(np.float64), along.count)
        cut = _cut_at_valleys(profiles, FWHM_PER_SIGMA * float(np.median(widths)))
        rt_s, primary = timeline.rt_s[peaks.fraction], timeline.primary[peaks.fraction]
        piece = grouping.labels_from(order, cut)
        return grouping.renumbered(_join_reruns(piece, track, primary, rt_s, timeline.step_s))

    def _log_views(self, peaks: Peaks) -> Floats:
        views = [peaks.count, peaks.share]
        if self.standard_level is not None:
            views.append(peaks.count / self.standard_level[peaks.fraction])
        return np.log(np.array(views))


class _Profiles(NamedTuple):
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


def published_clusters(peaks: Peaks, timeline: Timeline, settings: SeriesSettings) -> Ints:
    """Gaps in mass divide the peaks, and then gaps in retention time (Valkenborg et al. 2009)."""
    by_mass = grouping.split_at_gaps(np.zeros(len(peaks), np.int64), peaks.mz, settings.mass_gap_da)
    widest_s = (settings.missing_fractions + 1 + ROUNDING) * timeline.step_s
    return grouping.split_at_gaps(by_mass, timeline.rt_s[peaks.fraction], widest_s)


def lasts_too_long(label: Ints, peaks: Peaks, timeline: Timeline, limit_s: float) -> Bools:
    rt_s = timeline.rt_s[peaks.fraction]
    span_s = grouping.highest(label, rt_s) - grouping.lowest(label, rt_s) + timeline.step_s
    return span_s > limit_s * (1 + ROUNDING)


def _follow_tracks(peaks: Peaks, reach_da: Floats, slot: Ints, longest_gap: int) -> Ints:
    """Each peak's track. Peaks ascend in m/z, and `slot` gives each fraction's rank in time.

    A peak joins if it is within its reach of the seed. A track has one peak per fraction at most.
    """
    # A clipped peak has no sharp top, so its mass is a poor guide.
    seeds = grouping.stable_order(np.where(peaks.saturated, 1 / peaks.count, -peaks.count))
    when = slot[peaks.fraction] * len(slot) + peaks.fraction
    return _follow(peaks.mz, reach_da, when, len(slot), seeds, longest_gap)


def _by_primary(track: Ints, fraction: Ints, primary: Ints) -> tuple[Ints, Ints]:
    """Tracks cut into one profile for each run of the column; and the order along the profiles."""
    order = np.argsort(track * len(primary) + fraction)  # unique: one peak per fraction
    cut = grouping.starts(track[order]) | grouping.starts(primary[fraction[order]])
    return grouping.labels_from(order, cut), order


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


@kernel
def _cut_at_valleys(profiles: _Profiles, least_distance: float) -> Bools:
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
def _deepest_valley(profiles: _Profiles, begin: int, end: int, least_distance: float) -> int:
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


def _join_reruns(piece: Ints, track: Ints, primary: Ints, rt_s: Floats, step_s: float) -> Ints:
    """Give one label to the pieces of a track that two primary fractions show at the same time.

    The arguments have an entry for each peak. Pieces are numbered by track, then by primary.
    """
    key = grouping.highest(piece, track * (primary.max(initial=0) + 2) + primary)
    start_s, end_s = grouping.lowest(piece, rt_s), grouping.highest(piece, rt_s)
    later, earlier = grouping.pairs_within(key - 1, 0.0, key)
    shared_s = np.minimum(end_s[later], end_s[earlier]) - np.maximum(
        start_s[later], start_s[earlier]
    )
    touching = shared_s > -RERUN_SLACK * step_s
    later, earlier, shared_s = later[touching], earlier[touching], shared_s[touching]
    # Each piece joins the one with which it shares most, so two never fuse by way of a third.
    for side in (0, 1):
        best = grouping.best_rows((later, earlier)[side], shared_s)
        later, earlier, shared_s = later[best], earlier[best], shared_s[best]
    joined = np.arange(len(key))
    joined[later] = earlier
    while (joined[joined] != joined).any():
        joined = joined[joined]
    return joined[piece]
