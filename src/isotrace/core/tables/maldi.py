"""The tables of MALDI spectra and of a fraction series."""

import polars as pl

from isotrace.core.tables.features import FEATURES

PEAKS = pl.Schema(
    {
        "spectrum": pl.String(),
        "mz": pl.Float64(),
        "intensity": pl.Float64(),
        "intensity_tic": pl.Float64(),
        "signal_to_noise": pl.Float64(),
        "chi_square": pl.Float64(),
        "q_value": pl.Float64(),
        "saturated": pl.Boolean(),
        "doubly_charged": pl.Boolean(),
    }
)

SPECTRA = pl.Schema(
    {
        "spectrum": pl.String(),
        "tic": pl.Float64(),
        "noise": pl.Float64(),
        "resolution": pl.Float64(),
        "peaks": pl.Int64(),
        "problem": pl.String(),
    }
)

_CLUSTER = {
    "best_spectrum": pl.String(),
    "best_well": pl.String(),
    "best_fraction": pl.Int64(),
    "first_fraction": pl.Int64(),
    "last_fraction": pl.Int64(),
    "missing_fractions": pl.Int64(),
    "unusable_fractions": pl.Int64(),
    "mz_sd_ppm": pl.Float64(),
    "ion_count": pl.Float64(),
    "signal_to_noise": pl.Float64(),
    "saturated": pl.Boolean(),
    "doubly_charged": pl.Boolean(),
    "ill_calibrated": pl.Boolean(),
}

SERIES_FEATURES = pl.Schema(
    {**FEATURES, **_CLUSTER, "annotation": pl.String(), "parent_feature": pl.Int64()}
)

_NOT_OF_DISCARDED = ("feature", "charge", "mass", "isotopes", "channel")
DISCARDED = pl.Schema(
    {"run": pl.String(), "reason": pl.String()}
    | {name: dtype for name, dtype in FEATURES.items() if name not in _NOT_OF_DISCARDED}
    | _CLUSTER
)

FRACTIONS = pl.Schema(
    {
        "run": pl.String(),
        "fraction": pl.Int64(),
        "primary": pl.Int64(),
        "well": pl.String(),
        "rt_s": pl.Float64(),
        **SPECTRA,
        "standards": pl.Int64(),
        "calibration": pl.String(),
        "ill_calibrated": pl.Boolean(),
        "error_ppm": pl.Float64(),
        "residual_ppm": pl.Float64(),
        "standard_level": pl.Float64(),
        "weight": pl.Float64(),
    }
)

FRACTION_PEAKS = pl.Schema(
    {
        **PEAKS,
        "run": pl.String(),
        "fraction": pl.Int64(),
        "rt_s": pl.Float64(),
        "correction_ppm": pl.Float64(),
        "feature": pl.Int64(),
        "discarded": pl.String(),
    }
)
