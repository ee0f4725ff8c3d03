"""The tables across runs: ions, their quantities, identifications and transfers."""

import polars as pl

ALIGNMENT = pl.Schema({"run": pl.String(), "rt_s": pl.Float64(), "common_rt_s": pl.Float64()})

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


ION = ["peptide", "charge", "channel"]
CELL = ["run", *ION]

# `cell` is the row of IDENTIFIED that the spectrum match supports; without one it has a `reason`.
ASSIGNED = pl.Schema(
    {
        **IDENTIFICATIONS,
        "feature": pl.Int64(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "cell": pl.Int64(),
        "reason": pl.String(),
    }
)

# One row for each ion and run with an MS2 identification. `mz` is the peptide's. `rt_s` is the
# feature's apex or, without a feature, the time of the best spectrum match.
IDENTIFIED = pl.Schema(
    {
        "cell": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "decoy": pl.Boolean(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "feature": pl.Int64(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "matches": pl.Int64(),
        "q_value": pl.Float64(),
    }
)

# What a feature or an extracted peak gives to a cell.
MEASURED = pl.Schema(
    {name: QUANTITIES[name] for name in ("mz", "rt_s", "rt_start_s", "rt_end_s", "intensity")}
)

NAMED_QUANTITIES = pl.Schema({**QUANTITIES, "donor_run": pl.String()})

ACCOUNTED = pl.Schema(
    {name: dtype for name, dtype in IDENTIFICATIONS.items() if name != "decoy"}
    | {
        "ion": pl.Int64(),
        "feature": pl.Int64(),
        "extracted": pl.Boolean(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "reason": pl.String(),
    }
)

TRANSFERS = pl.Schema(
    {
        "ion": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "kind": pl.String(),
        "donor_run": pl.String(),
        "donors": pl.Int64(),
        "predicted_mz": pl.Float64(),
        "predicted_rt_s": pl.Float64(),
        "feature": pl.Int64(),
        "extracted": pl.Boolean(),
        **MEASURED,
        "error_ppm": pl.Float64(),
        "error_s": pl.Float64(),
        "log2_ratio": pl.Float64(),
        "isotope_fit": pl.Float64(),
        "peak_score": pl.Float64(),
        "donor_error": pl.Float64(),
        "score": pl.Float64(),
        "peak_errors": pl.Float64(),
        "transfer_q": pl.Float64(),
        "accepted": pl.Boolean(),
    }
)
