"""`isotrace export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isotrace.cli import options

_FORMATS = "featurexml, consensusxml, mztab, msstats, dinosaur, mzqc, anndata, or all that suit."


def export(
    results: Annotated[
        Path, Argument(metavar="DIR", help="A folder from isotrace run or transfer.")
    ],
    formats: Annotated[list[str], Option("--format", "-f", metavar="NAME...", help=_FORMATS)],
    # An option takes one word, so the names after the first arrive as arguments.
    more_formats: Annotated[list[str] | None, Argument(metavar="", hidden=True)] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FOLDER", help="Where to write.  [default: DIR/exports]"),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Write results in the formats of other tools."""
    from isotrace.commands.export import export_results

    with options.working(quiet) as console:
        written = export_results(results, formats + (more_formats or []), output, reporter=console)
    console.note(f"Done. See {written[0] if len(written) == 1 else written[0].parent}")
