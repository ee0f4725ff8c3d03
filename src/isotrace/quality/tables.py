"""The columns that quality control needs and adds. docs/quality.md explains them."""

import polars as pl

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
