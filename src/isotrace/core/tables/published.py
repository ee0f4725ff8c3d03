"""The schemas of the published method's own tables."""

from isotrace.core.tables.columns import described, integer, real, text
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import QUANTITIES, TABLE_QUANTITIES

# One row for each unidentified measure and each peptide that it matches.
VOTES = described(
    *FEATURES.pick("run feature mz charge channel"),
    *TABLE_QUANTITIES.pick("label_state"),
    *FEATURES.pick("rt_start_s rt_end_s"),
    *QUANTITIES.pick("peptide"),
    integer("votes matches", "The measure's matches to this peptide, and to any."),
    real("support", "Their ratio."),
    text("donor_run", "The run of the match that is nearest in time."),
    real("error_ppm error_s", "The measure less that match, at whichever border differs more."),
    text("outcome", "`transferred`, or why not."),
)

LANDMARKS = described(
    *QUANTITIES.pick("run peptide"),
    real("reference_rt_s rt_s calibrated_rt_s", "Its time in the reference, here, and calibrated."),
)

TIME_LINES = described(
    *FEATURES.pick("run"),
    text("reference", "The run whose time scale is used."),
    integer("landmarks", "Their number."),
    real("slope intercept_s", "The run's times as a line in the reference's."),
    real("percent_before percent_after", "The landmarks' mean distance from the reference."),
)

TOLERANCES = described(
    *TIME_LINES.pick("reference"),
    text("difference", "`mass_ppm`, `time_s` or `calibrated_time_s`."),
    integer("peptides", "The peptides common to all runs."),
    real("maximum mean standard_deviation", "Of their absolute differences."),
    real("estimated_tolerance", "The mean plus four standard deviations."),
)

TOLERANCE_GRID = described(
    real("tolerance_s tolerance_ppm", "The tolerances tried."),
    real("new_peptides false_positives", "The peptides gained per own run, and per foreign run."),
    real("false_positive_rate", "The second over the first."),
)

TABLE_NAMES = ("votes", "ambiguous", "landmarks", "time_lines", "tolerances", "tolerance_grid")
