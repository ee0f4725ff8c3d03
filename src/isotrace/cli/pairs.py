"""`isotrace pairs`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isotrace.cli import options
from isotrace.core.errors import InputError


def pairs(
    run: Annotated[Path, Argument(metavar="RUN", help="An LC-MS run: mzML or mzXML.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The table: .tsv, .csv or .parquet.")
    ],
    label: Annotated[
        str | None,
        Option(
            metavar="L",
            help="icat, icat-d8, silac, silac3, dimethyl (0/4), dimethyl-0-8, dimethyl3 and "
            "others, or a mass difference in Da.",
        ),
    ] = None,
    max_labels: Annotated[
        int | None, Option(metavar="N", help="Most labels on one peptide.  [default: 4]")
    ] = None,
    q_value: Annotated[
        float | None,
        Option(metavar="Q", help="Highest q-value of a reported pair.  [default: 0.01]"),
    ] = None,
    lone: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also write the features in no pair, with bounds on a ratio."),
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    max_charge: options.MaxCharge = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Find the heavy/light pairs of one run."""
    flags: dict[str, object] = {
        "pairs.label": label,
        "pairs.max_labels": max_labels,
        "pairs.q_value": q_value,
        "detect.max_charge": max_charge,
    }
    settings = options.resolve_settings(config, changes, flags)
    if not settings.pairs.label.strip():
        raise InputError("--label", "it is missing", "Name the label, as in --label silac")
    if lone and lone.resolve() == output.resolve():
        raise InputError(lone, "both tables would go to this file", "Give --lone another name")

    from isotrace.chemistry.labels import parse_label
    from isotrace.commands.pairs import pair_file
    from isotrace.formats.paths import one_input, prepare_table
    from isotrace.formats.tables.writer import write_table
    from isotrace.match.pairs.ratios import lone_bounds

    parsed, run = parse_label(settings.pairs.label), one_input(run)
    for target in filter(None, (output, lone)):
        prepare_table(target, [run, config] if config else [run])
    with options.working(quiet) as console:
        pairing = pair_file(run, settings, workers, console)
    write_table(pairing.pairs, output)
    if lone:
        write_table(lone_bounds(pairing.lone, parsed), lone)
    for channel, counts in pairing.summary.items():
        if counts["pairs"]:
            console.note(
                f"{channel}: {counts['paired_features']:,} of {counts['features']:,} features "
                f"paired as {parsed.name}; {counts['extracted']:,} pairs have an extracted member, "
                f"and {counts['without_ratio']:,} only a bound"
            )
    console.note(f"Done. See {output}")
