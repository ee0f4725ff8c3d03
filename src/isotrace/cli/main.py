"""The `isotrace` command. Commands import their heavy modules only when they run."""

import io
import os
import sys
from typing import Annotated

import typer

from isotrace.cli.compare import compare
from isotrace.cli.console import prompt_exit
from isotrace.cli.demo import demo
from isotrace.cli.denoise import denoise
from isotrace.cli.detect import detect
from isotrace.cli.export import export
from isotrace.cli.info import info
from isotrace.cli.options import ListingCommand
from isotrace.cli.pairs import pairs
from isotrace.cli.peaks import peaks
from isotrace.cli.qc import qc
from isotrace.cli.run import run
from isotrace.cli.transfer import transfer
from isotrace.cli.view import view
from isotrace.cli.watch import watch
from isotrace.core.errors import InputError
from isotrace.core.version import __version__

OUR_BUG, BAD_INPUT = 1, 2
TRACEBACK = "ISOTRACE_TRACEBACK"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run,
    view,
    watch,
    detect,
    denoise,
    peaks,
    qc,
    pairs,
    transfer,
    compare,
    export,
    info,
    demo,
):
    app.command(cls=ListingCommand)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"isotrace {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    traceback: Annotated[
        bool, typer.Option("--traceback", help="On an error, show where it arose in the code.")
    ] = False,
) -> None:
    """From raw MS1 mass spectra to an ion-by-sample table with error rates.

    New here? Try: isotrace demo
    """
    if traceback:
        os.environ[TRACEBACK] = "1"


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        # Wildcards are ours to expand: Click would take brackets in a name for a pattern.
        with prompt_exit():
            app(prog_name="isotrace", windows_expand_args=False)
    except Exception as error:
        if os.environ.get(TRACEBACK):
            raise
        if isinstance(error, InputError):
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        if isinstance(error, MemoryError):
            remedy = "Close other programs, or give --workers 1; finished runs are kept"
            print(f"Error: the memory ran out. {remedy}.", file=sys.stderr)
            sys.exit(BAD_INPUT)
        print(
            f"Error: isotrace met a bug of its own ({type(error).__name__}: {error}). Please "
            "report it, with the output of the same command begun as `isotrace --traceback`.",
            file=sys.stderr,
        )
        sys.exit(OUR_BUG)
