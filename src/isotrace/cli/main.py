"""The `isotrace` command. Commands import their heavy modules only when they run."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from isotrace.cli.compare import compare
from isotrace.cli.console import prompt_exit
from isotrace.cli.demo import demo
from isotrace.cli.info import info
from isotrace.cli.qc import qc
from isotrace.cli.results import export, view
from isotrace.cli.run import run
from isotrace.cli.steps import denoise, detect, pairs, peaks
from isotrace.cli.transfer import transfer
from isotrace.cli.watch import watch
from isotrace.core.errors import InputError
from isotrace.core.version import __version__

OUR_BUG, BAD_INPUT = 1, 2
TRACEBACK = "ISOTRACE_TRACEBACK"

# In the order of the help.
_COMMANDS = (
    *(run, view, watch),
    *(detect, denoise, peaks, qc, pairs, transfer, compare),
    *(export, info, demo),
)


def _is_run(word: str) -> bool:
    from isotrace.formats.spectra.registry import is_named_as_run

    return is_named_as_run(word) or os.path.isdir(word)  # noqa: PTH112


# Options that take several words, as `--ids *.mzid` becomes in a shell.
_GOES_ON_WITH: dict[str, Callable[[str], bool]] = {
    "--ids": lambda word: not _is_run(word),
    "--spectra": _is_run,
    "--export": lambda word: word.isalpha() and not _is_run(word),
}


class _ListingCommand(TyperCommand):
    """Repeats such an option before each further word, which the parser would take for an input."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued = {
            name
            for option in self.params
            if option.param_type_name == "option" and not getattr(option, "is_flag", False)
            for name in option.opts
        }
        spread: list[str] = []
        option, has_input = "", False
        for place, word in enumerate(args):
            if place and args[place - 1] in valued:
                pass
            elif word.startswith("-"):
                option = word if word in valued and word in _GOES_ON_WITH else ""
            # Tables cannot be told from identifications, so the first one is the input.
            elif option and _GOES_ON_WITH[option](word) and (has_input or self._tells(option)):
                spread.append(option)
            else:
                option, has_input = "", True
            spread.append(word)
        return super().parse_args(ctx, spread)

    def _tells(self, option: str) -> bool:
        return option != "--ids" or self.name in ("run", "watch")


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in _COMMANDS:
    app.command(cls=_ListingCommand)(command)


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
