"""Spectra as quality control looks at them, and where in them a table's features are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import MAD_TO_SIGMA, Bools, Floats, Floats32
from isotrace.core.run import Channel
from isotrace.detect.lcms.instrument import HIGHEST_MZ
from isotrace.detect.lcms.patterns import Patterns, Response, pattern_table
from isotrace.detect.lcms.prepared import PreparedRun, mz_range
from isotrace.detect.maldi.spectrum.profile import Profile
from isotrace.quality.calibration import evenly
from isotrace.quality.readings import HIGHEST_RIVAL_CHARGE, Anchors
from isotrace.quality.spectra import ELUTION_SCANS, Places, Spectra, find_anchors, indexed
from isotrace.signal.baselines import levels, local_maxima, smooth, stretch_middles

SPACING_SLACK_DA = 0.0005  # Real isotopes stray from the average spacing.
# A table's m/z may be recalibrated or rounded. How far is learned from a sample.
SAMPLED_FEATURES, WIDEST_PPM, FEWEST_FOUND, REACH_SIGMAS = 1000, 60.0, 5, 4.0
LONGEST_GAP_SCANS, STEPS_PER_SCAN = 5, 16


class View(NamedTuple):
    """One channel of a run, or the spectra of a fraction series."""

    channel: Channel
    spectra: Spectra
    rt_s: Floats
    patterns: Patterns
    mz_range: tuple[float, float]
    resolution: float | None
    """That of profile peaks; None for centroids."""


class MzError(NamedTuple):
    """How the m/z in a table departs from that in the spectra."""

    offset_ppm: float = 0.0
    reach_ppm: float = 0.0


def lcms_views(ready: PreparedRun) -> list[View]:
    views = []
    for label, (run, instrument, patterns) in ready.maps.items():
        whole_mz = np.arange(len(instrument.units)) + 0.5
        tolerances = instrument.tolerance_ppm * instrument.units * whole_mz + SPACING_SLACK_DA
        stride = max(round(2 * instrument.width_scans / (ELUTION_SCANS + 1)), 1)
        spectra = indexed(run.mz, run.intensity, run.offsets, instrument.floors, tolerances, stride)
        resolution = ready.accounts[label].summary.get("resolution")
        views.append(View(run.channels[0], spectra, run.rt_s, patterns, mz_range(run), resolution))
    return views


def locate(view: View, claims: pl.DataFrame) -> tuple[Places, Bools]:
    """Each feature's place, and whether the spectra cover its time and first two isotopes."""
    mz, charge = claims["mz"].to_numpy(writable=True), np.abs(claims["charge"].to_numpy())
    apex_s, start_s, end_s = (claims[n].to_numpy() for n in ("rt_s", "rt_start_s", "rt_end_s"))
    times, stride = view.rt_s, view.spectra.stride
    apex, start, end = _nearest_scans(times, apex_s, start_s, end_s)
    # A time without bounds may be that of an MS2 scan, anywhere on the peak.
    reach = np.where(np.isnan(start) | np.isnan(end), 4 * stride, min(2 * stride, 2))
    first, last = np.fmax(start, apex - reach), np.fmin(end, apex + reach)
    first, last = np.fmin(first, last), np.fmax(first, last)
    first, last = (np.fmax(s, 0).clip(0, len(times) - 1).astype(np.int64) for s in (first, last))

    slack_s = LONGEST_GAP_SCANS * np.median(np.diff(times)) if stride else 0.0
    wanted_s = np.where(np.isnan(apex_s), (start_s + end_s) / 2, apex_s)
    covered = (times[first] - slack_s <= wanted_s) & (wanted_s <= times[last] + slack_s)
    covered &= (view.mz_range[0] <= mz) & (mz + FIRST_STEP / charge <= view.mz_range[1])
    return Places(mz, charge, first, last), covered


def _nearest_scans(times: Floats, *wanted: Floats) -> list[Floats]:
    """NaN for NaN. By a table of fine steps, which is much faster than a search for each time."""
    steps = STEPS_PER_SCAN * len(times)
    table = np.interp(np.linspace(times[0], times[-1], steps + 1), times, np.arange(len(times)))
    table, per_s = np.append(table.round(), np.nan), steps / (times[-1] - times[0] or 1.0)
    places = (((time_s - times[0]) * per_s + 0.5).clip(0, steps) for time_s in wanted)
    return [table[np.fmin(place, steps + 1).astype(np.int64)] for place in places]


