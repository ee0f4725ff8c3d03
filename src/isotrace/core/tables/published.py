"""The schemas of the published method's own tables. docs/eipeptidi.md explains the columns."""

import polars as pl

# One row for each unidentified measure and each peptide that it matches.
VOTES = pl.Schema(
    {
        "run": pl.String(),
        "feature": pl.Int64(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "label_state": pl.String(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "peptide": pl.String(),
        "votes": pl.Int64(),
        "matches": pl.Int64(),
        "support": pl.Float64(),
        "donor_run": pl.String(),
        "error_ppm": pl.Float64(),
        "error_s": pl.Float64(),
        "outcome": pl.String(),
    }
)

LANDMARKS = pl.Schema(
    {
        "run": pl.String(),
        "peptide": pl.String(),
        "reference_rt_s": pl.Float64(),
        "rt_s": pl.Float64(),
        "calibrated_rt_s": pl.Float64(),
    }
)

TIME_LINES = pl.Schema(
    {
        "run": pl.String(),
        "reference": pl.String(),
        "landmarks": pl.Int64(),
        "slope": pl.Float64(),
        "intercept_s": pl.Float64(),
        "percent_before": pl.Float64(),
        "percent_after": pl.Float64(),
    }
)

TOLERANCES = pl.Schema(
    {
        "reference": pl.String(),
        "difference": pl.String(),
        "peptides": pl.Int64(),
        "maximum": pl.Float64(),
        "mean": pl.Float64(),
        "standard_deviation": pl.Float64(),
        "estimated_tolerance": pl.Float64(),
    }
)

TOLERANCE_GRID = pl.Schema(
    {
        "tolerance_s": pl.Float64(),
        "tolerance_ppm": pl.Float64(),
        "new_peptides": pl.Float64(),
        "false_positives": pl.Float64(),
        "false_positive_rate": pl.Float64(),
    }
)

TABLE_NAMES = ("votes", "ambiguous", "landmarks", "time_lines", "tolerances", "tolerance_grid")
