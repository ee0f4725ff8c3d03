"""The demos: simulate an experiment, write it as real files, analyse it, and check the truth."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.commands.run import Analysis, run_analysis
from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, Reporter, no_progress
from isotrace.core.settings import PairSettings, SeriesSettings, Settings
from isotrace.core.threads import map_in_threads
from isotrace.formats.atomic import write_bytes
from isotrace.formats.outputs import refuse_foreign
from isotrace.formats.paths import prepare_folder
from isotrace.formats.results import MANIFEST, read_manifest
from isotrace.formats.spectra.ascii import write_ascii_spectrum
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.formats.tables.writer import write_table
from isotrace.simulate.lcms.experiment import Experiment, simulate_lcms
from isotrace.simulate.lcms.identifications import simulate_identifications
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import MaldiExperiment, MaldiSample, simulate_maldi
from isotrace.simulate.truth import (
    check_against_truth,
    check_ratios,
    check_targets,
    find_peptides,
    true_pairs,
)

LCMS_DEMO = LcmsSimulation(fold_change=2.0)
# Two primary fractions on a short, coarse axis keep the files small.
MALDI_DEMO = MaldiSimulation(
    primaries=2, points=50_000, min_mz=800, max_mz=3600, resolution=10_000, failure_spot=60
)
# As in Cannataro 2007: seven heavy samples, each against one light reference, on a Q-TOF.
ICAT_DEMO = LcmsSimulation(
    label="icat",
    instrument="tof",
    conditions=tuple(f"sample{number}" for number in range(1, 8)),
    replicates=1,
    peptides=700,
    gradient_s=400,
    absent_share=0.1,
)
ICAT_SETTINGS = Settings(pairs=PairSettings(label=ICAT_DEMO.label))
# The share of ions sequenced in one run. A peptide has several ions, and then gets a ratio in
# about half of the samples.
IDENTIFIED_SHARE = 0.25


def demonstrate_lcms(output: Path, seed: int, workers: int | None, reporter: Reporter) -> Analysis:
    inputs = _prepare(output)
    with reporter.step("Simulating an LC-MS experiment") as progress:
        experiment = simulate_lcms(LCMS_DEMO.model_copy(update={"seed": seed}), progress)
        paths = write_experiment(experiment, inputs)
        # The demo goes without them, so that every changed peptide is a target.
        write_table(simulate_identifications(experiment, seed=seed), inputs / "identifications.tsv")
    reporter.note(f"Wrote {len(paths)} simulated runs, their design and their truth to {inputs}")
    analysis = run_analysis(
        paths, output, design=inputs / "design.tsv", workers=workers, reporter=reporter
    )
    check = check_against_truth(analysis.features, experiment.truth)
    reporter.note(
        f"Against the simulated truth: {check.found / check.detectable:.0%} of detectable peptide "
        f"ions found, with a median intensity error of {check.median_error:.0%}."
    )
    listed = check_targets(analysis.tables, experiment.truth)
    reporter.note(
        f"The targets hold {listed.found} of the {listed.changed} detectable peptides that change "
        f"twofold; {listed.false} of the {listed.targets} are false."
    )
    return analysis


def demonstrate_maldi(output: Path, seed: int, workers: int | None, reporter: Reporter) -> Analysis:
    inputs, simulation = _prepare(output), MALDI_DEMO.model_copy(update={"seed": seed})
    with reporter.step("Simulating MALDI fraction series") as progress:
        experiment = simulate_maldi(simulation)
        folders = write_series(experiment, inputs, workers=workers, progress=progress)
    reporter.note(
        f"Wrote {len(folders)} simulated samples and their truth table to {inputs}. The first "
        f"loses its calibration at fraction {simulation.failure_spot}."
    )
    settings = settings_for(simulation)
    analysis = run_analysis(folders, output, settings, workers=workers, reporter=reporter)
    peptides = find_peptides(analysis.features, experiment.truth)
    reporter.note(
        f"Against the simulated truth: {(peptides['features'] == 1).sum() / len(peptides):.0%} of "
        "detectable peptides were assembled once each."
    )
    return analysis


def demonstrate_icat(output: Path, seed: int, workers: int | None, reporter: Reporter) -> Analysis:
    inputs = _prepare(output)
    with reporter.step("Simulating ICAT samples") as progress:
        experiment = simulate_icat(seed, progress)
        runs, ids = write_icat(experiment, inputs, seed)
    reporter.note(f"Wrote {len(runs)} simulated runs, their identifications and truth to {inputs}")
    analysis = run_analysis(
        runs, output, ICAT_SETTINGS, ids=ids, workers=workers, reporter=reporter
    )
    check = check_ratios(analysis.tables["pair_ratios"], experiment.truth)
    reporter.note(
        f"Against the simulated truth: a median ratio error of {check.median_error:.1%}. Transfer "
        f"raised the peptides per sample from {check.peptides_before:.0f} to "
        f"{check.peptides_after:.0f}; {check.false_transfers} of {check.transfers:,} transfers "
        "are false."
    )
    return analysis


def write_experiment(experiment: Experiment, folder: str | PathLike[str]) -> list[Path]:
    """Write one mzML file per run, `truth.tsv`, `background.tsv` and `design.tsv`."""
    folder = Path(folder)
    prepare_folder(folder)
    paths = [folder / f"{run.name}.mzML" for run in experiment.runs]
    for run, path in zip(experiment.runs, paths, strict=True):
        write_mzml(run, path, profile=bool(run.declared_profile))
    write_table(experiment.truth, folder / "truth.tsv")
    write_table(experiment.background, folder / "background.tsv")
    write_table(experiment.design, folder / "design.tsv")
    return paths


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


def settings_for(simulation: MaldiSimulation) -> Settings:
    series = SeriesSettings(primaries=simulation.primaries).with_preset("cofradic")
    in_range = tuple(mz for mz in series.standards_mz if simulation.min_mz < mz < simulation.max_mz)
    return Settings(series=series.model_copy(update={"standards_mz": in_range}))


def simulate_icat(seed: int = 0, progress: Progress = no_progress) -> Experiment:
    """The demo's experiment, with each run named after its sample."""
    whole = simulate_lcms(ICAT_DEMO.model_copy(update={"seed": seed}), progress)
    names = dict(whole.design.select("run", "condition").iter_rows())
    run = pl.col("run").replace(names)
    return Experiment(
        tuple(replace(own, name=names[own.name]) for own in whole.runs),
        whole.truth.with_columns(run),
        whole.background.with_columns(run),
        whole.design.select(run, sample=run),
    )


