"""The descriptive statistics of each cluster of peaks."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.spread import FWHM_PER_SIGMA
from isotrace.detect.series import grouping
from isotrace.detect.series.model import Peaks, Timeline

SATURATED_WEIGHT = 1e-3  # A clipped peak gives the mass only if there is no other.
MISS_COST = 1.0
TOP_POWER = 3  # Weighting by this power of the intensity finds the top between fractions.


class Continuity(NamedTuple):
    """How unbroken each cluster is, within each primary fraction."""

    fractions: Ints
    longest_run: Ints
    missing: Ints
    """Fractions between its first and last in which it was not found."""
    unusable: Ints
    """Those of the missing that have no usable spectrum."""


def continuity(label: Ints, peaks: Peaks, timeline: Timeline) -> Continuity:
    key = np.sort(label * len(timeline) + peaks.fraction)
    label, fraction = np.divmod(key[grouping.starts(key)], len(timeline))
    goes_on = ~(grouping.starts(label) | grouping.starts(timeline.primary[fraction]))
    skipped = np.diff(fraction, prepend=0) - 1
    unusable = np.diff(np.cumsum(~timeline.usable)[fraction], prepend=0)
    run = np.cumsum(~goes_on | (skipped > 0)) - 1
    return Continuity(
        np.bincount(label),
        grouping.highest(label, np.bincount(run)[run]).astype(np.int64),
        np.bincount(label, skipped * goes_on).astype(np.int64),
        np.bincount(label, unusable * goes_on).astype(np.int64),
    )


def scores(label: Ints, peaks: Peaks, timeline: Timeline) -> Floats:
    """Grows with the number of peaks and their height, and falls with the gaps between them."""
    return _score(label, peaks, continuity(label, peaks, timeline))


def _score(label: Ints, peaks: Peaks, gaps: Continuity) -> Floats:
    height = np.bincount(label, np.log2(2 + peaks.signal_to_noise))
    return np.asarray(height - MISS_COST * (gaps.missing - gaps.unusable), np.float64)


def describe_clusters(
    label: Ints,
    peaks: Peaks,
    timeline: Timeline,
    abundance: Floats,
    ill_calibrated: Bools,
    scatter_ppm: Floats | None,
) -> pl.DataFrame:
    """One row per label. `abundance` is each peak's term of equation 5.

    Without `scatter_ppm`, mass and time are plain means, as in the paper.
    """
    rt_s, even = timeline.rt_s[peaks.fraction], np.ones(len(peaks))
    by_precision = by_height = even
    if scatter_ppm is not None:
        by_precision = np.where(peaks.saturated, SATURATED_WEIGHT, 1) / scatter_ppm**2
        by_height = (abundance / grouping.highest(label, abundance)[label]) ** TOP_POWER
    mz, gaps = grouping.mean(label, peaks.mz, by_precision), continuity(label, peaks, timeline)
    sizes = np.bincount(label)
    mz_sd = grouping.spread(label, peaks.mz, even) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    # A fraction is an interval, which adds the variance of an even spread over it.
    width_s = np.hypot(grouping.spread(label, rt_s, abundance), timeline.step_s / np.sqrt(12))
    return pl.DataFrame(
        {
            "mz": mz,
            "score": _score(label, peaks, gaps),
            "rt_s": grouping.mean(label, rt_s, by_height),
            "rt_start_s": grouping.lowest(label, rt_s) - timeline.step_s / 2,
            "rt_end_s": grouping.highest(label, rt_s) + timeline.step_s / 2,
            "intensity": np.bincount(label, abundance).astype(np.float64),
            "scans": gaps.fractions,
            "fwhm_s": FWHM_PER_SIGMA * width_s,
            "best_fraction": peaks.fraction[grouping.best_rows(label, peaks.count)] + 1,
            "first_fraction": grouping.lowest(label, peaks.fraction).astype(np.int64) + 1,
            "last_fraction": grouping.highest(label, peaks.fraction).astype(np.int64) + 1,
            "longest_run": gaps.longest_run,
            "missing_fractions": gaps.missing,
            "unusable_fractions": gaps.unusable,
            "mz_sd_ppm": np.where(sizes > 1, mz_sd / mz * 1e6, np.nan),
            "ion_count": np.bincount(label, peaks.count).astype(np.float64),
            "signal_to_noise": grouping.highest(label, peaks.signal_to_noise),
            "saturated": np.bincount(label, peaks.saturated) > 0,
            "doubly_charged": 2 * np.bincount(label, peaks.doubly_charged) >= sizes,
            "ill_calibrated": np.bincount(label, ill_calibrated[peaks.fraction]) > 0,
        },
        nan_to_null=True,
    )
