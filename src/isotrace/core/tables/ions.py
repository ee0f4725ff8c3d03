"""The tables across runs: ions, their quantities, identifications and transfers."""

import polars as pl

from isotrace.core.tables.columns import boolean, described, integer, real, text
from isotrace.core.tables.features import FEATURES

ALIGNMENT = described(
    *FEATURES.pick("run"),
    real("rt_s common_rt_s", "A time in the run, and the same moment on the common scale."),
)

COVERAGE = described(
    *FEATURES.pick("run channel"),
    real("rt_start_s rt_end_s", "A stretch without a gap, in the run's own time."),
    real("common_start_s common_end_s", "The same on the common scale."),
    real("low_mz high_mz", "Its range; the widest run's if sparse spectra leave it in doubt."),
    real("step_s", "The usual time from one scan or fraction to the next."),
    real("peak_width_s", "The usual width of a peak at half height."),
)
CUT_MARKS = described(
    boolean("cut", "Part of the peak lies beyond what the run recorded, so it is not compared.")
)

# One Float64 column per sample follows these.
MATRIX_LEADING = described(
    integer("ion", "The ion's number, by which tables refer to it. It holds for this result only."),
    text("peptide", "The peptide in ProForma; empty if unknown."),
    text("protein", "Its proteins, joined by `;`."),
    *FEATURES.pick("charge"),
    real("mz rt_s", "The consensus of the runs, with time on the reference run's scale."),
)

QUANTITIES = described(
    *MATRIX_LEADING.pick("ion"),
    *FEATURES.pick("run"),
    *MATRIX_LEADING.pick("peptide"),
    *FEATURES.pick("charge mz rt_s rt_start_s rt_end_s intensity"),
    text("source", "`identified` by MS2 in this run, `transferred`, or `unidentified`."),
    boolean("extracted", "It was measured in the spectra, for want of a feature."),
    real("transfer_q", "The q-value of a transfer."),
    *FEATURES.pick("feature channel"),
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

NAMED_QUANTITIES = described(
    *QUANTITIES.columns, text("donor_run", "With `--ids`: the run that gave a transfer its name.")
)
# What `isotrace transfer` adds to the quantities; the last two if its input has them.
TABLE_QUANTITIES = described(
    real("aligned_rt_s", "The apex on the common time scale."),
    text("label_state", "`light`, `medium`, `heavy` or `unpaired`; empty without labels."),
    text("earlier_transfer", "The peptide that the input's writer had transferred here."),
)

ACCOUNTED = described(
    *QUANTITIES.pick("run peptide charge"),
    real("rt_s mz", "The time of the MS2 spectrum, and the m/z computed from the peptide."),
    *MATRIX_LEADING.pick("protein"),
    real("q_value", "The q-value of the spectrum match."),
    integer("scan", "The MS2 scan."),
    *QUANTITIES.pick("ion feature extracted"),
    real("error_ppm", "The feature's m/z less the peptide's, after `isotope_error`."),
    integer("isotope_error", "By how many isotopes the feature is off."),
    text("reason", "Why it was left out or has no quantity, if there is no `ion`."),
)

TRANSFERS = described(
    *QUANTITIES.pick("ion run peptide charge channel"),
    text("kind", "`target`, `decoy peak`, `decoy donor` or `decoy both`."),
    *NAMED_QUANTITIES.pick("donor_run"),
    integer("donors", "The donors that agree."),
    real("predicted_mz predicted_rt_s", "The middle of the window, on the run's own scales."),
    *QUANTITIES.pick("feature extracted mz rt_s rt_start_s rt_end_s intensity"),
    real("error_ppm error_s", "Found less predicted."),
    real("log2_ratio", "Its intensity over the donors', allowing for the runs' loading."),
    real("isotope_fit", "The share of extracted signal that fits, or a feature's rank by score."),
    real("peak_score", "The log odds that this is the donor's peak, rivals aside."),
    real("donor_error", "The chance that the donor is wrong."),
    real("score", "The log odds that peak and donor are both right."),
    real("peak_errors", "What the row adds to the count of wrong peaks."),
    real("transfer_q", "Its q-value; empty if it lost to another candidate."),
    boolean("accepted", "Whether it was transferred."),
)