def write_icat(experiment: Experiment, folder: Path, seed: int = 0) -> tuple[list[Path], Path]:
    """As `write_experiment`, with `true_ratios.tsv`. Gives the runs and their identifications."""
    runs, ids = write_experiment(experiment, folder), folder / "identifications.tsv"
    found = simulate_identifications(experiment, share=IDENTIFIED_SHARE, seed=seed)
    write_table(found.drop("scan"), ids)
    write_table(true_pairs(experiment.truth), folder / "true_ratios.tsv")
    return runs, ids


def _prepare(folder: Path) -> Path:
    """The subfolder for the simulated files. Real results are never replaced by a demo's."""
    inputs = folder / "simulated"
    if (folder / MANIFEST).exists() and not _comes_from(folder, inputs):
        raise InputError(
            folder, "it holds the results of another analysis", "Give the demo a folder of its own"
        )
    mark = inputs / ".isotrace-demo"
    if not (mark.exists() or _comes_from(folder, inputs)):
        refuse_foreign(sorted(inputs.rglob("*")), lambda _: False)
    prepare_folder(inputs)
    write_bytes(b"", mark)  # A demo that was interrupted leaves no manifest.
    return inputs


def _comes_from(folder: Path, inputs: Path) -> bool:
    try:
        runs = read_manifest(folder)["runs"].values()
        return inputs.is_dir() and all(Path(run["path"]).parent.name == inputs.name for run in runs)
    except KeyError:
        return False
