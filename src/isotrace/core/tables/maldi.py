"""The tables of MALDI spectra and of a fraction series."""

from isotrace.core.tables.columns import boolean, described, integer, real, text
from isotrace.core.tables.features import FEATURES

PEAKS = described(
    text("spectrum", "The file less its suffix, the Bruker spot, or `file/well` or `file/number`."),
    real("mz", "The monoisotope. `isotrace peaks` does not recalibrate it."),
    real("intensity", "The ion count: the envelope's points above the background, summed."),
    real("intensity_tic", "That over the spectrum's total, as `peaks.normalisation` says."),
    real("signal_to_noise", "The tallest isotope over the noise. Published ones may be `inf`."),
    real("chi_square", "The paper's test of the isotope ratios. The default does not cut on it."),
    real("q_value", "The q-value against envelopes of noise; empty for the published method."),
    boolean("saturated", "An isotope is clipped. The count is then rough, or too low."),
    boolean("doubly_charged", "With a peak 0.5 away, it looks like one doubly charged ion."),
)

SPECTRA = described(
    *PEAKS.pick("spectrum"),
    real("tic noise resolution", "The spectrum's total ion count, noise and resolution."),
    integer("peaks", "The number of its peaks."),
    text("problem", "Why it is unusable."),
)

_CLUSTER = (
    text("best_spectrum best_well", "The spot where it is strongest."),
    integer("best_fraction first_fraction last_fraction", "That spot's fraction, and its extent."),
    integer("missing_fractions unusable_fractions", "Its gaps, and those that are bad spectra."),
    real("mz_sd_ppm ion_count signal_to_noise", "Its peaks' scatter, raw sum and best ratio."),
    boolean("saturated", "Its peak is saturated in any fraction."),
    boolean("doubly_charged", "Half of its peaks look so; `charge` and `mass` may be wrong."),
    boolean("ill_calibrated", "Any of its fractions was ill calibrated."),
)

SERIES_FEATURES = described(
    *FEATURES.columns,
    *_CLUSTER,
    text("annotation", "`oxidation`, `double oxidation`, `sodium` or `potassium`."),
    integer("parent_feature", "The co-eluting feature of which it is that form."),
)

DISCARDED = described(
    *FEATURES.pick("run"),
    text("reason", "`standard`, `contaminant`, `lone`, `q_value` or `echo`."),
    *FEATURES.pick("mz rt_s rt_start_s rt_end_s intensity q_value score scans fwhm_s"),
    *_CLUSTER,
)

FRACTIONS = described(
    *FEATURES.pick("run"),
    integer("fraction primary", "The number of the fraction, and of its primary fraction."),
    text("well", "Its place on the plate."),
    real("rt_s", "The middle of its interval."),
    *SPECTRA.columns,
    integer("standards", "The number of standards found."),
    text("calibration", "The source of its calibration."),
    boolean("ill_calibrated", "Its error exceeded `series.ill_calibrated_ppm`."),
    real("error_ppm residual_ppm", "The largest error before and after calibration."),
    real("standard_level weight", "The level of its standards, and its weight in abundances."),
)

FRACTION_PEAKS = described(
    *PEAKS.columns,
    *FRACTIONS.pick("run fraction rt_s"),
    real("correction_ppm", "What calibration changed in `mz`."),
    *FEATURES.pick("feature"),
    text("discarded", "Why it is in no feature."),
)
