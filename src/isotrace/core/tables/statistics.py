"""The design, and the tables of samples, proteins, tests and targets."""

import polars as pl

from isotrace.core.tables.columns import described, integer, real, text
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES

CV_QUANTILES = {"cv_2.5": 0.025, "cv_25": 0.25, "cv_50": 0.5, "cv_75": 0.75, "cv_97.5": 0.975}

SAMPLES = described(
    text("sample condition", "As in the design."),
    integer("values", "The rows in which the sample has a value."),
    real("dynamic_range_db", "10 log10 of its highest value over its lowest."),
)
CONDITIONS = described(
    *SAMPLES.pick("condition"),
    integer("samples", "Its samples that have any value."),
    integer("in_any in_all in_one_only", "The rows found in any, all, or just one of them."),
    real(" ".join(["cv_mean", *CV_QUANTILES]), "The CV's mean and percentiles in complete rows."),
)
PAIRS = described(
    *SAMPLES.pick("condition"),
    text("first second", "Two samples: every two or, with more than 8, each and the next."),
    integer("in_both first_only second_only", "Their overlap."),
    real("m_median m_spread", "The median and robust deviation of their differences in log10."),
    real("correlation", "Pearson's, of the logarithms."),
)

DIFFERENTIAL = described(
    text("id", "The row of the table tested."),
    text("contrast", "`test vs control`, `test vs ratio 1`, or `all conditions`."),
    real("log2_fold_change", "Test over control; for `all conditions`, highest over lowest."),
    real("statistic", "The moderated t or F, or SAM's d."),
    real("p_value q_value", "Empty unless `status` is `tested`."),
    text("status", "`tested`, or why not."),
    integer("n_test n_control", "Replicates with a value; all in `n_test` if there is no control."),
    real("mean_log2_intensity", "The mean of those values, normalised."),
)
UNKNOWN_COUNTS = described(
    integer("n_test_unknown n_control_unknown", "Replicates in which it could not be measured.")
)

TARGETS = described(
    integer("rank", "The order of merit."),
    *QUANTITIES.pick("ion mz charge rt_s"),
    real("rt_start_s rt_end_s", "The peak's borders, widened by `targets.margin_s` for LC-MS."),
    text("run", "The run in which the ion is strongest, whose m/z and times are given."),
    *FEATURES.pick("intensity"),
    *DIFFERENTIAL.pick("contrast log2_fold_change q_value status"),
    text("other_ions", "The peptide's other forms, which have no row of their own."),
    *FEATURES.pick("channel"),
)
TARGET_SPOTS = described(
    integer("fraction", "MALDI: the fraction in which it is strongest."),
    text("well spectrum", "MALDI: that fraction's spot."),
)

FACTORS = described(
    *SAMPLES.pick("sample"),
    real("factor", "What normalisation multiplies it by."),
    *SAMPLES.pick("values"),
)

PEPTIDES_LEADING = described(
    *MATRIX_LEADING.pick("peptide protein"),
    text("group", "The protein group for which it counts, if any."),
    integer("ions", "The number of its ions."),
)
PROTEINS_LEADING = described(
    text("protein", "The protein group."),
    integer("peptides ions", "Its peptides, counted by sequence, and their ions."),
)
TRANSFER_MARKS = described(
    text("transferred_in", "With `--ids`: the samples whose value rests on transfers alone.")
)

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