def learn_mz_error(view: View, places: Places) -> MzError:
    sample = places.take(evenly(len(places.mz), SAMPLED_FEATURES))
    wide = anchor(view, sample, MzError(0.0, WIDEST_PPM))
    errors = 1e6 * (wide.mz / sample.mz - 1)[wide.seen]
    if len(errors) < FEWEST_FOUND:
        return MzError()
    offset = float(np.median(errors))
    reach = REACH_SIGMAS * MAD_TO_SIGMA * float(np.median(abs(errors - offset)))
    return MzError(round(offset, 2), round(min(reach, WIDEST_PPM), 2))


def anchor(view: View, places: Places, error: MzError) -> Anchors:
    moved = places._replace(mz=places.mz * (1 + 1e-6 * error.offset_ppm))
    apex, mz, strength, spacings = find_anchors(
        view.spectra, moved, error.reach_ppm, HIGHEST_RIVAL_CHARGE
    )
    seen = ~np.isnan(mz)
    return Anchors(np.where(seen, mz, moved.mz), places.charge, apex, strength, seen, spacings)


def share_found(views: Sequence[View], claims: pl.DataFrame) -> float:
    """Of a sample of the features: the share that has a peak at its m/z and time."""
    usable = claims.filter(pl.col("mz") > 0, pl.col("charge") != 0)
    sample = usable[evenly(len(usable), SAMPLED_FEATURES)]
    found = np.zeros(len(sample), np.bool_)
    for view in views:
        places, covered = locate(view, sample)
        found |= covered & anchor(view, places, learn_mz_error(view, places)).seen
    return float(found.mean()) if len(found) else 0.0


# MALDI spectra as quality control looks at them: each spot's peaks, as one scan.


USUAL_RESOLUTION = 12_000.0
LEAST_SIGNAL_TO_NOISE = 2.0
FILTER_WIDTHS, TOLERANCE_WIDTHS = 0.8, 0.6
WIDEST_DA = 0.25

SpotPeaks = tuple[Floats, Floats32]


def spot_peaks(profile: Profile, resolution: float) -> SpotPeaks:
    """Every peak that stands out at all: its m/z, and its height over the noise there."""
    middles = stretch_middles(len(profile.mz))
    widths = np.minimum(FILTER_WIDTHS * profile.mz[middles] / resolution, WIDEST_DA)
    smoothed = smooth(profile.signal, np.maximum(widths / profile.step_da(middles), 1.0))
    excess, spread = levels(smoothed, profile.block_points, profile.least_noise)
    tops = local_maxima(excess)
    tops = tops[excess[tops] >= LEAST_SIGNAL_TO_NOISE * spread[tops]]
    below, top, above = (excess[tops + side].astype(np.float64) for side in (-1, 0, 1))
    vertex = 0.5 * (above - below) / np.maximum(2 * top - below - above, 1e-30)
    step = (profile.mz[tops + 1] - profile.mz[tops - 1]) / 2
    return profile.mz[tops] + np.clip(vertex, -0.5, 0.5) * step, excess[tops] / spread[tops]


def spots_view(spots: Sequence[SpotPeaks], resolution: float, bounds: tuple[float, float]) -> View:
    """The time of each spot is its number. Each stands alone, as a peptide may fill only one."""
    tolerances = np.minimum(TOLERANCE_WIDTHS * np.arange(1, HIGHEST_MZ) / resolution, WIDEST_DA)
    spectra = indexed(
        np.concatenate([mz for mz, _ in spots]),
        np.concatenate([heights for _, heights in spots]),
        np.cumsum([0, *(len(mz) for mz, _ in spots)], dtype=np.int64),
        np.full(len(spots), LEAST_SIGNAL_TO_NOISE),
        tolerances,
        0,
    )
    patterns = pattern_table(2 * bounds[1], Response(1.0, 0.0))
    return View(
        Channel(), spectra, np.arange(len(spots), dtype=float), patterns, bounds, resolution
    )
