"""`isotrace run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.console import Console
from isotrace.core.errors import InputError

if TYPE_CHECKING:
    from isotrace.pipeline.analysis import Analysis

SOME_SET_ASIDE = 3


def run(
    inputs: Annotated[
        list[str], Argument(metavar="INPUT...", help="LC-MS runs: mzML or mzXML, gzipped or not.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for results.")],
    config: options.Config = None,
    changes: options.Changes = None,
    q_value: options.QValue = None,
    max_charge: options.MaxCharge = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Analyse runs into an ion-by-sample matrix."""
    flags: dict[str, object] = {"detect.q_value": q_value, "detect.max_charge": max_charge}
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.formats.settings_file import load_settings
    from isotrace.pipeline.analysis import run_analysis
    from isotrace.pipeline.inputs import same_file
    from isotrace.pipeline.results import SETTINGS

    if config and same_file(config, output / SETTINGS) and load_settings(config) != settings:
        raise InputError(
            config,
            "it would be overwritten, since the command line changes its settings",
            "Make the change in the file itself, or write to another folder",
        )
    with options.working(quiet) as console:
        analysis = run_analysis(inputs, output, settings, workers=workers, reporter=console)
    sum_up(analysis, output, console)
    if analysis.set_aside:
        raise Exit(SOME_SET_ASIDE)


def sum_up(analysis: "Analysis", folder: Path, console: Console) -> None:
    runs, matching = len(analysis.manifest["runs"]), analysis.manifest["matching"]
    complete = f", {matching['complete_ions']:,} of them in all {runs} runs" if runs > 1 else ""
    console.note(f"Done: {matching['ions']:,} ions{complete}. See {folder / 'matrix.tsv'}")
    if analysis.set_aside:
        console.warn(f"Not in these results: {', '.join(analysis.set_aside)}.")
