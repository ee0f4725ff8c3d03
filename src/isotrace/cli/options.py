"""Options that several commands share, and what is made of them."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from isotrace.cli.console import Console

if TYPE_CHECKING:
    from isotrace.core.settings import Settings


class Method(StrEnum):
    default = "default"
    published = "published"


class Preset(StrEnum):
    cofradic = "cofradic"


Table = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="The table: .tsv, .csv or .parquet.")
]
Config = Annotated[
    Path | None,
    Option(metavar="FILE", help="Settings in TOML, such as the settings.toml of an earlier run."),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change one setting, e.g. detect.peak_width_s=20."),
]
QValue = Annotated[
    float | None,
    Option(metavar="Q", help="Highest q-value of a reported feature.  [default: 0.01]"),
]
MaxCharge = Annotated[
    int | None,
    Option(metavar="Z", help="Highest charge sought.  [default: 8, or 30 if a run needs it]"),
]
Design = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table with the columns run and condition, or an SDRF file."),
]
Ids = Annotated[
    list[str] | None,
    Option(metavar="FILE...", help="MS2 identifications: a search engine's results, or a table."),
]
Fasta = Annotated[
    Path | None, Option(metavar="FILE", help="The proteins that the samples may hold.")
]
Label = Annotated[
    str | None,
    Option(
        metavar="L",
        help="icat, icat-d8, silac, silac3, dimethyl (0/4), dimethyl-0-8, dimethyl3 and others, "
        "or a mass difference in Da.",
    ),
]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Threads to use.  [default: all cores]")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show only warnings and errors.")]


def resolve_settings(
    config: Path | None,
    changes: list[str] | None,
    flags: Mapping[str, object],
    preset: Preset | None = None,
) -> "Settings":
    """The defaults, overruled in turn by the preset, the file, `--set` and the other options.

    `flags` maps setting names to the values of their own options; None where not given.
    """
    from isotrace.formats.settings_file import load_settings, parse_assignment

    given = {name: value for name, value in flags.items() if value is not None}
    settings = load_settings(config, dict(map(parse_assignment, changes or ())) | given)
    if preset:
        return settings.model_copy(update={"series": settings.series.with_preset(preset)})
    return settings


@contextmanager
def working(quiet: bool) -> Iterator[Console]:
    """The console for a command that runs kernels."""
    from isotrace.core.kernels import prune_kernels, when_compiling

    # The libraries' objects stay to the end; collecting among them costs most of a second.
    gc.freeze()
    console = Console(quiet)
    with when_compiling(console.tell_compiling):
        yield console
    if console.has_compiled:  # Only then has the folder grown.
        prune_kernels()
    gc.freeze()
