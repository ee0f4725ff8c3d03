"""The tables that say what a simulated run holds."""

import polars as pl

from isotrace.core.arrays import Floats
from isotrace.simulate.acquisition import Sightings
from isotrace.simulate.drift import Drift
from isotrace.simulate.elution import Elution
from isotrace.simulate.sources import Sources

# An ion is detectable when this many scans each recorded two or more of its isotopes.
DETECTABLE_SCANS = 3

TRUTH = pl.Schema(
    {
        "run": pl.String(),
        "peptide": pl.String(),
        "protein": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "mass": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "log2_fold_change": pl.Float64(),
        "detectable": pl.Boolean(),
        "envelope_scans": pl.Int64(),
        "first_seen_s": pl.Float64(),
        "last_seen_s": pl.Float64(),
        "fwhm_s": pl.Float64(),
        "mass_error_ppm": pl.Float64(),
    }
)

# These follow in a labelled experiment.
LABELLED = ("sequence", "label_channel", "labels")

BACKGROUND = pl.Schema(
    {
        "run": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "detectable": pl.Boolean(),
    }
)


def sighting_table(run: str, seen: Sightings) -> pl.DataFrame:
    """What a run recorded, one row per source."""
    return pl.DataFrame(
        {
            "envelope_scans": seen.envelope_scans,
            "detectable": seen.envelope_scans >= DETECTABLE_SCANS,
            "first_seen_s": seen.first_s,
            "last_seen_s": seen.last_s,
        },
        nan_to_null=True,
    ).with_columns(run=pl.lit(run))


def truth_table(
    labelled: pl.DataFrame, ions: Sources, intensity: Floats, drift: Drift
) -> pl.DataFrame:
    """One row per peptide ion, given its labels, fold change and sightings."""
    start_s, end_s = Elution.from_apex(ions.apex_s, ions.fwhm_s, ions.tailing).borders()
    return labelled.with_columns(
        rt_s=ions.apex_s,
        rt_start_s=start_s,
        rt_end_s=end_s,
        intensity=intensity,
        fwhm_s=ions.fwhm_s,
        mass_error_ppm=drift.mass_error_ppm(ions.mz[:, 0], ions.apex_s),
    ).select(*TRUTH.names(), *(name for name in LABELLED if name in labelled.columns))


def background_table(sightings: pl.DataFrame, contaminants: Sources) -> pl.DataFrame:
    """One row per contaminant that left a centroid in the run."""
    return (
        sightings.with_columns(mz=contaminants.mz[:, 0], charge=contaminants.charge)
        .rename({"first_seen_s": "rt_start_s", "last_seen_s": "rt_end_s"})
        .drop_nulls("rt_start_s")
        .select(BACKGROUND.names())
    )
