"""`isotrace demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from isotrace.cli import options
from isotrace.cli.run import sum_up


class Kind(StrEnum):
    lcms = "lcms"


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
    from isotrace.pipeline.analysis import run_analysis
    from isotrace.pipeline.demo import check_against_truth, prepare_demo, write_experiment
    from isotrace.simulate.lcms import LcmsSimulation, simulate_lcms

    inputs = prepare_demo(output)
    with options.working(quiet) as console:
        with console.step("Simulating an LC-MS experiment") as progress:
            experiment = simulate_lcms(LcmsSimulation(seed=seed), progress)
            paths = write_experiment(experiment, inputs)
        console.note(f"Wrote {len(paths)} simulated runs and their truth table to {inputs}")
        analysis = run_analysis(paths, output, workers=workers, reporter=console)
    check = check_against_truth(analysis.features, experiment.truth)
    console.note(
        f"Against the simulated truth: {check.found / check.detectable:.0%} of detectable peptide "
        f"ions found, with a median intensity error of {check.median_error:.0%}."
    )
    sum_up(analysis, output, console)
