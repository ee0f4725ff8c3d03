"""An LC-MS experiment with known truth. docs/simulator.md describes the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.simulate.lcms.acquisition import (
    acquire,
    background_table,
    sighting_table,
    truth_table,
)
from isotrace.simulate.lcms.analysers import choose_analyser
from isotrace.simulate.lcms.injection import distort, draw_drift, inject, scale
from isotrace.simulate.lcms.sample import Sample, draw_sample
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.lcms.sources import (
    Sources,
    draw_contaminants,
    draw_lone_streaks,
    draw_singletons,
)

# Separate random streams, so that more runs or more noise leave the peptides as they were.
_SAMPLE_STREAM, _BACKGROUND_STREAM, _RUN_STREAM = range(3)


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
    sample = draw_sample(simulation, _stream(simulation, _SAMPLE_STREAM))
    rng = _stream(simulation, _BACKGROUND_STREAM)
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
            rng = _stream(simulation, _RUN_STREAM, condition, replicate)
            results.append(_simulate_run(name, condition, mixture, simulation, rng))
            design.append({"run": name, "sample": name, "condition": label})
            progress(len(results) / (len(simulation.conditions) * simulation.replicates))
    runs, truths, backgrounds = zip(*results, strict=True)
    return Experiment(runs, pl.concat(truths), pl.concat(backgrounds), pl.DataFrame(design))


def _stream(simulation: LcmsSimulation, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(simulation.seed, spawn_key=key))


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

    sightings = sighting_table(name, seen)
    labelled = sample.labels.hstack(sightings.head(len(ions))).with_columns(log2_fold_change=change)
    return (
        run,
        truth_table(labelled, ions, ions.area * analyser.intensity_per_ion, drift),
        background_table(sightings.slice(len(ions), len(contaminants)), contaminants),
    )
