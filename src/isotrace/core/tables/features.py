"""The tables of one LC-MS run: its features, their quality, and extracted peaks."""

import polars as pl

FEATURES = pl.Schema(
    {
        "run": pl.String(),
        "feature": pl.Int64(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "mass": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "q_value": pl.Float64(),
        "score": pl.Float64(),
        "isotopes": pl.Int64(),
        "scans": pl.Int64(),
        "fwhm_s": pl.Float64(),
        "channel": pl.String(),
    }
)

# What is known of a feature, whichever tool found it. Anything may be null.
CLAIMS = pl.Schema(
    {
        "run": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "channel": pl.String(),
    }
)

QUALITY = pl.Schema(
    {
        "mass_deviance": pl.Float64(),
        "isotope_deviance": pl.Float64(),
        "isotope_p": pl.Float64(),
        "low_confidence": pl.Boolean(),
        "p_wrong": pl.Float64(),
        "likely_cause": pl.String(),
        "corrected_mz": pl.Float64(),
        "corrected_charge": pl.Int64(),
        "corrected_mass": pl.Float64(),
        "mass_decimal": pl.Float64(),
        "isotope_template": pl.String(),
        "judged_by": pl.String(),
        "qc_note": pl.String(),
    }
)

WRONG_CHARGE, WRONG_MONOISOTOPE, NOT_A_PEPTIDE = (
    "wrong charge",
    "wrong monoisotope",
    "not a peptide",
)
UNLIKELY_MASS = "wrong charge or not a peptide"
BY_BOTH, BY_MASS, NOT_JUDGED = "mass and spectra", "mass", "not judged"

# m/z and times are on the run's own scales. The apex is sought within the start and the end.
REQUESTS = pl.Schema(
    {
        "request": pl.Int64(),
        "channel": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "sigma_s": pl.Float64(),
    }
)

# One row for each request that found a peak. Requests that found the same one share `peak`.
# `misread` lists the features that are this peak, read from its second isotope.
EXTRACTED = pl.Schema(
    {
        "request": pl.Int64(),
        "peak": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "scans": pl.Int64(),
        "sigma_ppm": pl.Float64(),
        "strength": pl.Float64(),
        "isotope_points": pl.Int64(),
        "isotope_fit": pl.Float64(),
        "prominence": pl.Float64(),
        "misread": pl.List(pl.Int64()),
    }
)
