"""`isotrace view` and `export`: the commands that read a folder of results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isotrace.cli import options
from isotrace.cli.console import Console

_FORMATS = "featurexml, consensusxml, mztab, msstats, dinosaur, mzqc, anndata, or all that suit."


def view(
    results: Annotated[
        Path, Argument(metavar="DIR", help="A folder that isotrace run or transfer wrote.")
    ],
    raw: Annotated[
        list[Path] | None,
        Option(
            metavar="FOLDER", help="Where the runs are now, if they have moved. May be repeated."
        ),
    ] = None,
    port: Annotated[
        int,
        Option(
            metavar="N",
            min=0,
            max=65535,
            show_default=False,
            help="The port to listen on.  [default: a free one]",
        ),
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    memory_gb: Annotated[
        float | None,
        Option(metavar="GB", min=0, help="For loaded runs.  [default: a quarter of the memory]"),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Explore results in the browser, down to the raw signal."""
    from isotrace.viewer.server import view_results

    view_results(
        results,
        port=port,
        raw=raw or (),
        memory_gb=memory_gb,
        browser=not no_browser,
        reporter=Console(quiet),
    )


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
