"""Features that are another form of a peptide that elutes with them."""

import numpy as np
import polars as pl

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.chemistry.masses import ISOTOPES
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.detect.series.grouping import best_rows, pairs_within

OXYGEN = ISOTOPES["O"][0][1]
# A metal ion takes the place of the proton.
SHIFTS_DA = {
    "oxidation": OXYGEN,
    "double oxidation": 2 * OXYGEN,
    "sodium": 21.981944,
    "potassium": 37.955881,
}
SIGMAS, LEAST_PPM = 4.0, 10.0
SAME_TOP = 0.4  # Of the width at half height, or else one fraction.
ECHO_STEPS, ECHO_REACH_DA = (-2, -1, 0, 1, 2), 0.1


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
    best = best_rows(np.unique(own, return_inverse=True)[1], intensity[parent])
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
