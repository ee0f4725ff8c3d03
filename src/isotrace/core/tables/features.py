"""The tables of one LC-MS run: its features, their quality, and extracted peaks."""

import polars as pl

from isotrace.core.tables.columns import boolean, described, integer, real, text

FEATURES = described(
    text("run", "The run's name."),
    integer("feature", "The feature's number within its run."),
    real("mz", "The monoisotopic m/z, as the run measured it."),
    integer("charge", "The charge, without its sign."),
    real("mass", "The neutral mass in Da, taking the charges to be protons gained or lost."),
    real("rt_s", "The apex, in the run's own time."),
    real("rt_start_s rt_end_s", "The borders: a valley, 1% of the apex, or where the trace ends."),
    real("intensity", "The area of the whole envelope, in intensity times seconds."),
    real("q_value", "The q-value against chance assemblies."),
    real("score", "The log odds against a chance assembly, comparable within a run."),
    integer("isotopes scans", "The isotope peaks that gave evidence, and the scans with signal."),
    real("fwhm_s", "The width at half height of a Gaussian of the same area and height."),
    text("channel", "The polarity and FAIMS voltage."),
)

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

QUALITY = described(
    real("mass_deviance", "Da to the nearest peptide of the digest; empty above 12,000 Da."),
    real("isotope_deviance", "The distance of the spectrum from its template, 0 to about 1."),
    real("isotope_p", "The share of right features that lie farther from their template."),
    boolean("low_confidence", "`p_wrong` is too high; in the published method, `mass_deviance`."),
    real("p_wrong", "The probability of a wrong charge, a wrong monoisotope, or no peptide."),
    text("likely_cause", "Which of those three it is."),
    real("corrected_mz", "The best other reading of a flagged feature, perhaps another row."),
    integer("corrected_charge", "Its charge."),
    real("corrected_mass", "Its neutral mass."),
    real("mass_decimal", "The neutral mass less its whole part."),
    text("isotope_template", "`empirical` or `averagine`."),
    text("judged_by", "`mass and spectra`, `mass`, or `not judged` if charge or m/z is unknown."),
    text("qc_note", "Why spectra were not used, that no peak is there, or that it has a partner."),
)
OPTIONAL_QUALITY = described(
    text("ms2", "With `--ids`: `confirmed`, or `contradicted` by another charge or monoisotope."),
    text("table", "The input that the row is from, if there are several."),
)

WRONG_CHARGE, WRONG_MONOISOTOPE, NOT_A_PEPTIDE = (
    "wrong charge",
    "wrong monoisotope",
    "not a peptide",
)
UNLIKELY_MASS = "wrong charge or not a peptide"
BY_BOTH, BY_MASS, NOT_JUDGED = "mass and spectra", "mass", "not judged"

# m/z and times are on the run's own scales. The apex is sought within the start and the end.
REQUESTS = pl.Schema(
    {
        "request": pl.Int64(),
        "channel": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "sigma_s": pl.Float64(),
    }
)

# One row for each request that found a peak. Requests that found the same one share `peak`.
# `misread` lists the features that are this peak, read from its second isotope.
EXTRACTED = pl.Schema(
    {
        "request": pl.Int64(),
        "peak": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "scans": pl.Int64(),
        "sigma_ppm": pl.Float64(),
        "strength": pl.Float64(),
        "isotope_points": pl.Int64(),
        "isotope_fit": pl.Float64(),
        "prominence": pl.Float64(),
        "misread": pl.List(pl.Int64()),
    }
)
