"""`isotrace view`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isotrace.cli import options
from isotrace.cli.console import Console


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
        int, Option(metavar="N", min=0, max=65535, show_default=False, help="[default: a free one]")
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
