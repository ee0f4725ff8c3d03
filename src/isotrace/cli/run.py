"""`isotrace run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.console import Console
from isotrace.cli.series_flags import overruled_by_file, series_flags
from isotrace.core.errors import InputError

if TYPE_CHECKING:
    from isotrace.pipeline.analysis import Analysis

SOME_SET_ASIDE = 3


def run(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT...",
            help="LC-MS runs (mzML or mzXML, gzipped or not), or one folder of MALDI fractions "
            "for each sample.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for results.")],
    config: options.Config = None,
    changes: options.Changes = None,
    q_value: options.QValue = None,
    max_charge: options.MaxCharge = None,
    preset: Annotated[
        options.Preset | None, Option(help="MALDI: the times and standards of a known scheme.")
    ] = None,
    method: Annotated[
        options.Method | None, Option(help="MALDI: published is Valkenborg et al. 2009.")
    ] = None,
    order: Annotated[
        str | None,
        Option(
            metavar="FILE|WORD",
            help="MALDI: a table of the fractions, or one of names, rows, columns, "
            "serpentine_rows, serpentine_columns.  [default: learned]",
        ),
    ] = None,
    fraction_s: Annotated[
        float | None, Option(metavar="S", help="MALDI: seconds over which a spot was collected.")
    ] = None,
    standards: Annotated[
        str | None,
        Option(
            metavar="FILE|MZ,MZ",
            help="MALDI: the [M+H]+ m/z of the internal standards, a table of them, or none.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="FILE|WORD",
            help="MALDI: weigh fractions by a table of optical density, by standards, or none.",
        ),
    ] = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Analyse runs into an ion-by-sample matrix."""
    flags: dict[str, object] = {"detect.q_value": q_value, "detect.max_charge": max_charge}
    flags |= {"peaks.method": method and method.value, "series.fraction_s": fraction_s}
    flags |= series_flags(order, standards, weights)
    settings = options.resolve_settings(config, changes, flags, preset)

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
        if preset and config and (names := overruled_by_file(preset, config)):
            console.warn(f"{config} overrules the preset in {', '.join(names)}.")
        analysis = run_analysis(inputs, output, settings, workers=workers, reporter=console)
    sum_up(analysis, output, console)
    if analysis.set_aside or _unusable_spectra(analysis):
        raise Exit(SOME_SET_ASIDE)


def sum_up(analysis: "Analysis", folder: Path, console: Console) -> None:
    runs, matching = len(analysis.manifest["runs"]), analysis.manifest["matching"]
    complete = f", {matching['complete_ions']:,} of them in all {runs} runs" if runs > 1 else ""
    console.note(f"Done: {matching['ions']:,} ions{complete}. See {folder / 'matrix.tsv'}")
    if analysis.set_aside:
        console.warn(f"Not in these results: {', '.join(analysis.set_aside)}.")
    if count := _unusable_spectra(analysis):
        console.warn(f"{count} of the spectra could not be used. See {folder / 'fractions.tsv'}")


def _unusable_spectra(analysis: "Analysis") -> int:
    records = analysis.manifest["runs"].values()
    return sum(record.get("spectra", {}).get("unusable_spectra", 0) for record in records)
