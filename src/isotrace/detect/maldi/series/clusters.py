"""Each cluster of peaks in a series: its statistics, its q-value, and whether it is a satellite.

A false cluster is one made of false peaks.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import ISOTOPES
from isotrace.core import grouping
from isotrace.core.arrays import FWHM_PER_SIGMA, Bools, Floats, Ints
from isotrace.core.fdr import counted_q_values
from isotrace.core.grouping import pairs_within
from isotrace.detect.maldi.series.model import Peaks, Timeline

SATURATED_WEIGHT = 1e-3  # A clipped peak gives the mass only if there is no other.
MISS_COST = 1.0
TOP_POWER = 3  # Weighting by this power of the intensity finds the top between fractions.

# Decoys are the same peaks with their fractions out of order. That keeps whatever masses noise
# favours. Shuffling within blocks also keeps the stretches of the gradient that it favours.
BLOCK = 144
GOLDEN_SECTION = 0.381966  # Steps of this share of a block keep former neighbours far apart.
SURE_RUN = 4  # Chance seldom fills so many fractions in a row: such features are left out.

OXYGEN = ISOTOPES["O"][0][1]
# Satellites are other forms of a peptide that elute with it. A metal replaces the proton.
SHIFTS_DA = {
    "oxidation": OXYGEN,
    "double oxidation": 2 * OXYGEN,
    "sodium": 21.981944,
    "potassium": 37.955881,
}
SIGMAS, LEAST_PPM = 4.0, 10.0
SAME_TOP = 0.4  # Of the width at half height, or else one fraction.
ECHO_STEPS, ECHO_REACH_DA = (-2, -1, 0, 1, 2), 0.1


class _Continuity(NamedTuple):
    """How unbroken each cluster is, within each primary fraction."""

    fractions: Ints
    longest_run: Ints
    missing: Ints
    """Fractions between its first and last in which it was not found."""
    unusable: Ints
    """Those of the missing that have no usable spectrum."""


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
    mz, gaps = grouping.mean(label, peaks.mz, by_precision), _continuity(label, peaks, timeline)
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


def feature_q_values(
    label: Ints,
    peaks: Peaks,
    clusters: pl.DataFrame,
    timeline: Timeline,
    assemble: Callable[[Peaks], Ints],
) -> Floats:
    """One for each cluster; NaN for a lone peak without one of its own. Peaks ascend in m/z.

    Two estimates serve, each of which errs on the safe side, and a feature takes the lower.

    By its best peak: every false feature uses up a false peak, and the peaks' own q-values say how
    many of those there are. Lone peaks are judged apart, since most false peaks end up among them.

    By its recurrence: false peaks meet by chance, which decoys count, or because one misreading
    repeats itself, which is about as common among features as among peaks.
    """
    sizes, best_q = np.bincount(label), grouping.lowest(label, peaks.q_value)
    q_values, lone = np.full(len(sizes), np.nan), sizes == 1
    peak_q = np.sort(peaks.q_value[np.isfinite(peaks.q_value)])
    for kind in (lone, ~lone):
        rows = np.flatnonzero(kind & np.isfinite(best_q))
        false = best_q[rows] * np.searchsorted(peak_q, best_q[rows], side="right")
        q_values[rows] = counted_q_values(-best_q[rows], false)
    if not lone.all():
        targets = clusters["score"].to_numpy()[~lone]
        pool = peaks.take(clusters["longest_run"].to_numpy()[label] < SURE_RUN)
        decoys = _decoy_scores(pool, timeline, assemble)
        chance = counted_q_values(targets, len(decoys) - np.searchsorted(decoys, targets) + 1.0)
        q_values[~lone] = np.fmin(q_values[~lone], chance + np.nan_to_num(best_q[~lone]))
    return np.asarray(np.minimum(q_values, 1))


def annotate(features: pl.DataFrame, error_ppm: Floats, step_s: float) -> pl.DataFrame:
    """Add `annotation` and `parent_feature`. Features ascend in m/z."""
    mz, rt_s, fwhm_s, intensity = (
        features[name].to_numpy() for name in ("mz", "rt_s", "fwhm_s", "intensity")
    )
    shifts = np.array(list(SHIFTS_DA.values()))
    wanted = (mz - shifts[:, None]).ravel()
    widest_ppm = max(SIGMAS * np.sqrt(2) * error_ppm.max(initial=0), LEAST_PPM)
    asked, parent = pairs_within(wanted, np.tile(mz, len(shifts)) * widest_ppm * 1e-6, mz)
    kind, own = np.divmod(asked, max(len(mz), 1))
    ppm = abs(wanted[asked] - mz[parent]) / mz[own] * 1e6
    fits = (ppm <= np.maximum(SIGMAS * np.hypot(error_ppm[own], error_ppm[parent]), LEAST_PPM)) & (
        abs(rt_s[own] - rt_s[parent]) <= np.maximum(SAME_TOP * fwhm_s[parent], step_s)
    )
    kind, own, parent = kind[fits], own[fits], parent[fits]
    # A potassium adduct is also about an oxygen above the sodium one. The strongest is the parent.
    best = grouping.best_rows(own, intensity[parent])
    names = pl.Series(list(SHIFTS_DA)).gather(kind[best])
    parents = features["feature"].gather(parent[best])
    return features.with_columns(
        annotation=pl.Series([None] * len(mz), dtype=pl.String).scatter(own[best], names),
        parent_feature=pl.Series([None] * len(mz), dtype=pl.Int64).scatter(own[best], parents),
    )


def echoes(clusters: pl.DataFrame, step_s: float) -> Bools:
    """Lone peaks in the time of a longer feature, at its mass or an isotope or two away.

    Such a peak is most often that peptide, misread in one spectrum. Decoys cannot count those.
    """
    mz, rt_s, start_s, end_s, scans = (
        clusters[name].to_numpy() for name in ("mz", "rt_s", "rt_start_s", "rt_end_s", "scans")
    )
    lone, longer = np.flatnonzero(scans == 1), np.flatnonzero(scans > 1)
    longer = longer[np.argsort(mz[longer], kind="stable")]
    result = np.zeros(len(mz), np.bool_)
    for steps in ECHO_STEPS:
        left, right = pairs_within(mz[lone] + steps * FIRST_STEP, ECHO_REACH_DA, mz[longer])
        own: Ints = lone[left]
        other = longer[right]
        during = (rt_s[own] > start_s[other] - 2 * step_s) & (rt_s[own] < end_s[other] + 2 * step_s)
        result[own[during]] = True
    return result


def _continuity(label: Ints, peaks: Peaks, timeline: Timeline) -> _Continuity:
    key = np.sort(label * len(timeline) + peaks.fraction)
    label, fraction = np.divmod(key[grouping.starts(key)], len(timeline))
    goes_on = ~(grouping.starts(label) | grouping.starts(timeline.primary[fraction]))
    skipped = np.diff(fraction, prepend=0) - 1
    unusable = np.diff(np.cumsum(~timeline.usable)[fraction], prepend=0)
    run = np.cumsum(~goes_on | (skipped > 0)) - 1
    return _Continuity(
        np.bincount(label),
        grouping.highest(label, np.bincount(run)[run]).astype(np.int64),
        np.bincount(label, skipped * goes_on).astype(np.int64),
        np.bincount(label, unusable * goes_on).astype(np.int64),
    )


def _score(label: Ints, peaks: Peaks, gaps: _Continuity) -> Floats:
    """Grows with the number of peaks and their height, and falls with the gaps between them."""
    height = np.bincount(label, np.log2(2 + peaks.signal_to_noise))
    return np.asarray(height - MISS_COST * (gaps.missing - gaps.unusable), np.float64)


def _decoy_scores(pool: Peaks, timeline: Timeline, assemble: Callable[[Peaks], Ints]) -> Floats:
    """The ascending scores of what assembles by chance."""
    usable, moved = np.flatnonzero(timeline.usable), np.arange(len(timeline))
    for block in np.array_split(usable, max(len(usable) // BLOCK, 1)):
        size = len(block)
        step = next(n for n in count(round(GOLDEN_SECTION * size)) if math.gcd(n, size) == 1)
        moved[block] = block[np.arange(size) * step % size]
    decoys = replace(pool, fraction=moved[pool.fraction])
    label = assemble(decoys)
    return np.sort(
        _score(label, decoys, _continuity(label, decoys, timeline))[np.bincount(label) > 1]
    )
