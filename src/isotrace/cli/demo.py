"""`isotrace demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from isotrace.cli import options
from isotrace.cli.summary import sum_up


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
    from isotrace.commands.demo import demonstrate_icat, demonstrate_lcms, demonstrate_maldi

    demos = {
        Kind.lcms: demonstrate_lcms,
        Kind.maldi: demonstrate_maldi,
        Kind.icat: demonstrate_icat,
    }
    with options.working(quiet) as console:
        analysis = demos[kind](output, seed, workers, console)
    sum_up(analysis.manifest, output, console)
