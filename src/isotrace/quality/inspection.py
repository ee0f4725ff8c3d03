"""Spectra as quality control views them, and all that one view says of its features.

A feature is located in time, and anchored on the peak at its m/z. From there come its Isotope
Deviance and, by default, the probability that it is misread.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import (
    MAD_TO_SIGMA,
    Bools,
    Floats,
    Floats32,
    Ints,
    concatenate,
    evenly,
    take,
)
from isotrace.core.run import Channel
from isotrace.core.settings import QualitySettings
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.instrument import HIGHEST_MZ
from isotrace.detect.lcms.patterns import Patterns, Response, pattern_table
from isotrace.detect.lcms.prepared import PreparedRun, mz_range
from isotrace.detect.maldi.spectrum.profile import Profile
from isotrace.quality.isotopes import isotope_deviances, isotope_p
from isotrace.quality.mass import MassReference
from isotrace.quality.probability import (
    DECOYS_PER_FEATURE,
    Calibration,
    Scored,
    calibrate,
    corrupt,
    misread_probability,
    spoiled_chance,
)
from isotrace.quality.readings import (
    HIGHEST_RIVAL_CHARGE,
    Anchors,
    Scene,
    StepOdds,
    Verdicts,
    learn_step_odds,
    weigh_readings,
)
from isotrace.quality.spectra import ELUTION_SCANS, Places, Spectra, find_anchors, indexed
from isotrace.signal.baselines import levels, local_maxima, smooth, stretch_middles

FEATURES_PER_TASK = 4096
LEARNED_FEATURES, CORRUPTED_FEATURES, CALIBRATED_FEATURES = 4000, 2000, 6000
# If fewer features than this share have a peak, the spectra are of another run.
LEAST_SHARE_SEEN, FEWEST_TO_TELL = 0.35, 10

SPACING_SLACK_DA = 0.0005  # Real isotopes stray from the average spacing.
# A table's m/z may be recalibrated or rounded. How far is learned from a sample.
SAMPLED_FEATURES, WIDEST_PPM, FEWEST_FOUND, REACH_SIGMAS = 1000, 60.0, 5, 4.0
LONGEST_GAP_SCANS, STEPS_PER_SCAN = 5, 16

# The peaks of each MALDI spot count as one scan.
USUAL_RESOLUTION = 12_000.0
LEAST_SIGNAL_TO_NOISE = 2.0
FILTER_WIDTHS, TOLERANCE_WIDTHS = 0.8, 0.6
WIDEST_DA = 0.25

SpotPeaks = tuple[Floats, Floats32]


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


class Inspection(NamedTuple):
    distance: Floats
    empirical: Bools
    isotope_p: Floats
    misread: Floats
    """The probability of a wrong charge or monoisotope, or of no envelope. NaN if published."""
    verdicts: Verdicts | None
    seen: Bools
    summary: dict[str, Any]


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


def spot_peaks(profile: Profile, resolution: float) -> SpotPeaks:
    """Every peak that stands out at all: its m/z, and its height over the noise there.

    The detector's peaks will not do: it keeps only the envelopes that it believes, and rival
    readings are made of the peaks that it passed over.
    """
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


def inspect(
    view: View,
    places: Places,
    reference: MassReference,
    settings: QualitySettings,
    workers: int | None,
) -> Inspection | None:
    """None if the features are not in these spectra. Places in order of time are fastest."""
    count, error = len(places.mz), _learn_mz_error(view, places)
    scene = Scene(view.spectra, view.patterns, reference, view.channel.polarity, view.mz_range)
    sample = anchor(view, take(places, evenly(count, LEARNED_FEATURES)), error)
    if count >= FEWEST_TO_TELL and sample.seen.mean() < LEAST_SHARE_SEEN:
        return None
    summary: dict[str, Any] = {"features": count, "mz_offset_ppm": error.offset_ppm}

    if settings.method == "published":
        anchors = anchor(view, places, error)
        deviances = isotope_deviances(scene, anchors, view.resolution, settings, workers)
        p, null = isotope_p(deviances, anchors, None)
        misread, verdicts = np.full(count, np.nan), None
    else:
        corrupted = evenly(count, CORRUPTED_FEATURES)
        everywhere = concatenate([places, corrupt(take(places, corrupted))])
        jobs = [
            partial(anchor, view, take(everywhere, slice(at, at + FEATURES_PER_TASK)), error)
            for at in range(0, len(everywhere.mz), FEATURES_PER_TASK)
        ]
        odds, *found = side_by_side([partial(learn_step_odds, scene, sample), *jobs], workers)
        weighed = map_in_threads(lambda part: weigh_readings(scene, part, odds), found, workers)
        both = concatenate(weighed)
        verdicts, anchors = take(both, slice(count)), take(concatenate(found), slice(count))
        deviances = isotope_deviances(scene, anchors, view.resolution, settings, workers)
        (misread, calibration), (p, null) = side_by_side(
            [
                partial(_misread, both, anchors.strength, corrupted, odds),
                partial(isotope_p, deviances, anchors, verdicts.error_score),
            ],
            workers,
        )
        summary |= {"decoys": len(both.error_score) - count, "calibration": calibration._asdict()}
    return Inspection(
        deviances.distance, deviances.empirical, p, misread, verdicts, anchors.seen, summary | null
    )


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
        found |= covered & anchor(view, places, _learn_mz_error(view, places)).seen
    return float(found.mean()) if len(found) else 0.0


def side_by_side(jobs: Sequence[Callable[[], Any]], workers: int | None) -> list[Any]:
    return map_in_threads(lambda job: job(), jobs, workers)


def _misread(
    both: Verdicts, strength: Floats, corrupted: Ints, odds: StepOdds
) -> tuple[Floats, Calibration]:
    """`both` has the features, and then the decoys that were made of the `corrupted` rows."""
    count, order = len(strength), np.argsort(strength)
    rank, ascending = np.empty(count), strength[order]
    rank[order] = 2 * np.searchsorted(ascending, ascending) / count - 1
    rank = np.concatenate([rank, np.tile(rank[corrupted], DECOYS_PER_FEATURE)])
    scored = Scored(both.error_score, rank, spoiled_chance(both.no_envelope, odds.chance_pair))
    sample = take(scored, evenly(count, CALIBRATED_FEATURES))
    calibration = calibrate(sample, take(scored, slice(count, None)))
    return misread_probability(take(scored, slice(count)), calibration), calibration


def _nearest_scans(times: Floats, *wanted: Floats) -> list[Floats]:
    """NaN for NaN. By a table of fine steps, which is much faster than a search for each time."""
    steps = STEPS_PER_SCAN * len(times)
    table = np.interp(np.linspace(times[0], times[-1], steps + 1), times, np.arange(len(times)))
    table, per_s = np.append(table.round(), np.nan), steps / (times[-1] - times[0] or 1.0)
    places = (((time_s - times[0]) * per_s + 0.5).clip(0, steps) for time_s in wanted)
    return [table[np.fmin(place, steps + 1).astype(np.int64)] for place in places]


def _learn_mz_error(view: View, places: Places) -> MzError:
    sample = take(places, evenly(len(places.mz), SAMPLED_FEATURES))
    wide = anchor(view, sample, MzError(0.0, WIDEST_PPM))
    errors = 1e6 * (wide.mz / sample.mz - 1)[wide.seen]
    if len(errors) < FEWEST_FOUND:
        return MzError()
    offset = float(np.median(errors))
    reach = REACH_SIGMAS * MAD_TO_SIGMA * float(np.median(abs(errors - offset)))
    return MzError(round(offset, 2), round(min(reach, WIDEST_PPM), 2))
