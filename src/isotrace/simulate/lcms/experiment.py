"""An LC-MS experiment, and the tables of its truth. docs/benchmarks.md describes the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.simulate.lcms.acquisition import (
    Drift,
    Sightings,
    acquire,
    distort,
    draw_drift,
    inject,
    scale,
)
from isotrace.simulate.lcms.analysers import choose_analyser
from isotrace.simulate.lcms.sample import (
    Sample,
    Sources,
    draw_contaminants,
    draw_lone_streaks,
    draw_sample,
    draw_singletons,
)
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.peptides import Elution, stream

_SAMPLE_STREAM, _BACKGROUND_STREAM, _RUN_STREAM = range(3)

# An ion is detectable when this many scans each recorded two or more of its isotopes.
DETECTABLE_SCANS = 3

TRUTH = (
    *("run", "peptide", "protein", "charge", "mz", "mass", "rt_s", "rt_start_s", "rt_end_s"),
    *("intensity", "log2_fold_change", "detectable", "envelope_scans", "first_seen_s"),
    *("last_seen_s", "fwhm_s", "mass_error_ppm"),
)
LABELLED = ("sequence", "label_channel", "labels")  # These follow in a labelled experiment.
BACKGROUND = ("run", "mz", "charge", "rt_start_s", "rt_end_s", "detectable")


@dataclass(frozen=True, eq=False)
class Experiment:
    """Simulated runs, and what is in them."""

    runs: tuple[Run, ...]
    truth: pl.DataFrame
    """One row per peptide ion and run; an absent ion has intensity 0."""
    background: pl.DataFrame
    """Contaminants that have true isotope envelopes, per run."""
    design: pl.DataFrame
    """`run`, `sample` and `condition`."""


class _Mixture(NamedTuple):
    sample: Sample
    contaminants: Sources
    lone_streaks: Sources
    singletons: Sources


def simulate_lcms(
    simulation: LcmsSimulation | None = None, progress: Progress = no_progress
) -> Experiment:
    """Simulate every replicate of every condition. The same settings give the same bytes."""
    simulation = simulation or LcmsSimulation()
    sample = draw_sample(simulation, stream(simulation.seed, _SAMPLE_STREAM))
    rng = stream(simulation.seed, _BACKGROUND_STREAM)
    mixture = _Mixture(
        sample,
        draw_contaminants(simulation, rng),
        draw_lone_streaks(simulation, rng),
        draw_singletons(len(sample.ions), simulation, rng),
    )
    results, design = [], []
    for condition, label in enumerate(simulation.conditions):
        for replicate in range(1, simulation.replicates + 1):
            name = f"{label}_{replicate}"
            rng = stream(simulation.seed, _RUN_STREAM, condition, replicate)
            results.append(_simulate_run(name, condition, mixture, simulation, rng))
            design.append({"run": name, "sample": name, "condition": label})
            progress(len(results) / (len(simulation.conditions) * simulation.replicates))
    runs, truths, backgrounds = zip(*results, strict=True)
    return Experiment(runs, pl.concat(truths), pl.concat(backgrounds), pl.DataFrame(design))


def _simulate_run(
    name: str,
    condition: int,
    mixture: _Mixture,
    simulation: LcmsSimulation,
    rng: np.random.Generator,
) -> tuple[Run, pl.DataFrame, pl.DataFrame]:
    sample, contaminants, lone_streaks, singletons = mixture
    analyser, drift = choose_analyser(simulation), draw_drift(simulation, rng)
    loading = rng.normal(0, simulation.loading_log2_sd)
    change = sample.log2_fold_change[condition]
    ions = inject(scale(sample.ions, loading + change), sample.peptide, drift, simulation, rng)
    # Streaks come from the solvent, so loading leaves them alone.
    others = Sources.join([contaminants, lone_streaks, scale(singletons, loading)])
    others = inject(others, np.arange(len(others)), drift, simulation, rng)
    sources = distort(Sources.join([ions, others]), analyser, rng)
    run, seen = acquire(name, sources, drift, analyser, rng)

    sightings = _sighting_table(name, seen)
    labelled = sample.labels.hstack(sightings.head(len(ions))).with_columns(log2_fold_change=change)
    return (
        run,
        _truth_table(labelled, ions, ions.area * analyser.intensity_per_ion, drift),
        _background_table(sightings.slice(len(ions), len(contaminants)), contaminants),
    )


def _sighting_table(run: str, seen: Sightings) -> pl.DataFrame:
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


def _truth_table(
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
    ).select(*TRUTH, *(name for name in LABELLED if name in labelled.columns))


def _background_table(sightings: pl.DataFrame, contaminants: Sources) -> pl.DataFrame:
    """One row per contaminant that left a centroid in the run."""
    return (
        sightings.with_columns(mz=contaminants.mz[:, 0], charge=contaminants.charge)
        .rename({"first_seen_s": "rt_start_s", "last_seen_s": "rt_end_s"})
        .drop_nulls("rt_start_s")
        .select(BACKGROUND)
    )
