"""Which peaks belong to one peptide: the paper's two steps, and the default."""

from dataclasses import dataclass

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.series_settings import SeriesSettings
from isotrace.core.spread import FWHM_PER_SIGMA
from isotrace.detect.series import grouping
from isotrace.detect.series.model import Peaks, Timeline, on_axis
from isotrace.detect.series.scatter import MassScatter, learn_log_scatter
from isotrace.detect.series.tracks import by_primary, follow_tracks
from isotrace.detect.series.valleys import Profiles, cut_at_valleys, join_reruns

ROUNDING = 1e-6
REACH_SIGMAS = 6.0
# No spectrum resolves ions this close, and a strong or clipped peak strays about as far.
LEAST_REACH_PPM, SATURATED_REACH = 40.0, 2.5
WEAKEST_QUANTILE = 0.02

# Weak background comes and goes, so it is followed over longer gaps.
BACKGROUND_GAP, LEAST_OCCUPANCY = 20, 0.25
SHORTEST_SERIES = 40  # In fewer fractions, a peptide may well be in all.
ABOVE_BACKGROUND = 10.0


def published_clusters(peaks: Peaks, timeline: Timeline, settings: SeriesSettings) -> Ints:
    """Gaps in mass divide the peaks, and then gaps in retention time (Valkenborg et al. 2009)."""
    by_mass = grouping.split_at_gaps(np.zeros(len(peaks), np.int64), peaks.mz, settings.mass_gap_da)
    widest_s = (settings.missing_fractions + 1 + ROUNDING) * timeline.step_s
    return grouping.split_at_gaps(by_mass, timeline.rt_s[peaks.fraction], widest_s)


def lasts_too_long(label: Ints, peaks: Peaks, timeline: Timeline, limit_s: float) -> Bools:
    rt_s = timeline.rt_s[peaks.fraction]
    span_s = grouping.highest(label, rt_s) - grouping.lowest(label, rt_s) + timeline.step_s
    return span_s > limit_s * (1 + ROUNDING)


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
        track = follow_tracks(peaks, self.reach_da(peaks), slot, BACKGROUND_GAP)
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
        track = follow_tracks(peaks, self.reach_da(peaks), timeline.slots(gap), gap)
        profile, order = by_primary(track, peaks.fraction, timeline.primary)
        along, profile = peaks.take(order), profile[order]
        views, place = (
            self._log_views(along),
            np.cumsum(timeline.usable, dtype=np.int64)[along.fraction],
        )
        height = np.maximum(along.signal_to_noise, 1)
        profiles = Profiles(
            np.append(np.flatnonzero(grouping.starts(profile)), len(peaks)),
            place,
            views,
            learn_log_scatter(views, profile, along.fraction) ** 2 + 1 / height**2,
            np.log(height / np.quantile(height, WEAKEST_QUANTILE)).clip(0),
        )
        widths = grouping.spread(profile, place.astype(np.float64), along.count)
        cut = cut_at_valleys(profiles, FWHM_PER_SIGMA * float(np.median(widths)))
        rt_s, primary = timeline.rt_s[peaks.fraction], timeline.primary[peaks.fraction]
        piece = grouping.labels_from(order, cut)
        return grouping.renumbered(join_reruns(piece, track, primary, rt_s, timeline.step_s))

    def _log_views(self, peaks: Peaks) -> Floats:
        views = [peaks.count, peaks.share]
        if self.standard_level is not None:
            views.append(peaks.count / self.standard_level[peaks.fraction])
        return np.log(np.array(views))
