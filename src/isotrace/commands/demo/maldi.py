"""Simulated fraction series, written as real files, and their analysis held against the truth."""

from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.grouping import pairs_within
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import SeriesSettings, Settings
from isotrace.core.threads import map_in_threads
from isotrace.formats.paths import prepare_folder
from isotrace.formats.spectra.ascii import write_ascii_spectrum
from isotrace.formats.tables.writer import write_table
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import MaldiExperiment, MaldiSample

# Two primary fractions on a short, coarse axis keep the files small.
DEMO = MaldiSimulation(
    primaries=2, points=50_000, min_mz=800, max_mz=3600, resolution=10_000, failure_spot=60
)
SAME_PPM, SAME_S = 50.0, 30.0


def settings_for(simulation: MaldiSimulation) -> Settings:
    series = SeriesSettings(primaries=simulation.primaries).with_preset("cofradic")
    in_range = tuple(mz for mz in series.standards_mz if simulation.min_mz < mz < simulation.max_mz)
    return Settings(series=series.model_copy(update={"standards_mz": in_range}))


def write_series(
    experiment: MaldiExperiment,
    folder: str | PathLike[str],
    *,
    suffix: str = ".txt.gz",
    workers: int | None = None,
    progress: Progress = no_progress,
) -> list[Path]:
    """Write a folder of text spectra for each sample, and `truth.tsv`."""
    folders = [Path(folder, sample.name) for sample in experiment.samples]
    for own in folders:
        prepare_folder(own)

    def write(job: tuple[MaldiSample, int]) -> None:
        sample, spot = job
        path = Path(folder, sample.name, sample.spots["spectrum"][spot] + suffix)
        write_ascii_spectrum(*sample.spectrum(spot), path)

    jobs = [(sample, spot) for sample in experiment.samples for spot in range(len(sample.spots))]
    map_in_threads(write, jobs, workers, progress)
    write_table(experiment.truth, Path(folder, "truth.tsv"))
    return folders


def trace_features(features: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The features, each with the nearest true `ion` of its run, or null if none is near.

    An ion is near if it has the feature's mass, and its apex lies in or close to the feature.
    """
    truth = truth.sort("mz")
    mz = features["mz"].to_numpy()
    own, ion = pairs_within(mz, mz * SAME_PPM * 1e-6, truth["mz"].to_numpy())
    pairs = features[own].hstack(truth[ion].select(pl.all().name.prefix("true_")))
    true_s = pl.col("true_rt_s").fill_null(pl.col("rt_s"))
    ppm = (pl.col("mz") / pl.col("true_mz") - 1) * 1e6
    nearest = (
        pairs.filter(
            pl.col("run") == pl.col("true_run"),
            true_s.is_between(pl.col("rt_start_s") - SAME_S, pl.col("rt_end_s") + SAME_S),
        )
        .sort((ppm / SAME_PPM) ** 2 + ((true_s - pl.col("rt_s")) / SAME_S) ** 2)
        .unique(["run", "feature"], keep="first")
        .select("run", "feature", ion="true_ion")
    )
    return features.join(nearest, on=["run", "feature"], how="left", maintain_order="left")


def find_peptides(features: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The detectable peptides, each with the number of `features` that trace back to it."""
    counts = trace_features(features, truth).group_by("run", "ion").len("features")
    peptides = truth.filter("detectable", kind="peptide")
    return peptides.join(counts, on=["run", "ion"], how="left", maintain_order="left").with_columns(
        pl.col("features").fill_null(0)
    )
