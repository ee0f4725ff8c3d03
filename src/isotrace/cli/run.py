"""`isotrace run`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from isotrace.cli import options
from isotrace.cli.compare import Contrasts, Control, NormaliseOption, References, comparison_flags
from isotrace.cli.series_flags import overruled_by_file, series_flags
from isotrace.cli.summing_up import sum_up, unusable_spectra
from isotrace.core.errors import InputError

SOME_SET_ASIDE = 3


class Layout(StrEnum):
    thermo = "thermo"
    exactive = "exactive"
    skyline = "skyline"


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
    design: options.Design = None,
    ids: options.Ids = None,
    fasta: options.Fasta = None,
    label: options.Label = None,
    config: options.Config = None,
    changes: options.Changes = None,
    q_value: options.QValue = None,
    max_charge: options.MaxCharge = None,
    preset: Annotated[
        options.Preset | None, Option(help="MALDI: the times and standards of a known scheme.")
    ] = None,
    method: Annotated[
        options.Method | None,
        Option(help="published follows the papers on MALDI fractions, quality and transfer."),
    ] = None,
    transfer: Annotated[
        bool,
        Option(
            " /--no-transfer", show_default=False, help="Share no identifications between runs."
        ),
    ] = True,
    contrasts: Contrasts = None,
    control: Control = None,
    normalise: NormaliseOption = None,
    references: References = None,
    targets_layout: Annotated[
        Layout | None,
        Option(case_sensitive=False, help="Also write the targets for this instrument or program."),
    ] = None,
    max_concurrent: Annotated[
        int | None, Option(metavar="N", help="Most targets at one moment, or on one spot.")
    ] = None,
    export: Annotated[
        list[str] | None,
        Option(metavar="NAME...", help="Also write these formats; see isotrace export."),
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
    """Analyse runs into a peptide-by-sample table, and with a design find what differs."""
    from isotrace.formats.settings_file import load_settings
    from isotrace.pipeline.analysis import analyse
    from isotrace.pipeline.exports import check_formats, export_results
    from isotrace.pipeline.folders import are_series
    from isotrace.pipeline.inputs import expand_wildcards, same_file
    from isotrace.pipeline.request import make_request
    from isotrace.pipeline.results import SETTINGS

    flags: dict[str, object] = {
        "detect.q_value": q_value,
        "detect.max_charge": max_charge,
        "series.fraction_s": fraction_s,
        "pairs.label": label,
        "targets.layout": targets_layout and targets_layout.value,
        "targets.max_concurrent": max_concurrent,
    }
    flags |= series_flags(order, standards, weights)
    flags |= comparison_flags(contrasts, control, normalise, references)
    if method:
        paths = [path for path in expand_wildcards(inputs) if not same_file(path, output)]
        sections = ["quality", *["peaks"] * are_series(paths), *["transfer"] * bool(ids)]
        flags |= {f"{section}.method": method.value for section in sections}
    if not transfer:
        flags["transfer.method"] = "off"
    settings = options.resolve_settings(config, changes, flags, preset)
    formats = check_formats(export) if export else []
    if config and same_file(config, output / SETTINGS) and load_settings(config) != settings:
        raise InputError(
            config,
            "it would be overwritten, since the command line changes its settings",
            "Make the change in the file itself, or write to another folder",
        )
    with options.working(quiet) as console:
        if preset and config and (names := overruled_by_file(preset, config)):
            console.warn(f"{config} overrules the preset in {', '.join(names)}.")
        request = make_request(inputs, output, settings, design, ids or (), fasta)
        results, set_aside = analyse(request, output, workers, console)
        sum_up(results.manifest, output, console)
        if formats:
            export_results(results, formats, reporter=console)
    if set_aside or unusable_spectra(results.manifest):
        raise Exit(SOME_SET_ASIDE)
