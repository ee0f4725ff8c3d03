"""The schema of each result table. docs/outputs.md explains the columns."""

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

QUANTITIES = pl.Schema(
    {
        "ion": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "source": pl.String(),
        "extracted": pl.Boolean(),
        "transfer_q": pl.Float64(),
        "feature": pl.Int64(),
        "channel": pl.String(),
    }
)

# One Float64 column per sample follows these.
MATRIX_LEADING = pl.Schema(
    {
        "ion": pl.Int64(),
        "peptide": pl.String(),
        "protein": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
    }
)

# One row per spectrum match. `peptide` is ProForma, and `mz` is computed from it.
IDENTIFICATIONS = pl.Schema(
    {
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "mz": pl.Float64(),
        "protein": pl.String(),
        "q_value": pl.Float64(),
        "decoy": pl.Boolean(),
        "scan": pl.Int64(),
    }
)
PROTEIN_SEPARATOR = ";"

# One row per run. `sample` and `replicate` are always filled; the others may be empty.
DESIGN = pl.Schema(
    {
        "run": pl.String(),
        "sample": pl.String(),
        "condition": pl.String(),
        "fraction": pl.Int64(),
        "batch": pl.String(),
        "match_group": pl.String(),
        "replicate": pl.String(),
        "pair": pl.String(),
    }
)
