"""The design, and the tables of samples, proteins, tests and targets."""

import polars as pl

CV_QUANTILES = {"cv_2.5": 0.025, "cv_25": 0.25, "cv_50": 0.5, "cv_75": 0.75, "cv_97.5": 0.975}

SAMPLES = pl.Schema(
    {
        "sample": pl.String(),
        "condition": pl.String(),
        "values": pl.Int64(),
        "dynamic_range_db": pl.Float64(),
    }
)
CONDITIONS = pl.Schema(
    {
        "condition": pl.String(),
        **dict.fromkeys(("samples", "in_any", "in_all", "in_one_only"), pl.Int64()),
        **dict.fromkeys(("cv_mean", *CV_QUANTILES), pl.Float64()),
    }
)
PAIRS = pl.Schema(
    {
        **dict.fromkeys(("condition", "first", "second"), pl.String()),
        **dict.fromkeys(("in_both", "first_only", "second_only"), pl.Int64()),
        **dict.fromkeys(("m_median", "m_spread", "correlation"), pl.Float64()),
    }
)

DIFFERENTIAL = pl.Schema(
    {
        "id": pl.String(),
        "contrast": pl.String(),
        "log2_fold_change": pl.Float64(),
        "statistic": pl.Float64(),
        "p_value": pl.Float64(),
        "q_value": pl.Float64(),
        "status": pl.String(),
        "n_test": pl.Int64(),
        "n_control": pl.Int64(),
        "mean_log2_intensity": pl.Float64(),
    }
)

TARGETS = pl.Schema(
    {
        "rank": pl.Int64(),
        "ion": pl.Int64(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "run": pl.String(),
        "intensity": pl.Float64(),
        "contrast": pl.String(),
        "log2_fold_change": pl.Float64(),
        "q_value": pl.Float64(),
        "status": pl.String(),
        "other_ions": pl.String(),
        "channel": pl.String(),
    }
)

FACTORS = pl.Schema({"sample": pl.String(), "factor": pl.Float64(), "values": pl.Int64()})

PEPTIDES_LEADING = pl.Schema(
    {"peptide": pl.String(), "protein": pl.String(), "group": pl.String(), "ions": pl.Int64()}
)
PROTEINS_LEADING = pl.Schema({"protein": pl.String(), "peptides": pl.Int64(), "ions": pl.Int64()})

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
