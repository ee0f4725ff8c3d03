"""`isotrace demo`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from isotrace.cli import options
from isotrace.cli.console import Console
from isotrace.cli.summary import sum_up

if TYPE_CHECKING:
    from isotrace.pipeline.analysis import Analysis


class Kind(StrEnum):
    lcms = "lcms"
    maldi = "maldi"
    icat = "icat"


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Folder for the files and results.")
    ] = Path("isotrace-demo"),
    kind: Annotated[Kind, Option(help="The kind of experiment.")] = Kind.lcms,
    seed: Annotated[int, Option(min=0, metavar="N", help="Gives another experiment.")] = 0,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Simulate an experiment, write it as real files, and analyse it."""
    with options.working(quiet) as console:
        analysis = _DEMOS[kind](output, seed, workers, console)
    sum_up(analysis.manifest, output, console)


def _lcms(output: Path, seed: int, workers: int | None, console: Console) -> "Analysis":
    from isotrace.commands.demo.label_free import (
        DEMO,
        check_against_truth,
        check_targets,
        prepare_demo,
        write_experiment,
    )
    from isotrace.formats.tables.writer import write_table
    from isotrace.pipeline.analysis import run_analysis
    from isotrace.simulate.lcms.experiment import simulate_lcms
    from isotrace.simulate.lcms.identifications import simulate_identifications

    inputs = prepare_demo(output)
    with console.step("Simulating an LC-MS experiment") as progress:
        experiment = simulate_lcms(DEMO.model_copy(update={"seed": seed}), progress)
        paths = write_experiment(experiment, inputs)
        # The demo goes without them, so that every changed peptide is a target.
        write_table(simulate_identifications(experiment, seed=seed), inputs / "identifications.tsv")
    console.note(f"Wrote {len(paths)} simulated runs, their design and their truth to {inputs}")
    analysis = run_analysis(
        paths, output, design=inputs / "design.tsv", workers=workers, reporter=console
    )
    check = check_against_truth(analysis.features, experiment.truth)
    console.note(
        f"Against the simulated truth: {check.found / check.detectable:.0%} of detectable peptide "
        f"ions found, with a median intensity error of {check.median_error:.0%}."
    )
    listed = check_targets(analysis.tables, experiment.truth)
    console.note(
        f"The targets hold {listed.found} of the {listed.changed} detectable peptides that change "
        f"twofold; {listed.false} of the {listed.targets} are false."
    )
    return analysis


def _maldi(output: Path, seed: int, workers: int | None, console: Console) -> "Analysis":
    from isotrace.commands.demo import maldi as maldi_demo
    from isotrace.commands.demo.label_free import prepare_demo
    from isotrace.pipeline.analysis import run_analysis
    from isotrace.simulate.maldi.series import simulate_maldi

    inputs, simulation = prepare_demo(output), maldi_demo.DEMO.model_copy(update={"seed": seed})
    with console.step("Simulating MALDI fraction series") as progress:
        experiment = simulate_maldi(simulation)
        folders = maldi_demo.write_series(experiment, inputs, workers=workers, progress=progress)
    console.note(
        f"Wrote {len(folders)} simulated samples and their truth table to {inputs}. The first "
        f"loses its calibration at fraction {simulation.failure_spot}."
    )
    settings = maldi_demo.settings_for(simulation)
    analysis = run_analysis(folders, output, settings, workers=workers, reporter=console)
    peptides = maldi_demo.find_peptides(analysis.features, experiment.truth)
    console.note(
        f"Against the simulated truth: {(peptides['features'] == 1).sum() / len(peptides):.0%} of "
        "detectable peptides were assembled once each."
    )
    return analysis


def _icat(output: Path, seed: int, workers: int | None, console: Console) -> "Analysis":
    from isotrace.commands.demo import labelled as icat_demo
    from isotrace.commands.demo.label_free import prepare_demo
    from isotrace.pipeline.analysis import run_analysis

    inputs = prepare_demo(output)
    with console.step("Simulating ICAT samples") as progress:
        experiment = icat_demo.simulate_icat(seed, progress)
        runs, ids = icat_demo.write_icat(experiment, inputs, seed)
    console.note(f"Wrote {len(runs)} simulated runs, their identifications and truth to {inputs}")
    settings = icat_demo.SETTINGS
    analysis = run_analysis(runs, output, settings, ids=ids, workers=workers, reporter=console)
    check = icat_demo.check_ratios(analysis.tables["pair_ratios"], experiment.truth)
    console.note(
        f"Against the simulated truth: a median ratio error of {check.median_error:.1%}. Transfer "
        f"raised the peptides per sample from {check.peptides_before:.0f} to "
        f"{check.peptides_after:.0f}; {check.false_transfers} of {check.transfers:,} transfers "
        "are false."
    )
    return analysis


_DEMOS = {Kind.lcms: _lcms, Kind.maldi: _maldi, Kind.icat: _icat}
