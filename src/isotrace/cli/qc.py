"""`isotrace qc`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from isotrace.cli import options

_HEADINGS = {
    "features": "features",
    "mass_flagged_share": "mass flag",
    "isotope_flagged_share": "isotope flag",
    "low_confidence_share": "low confidence",
    "estimated_error_rate": "error rate",
    "shared_share": "in another",
}


def qc(
    features: Annotated[
        list[str],
        Argument(
            metavar="FEATURES...",
            help="Features from isotrace, msInspect, Dinosaur, biosaur2, OpenMS (featureXML) or "
            "MaxQuant, or any table with m/z and charge. Several are compared.",
        ),
    ],
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="DIR", help="The folder for qc.tsv and summary.json."),
    ],
    fasta: Annotated[
        Path | None,
        Option(metavar="FILE", help="The sample's proteins.  [default: an average proteome]"),
    ] = None,
    spectra: Annotated[
        list[str] | None,
        Option(
            metavar="RUN",
            help="The mzML or mzXML file in which the features were found. Repeat it for each run.",
        ),
    ] = None,
    ids: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Identifications, to measure false flags. May be repeated."),
    ] = None,
    method: Annotated[
        options.Method | None, Option(help="published flags as Piening et al. 2006 do.")
    ] = None,
    enzyme: Annotated[
        str | None, Option(metavar="NAME", help="Such as lys-c or glu-c.  [default: trypsin]")
    ] = None,
    missed_cleavages: Annotated[
        int | None, Option(metavar="N", help="Most per peptide.  [default: 1]")
    ] = None,
    fixed: Annotated[
        list[str] | None,
        Option(metavar="MOD", help="A fixed modification, or none.  [default: Carbamidomethyl@C]"),
    ] = None,
    variable: Annotated[
        list[str] | None, Option(metavar="MOD", help="A variable one, such as Phospho@STY.")
    ] = None,
    label: Annotated[
        str | None, Option(metavar="L", help="The label's name, or its mass difference in Da.")
    ] = None,
    config: options.Config = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Judge the features of any tool, without identifications."""
    flags = {
        "quality.method": method and method.value,
        "quality.enzyme": enzyme and enzyme.lower(),
        "quality.missed_cleavages": missed_cleavages,
        "quality.fixed_modifications": [m for m in fixed if m.lower() != "none"] if fixed else None,
        "quality.variable_modifications": variable or None,
        "pairs.label": label,
    }
    settings = options.resolve_settings(config, changes, flags)

    from isotrace.commands.qc import check_quality

    with options.working(quiet) as console:
        result = check_quality(
            features,
            output,
            fasta=fasta,
            spectra=spectra or (),
            ids=ids or (),
            settings=settings,
            workers=workers,
            reporter=console,
        )
    for warning in result.warnings:
        console.warn(warning)
    if comparison := result.summary.get("comparison"):
        console.note(_compared(comparison))
    else:
        console.note(_describe_quality(result.summary))
    console.tell_verdict(result.summary)
    console.note(f"Done. See {output / 'report.html'} and {output / 'qc.tsv'}")


def _describe_quality(summary: dict[str, Any]) -> str:
    text = f"{summary['low_confidence']:,} of {summary['judged']:,} features are of low confidence"
    if causes := ", ".join(f"{count:,} {cause}" for cause, count in summary["causes"].items()):
        text += f" ({causes})"
    if (rate := summary["estimated_error_rate"]) is not None:
        text += f". Estimated error rate: {rate:.1%}"
    return f"{text}."


def _compared(comparison: list[dict[str, Any]]) -> str:
    rows = [["table", *_HEADINGS.values()]]
    for table in comparison:
        shares = ["-" if table[key] is None else f"{table[key]:.1%}" for key in list(_HEADINGS)[1:]]
        rows.append([table["table"], f"{table['features']:,}", *shares])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    )
