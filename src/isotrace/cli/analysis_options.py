"""The options that `isotrace run` and `isotrace watch` share, and the settings that they make."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Option

from isotrace.cli import options
from isotrace.cli.compare import Contrasts, Control, NormaliseOption, References, comparison_flags
from isotrace.cli.console import Console
from isotrace.core.errors import InputError

if TYPE_CHECKING:
    from isotrace.core.settings import Settings

NONE = "none"


def series_flags(
    order: str | None, standards: str | None, weights: str | None
) -> dict[str, object]:
    """The settings that the MALDI options stand for, which take either a word or a file."""
    from isotrace.core.settings import WellPath

    flags: dict[str, object] = {}
    if order is not None:
        word, file = _word_or_file("--order", order, ("auto", "names", *get_args(WellPath)))
        flags |= {"series.order": word or "auto", "series.order_file": file}
    if weights is not None:
        word, file = _word_or_file("--weights", weights, (NONE, "standards"))
        flags |= {"series.weights": word or "density", "series.density_file": file}
    if standards is not None:
        flags["series.standards_mz"] = _standards(standards)
    return flags


def overruled_by_file(preset: str, config: Path) -> list[str]:
    """The settings in which a file differs from a preset. That of an earlier run names all."""
    from isotrace.core.settings import PRESETS
    from isotrace.formats.settings_file import load_settings

    given = load_settings(config).series.model_dump(exclude_unset=True)
    return [name for name, value in PRESETS[preset].items() if given.get(name, value) != value]


def _word_or_file(option: str, given: str, words: tuple[str, ...]) -> tuple[str, str]:
    """One of the two is empty. A file's path is made absolute, so that settings.toml finds it."""
    if given.casefold() in words:
        return given.casefold(), ""
    if not os.path.isfile(given):  # noqa: PTH113 (Path.is_file may raise)
        cause = f"there is no file '{given}'"
        raise InputError(option, cause, f"Give a table, or one of {', '.join(words)}")
    return "", str(Path(given).absolute())


def _standards(given: str) -> tuple[float, ...]:
    if given.casefold() == NONE:
        return ()
    if os.path.isfile(given):  # noqa: PTH113
        from isotrace.formats.tables.series import read_standards

        return read_standards(given)
    parts = given.replace(",", " ").replace(";", " ").split()
    # Whole numbers are the halves of one with a decimal comma, or too rough to calibrate with.
    if parts and all("." in part and part.replace(".", "", 1).isdecimal() for part in parts):
        return tuple(sorted(map(float, parts)))
    raise InputError(
        "--standards",
        f"'{given}' is neither a file nor a list of m/z with decimal points",
        "Write it like --standards 1046.5418,1672.9170,2465.1983",
    )


class Layout(StrEnum):
    thermo = "thermo"
    exactive = "exactive"
    skyline = "skyline"


@dataclass(frozen=True)
class AnalysisOptions:
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for results.")]
    design: options.Design = None
    ids: options.Ids = None
    fasta: options.Fasta = None
    label: options.Label = None
    config: options.Config = None
    changes: options.Changes = None
    q_value: options.QValue = None
    max_charge: options.MaxCharge = None
    preset: Annotated[
        options.Preset | None, Option(help="MALDI: the times and standards of a known scheme.")
    ] = None
    method: Annotated[
        options.Method | None,
        Option(help="published follows the papers on MALDI fractions, quality and transfer."),
    ] = None
    transfer: Annotated[
        bool,
        Option(
            " /--no-transfer", show_default=False, help="Share no identifications between runs."
        ),
    ] = True
    contrasts: Contrasts = None
    control: Control = None
    normalise: NormaliseOption = None
    references: References = None
    targets_layout: Annotated[
        Layout | None,
        Option(case_sensitive=False, help="Also write the targets for this instrument or program."),
    ] = None
    max_concurrent: Annotated[
        int | None, Option(metavar="N", help="Most targets at one moment, or on one spot.")
    ] = None
    export: Annotated[
        list[str] | None,
        Option(metavar="NAME...", help="Also write these formats; see isotrace export."),
    ] = None
    order: Annotated[
        str | None,
        Option(
            metavar="FILE|WORD",
            help="MALDI: a table of the fractions, or one of names, rows, columns, "
            "serpentine_rows, serpentine_columns.  [default: learned]",
        ),
    ] = None
    fraction_s: Annotated[
        float | None, Option(metavar="S", help="MALDI: seconds over which a spot was collected.")
    ] = None
    standards: Annotated[
        str | None,
        Option(
            metavar="FILE|MZ,MZ",
            help="MALDI: the [M+H]+ m/z of the internal standards, a table of them, or none.",
        ),
    ] = None
    weights: Annotated[
        str | None,
        Option(
            metavar="FILE|WORD",
            help="MALDI: weigh fractions by a table of optical density, by standards, or none.",
        ),
    ] = None
    workers: options.Workers = None
    scheduler: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Have the workers of this Dask scheduler do the work on each run.",
        ),
    ] = None
    quiet: options.Quiet = False

    def settings(self, maldi: bool) -> "Settings":
        """Whether the spectra are MALDI fractions matters only to `--method`."""
        from isotrace.formats.paths import same_file
        from isotrace.formats.results import SETTINGS
        from isotrace.formats.settings_file import load_settings
        from isotrace.pipeline.options import method_changes

        flags: dict[str, object] = {
            "detect.q_value": self.q_value,
            "detect.max_charge": self.max_charge,
            "series.fraction_s": self.fraction_s,
            "pairs.label": self.label,
            "targets.layout": self.targets_layout and self.targets_layout.value,
            "targets.max_concurrent": self.max_concurrent,
        }
        flags |= series_flags(self.order, self.standards, self.weights)
        flags |= comparison_flags(self.contrasts, self.control, self.normalise, self.references)
        if self.method:
            flags |= method_changes(self.method.value, maldi=maldi, ids=bool(self.ids))
        if not self.transfer:
            flags["transfer.method"] = "off"
        config = self.config
        settings = options.resolve_settings(config, self.changes, flags, self.preset)
        if (
            config
            and same_file(config, self.output / SETTINGS)
            and load_settings(config) != settings
        ):
            raise InputError(
                config,
                "it would be overwritten, since the command line changes its settings",
                "Make the change in the file itself, or write to another folder",
            )
        return settings

    def formats(self) -> list[str]:
        if not self.export:
            return []
        from isotrace.commands.export import check_formats

        return check_formats(self.export)

    def warn(self, console: Console) -> None:
        if self.preset and self.config and (names := overruled_by_file(self.preset, self.config)):
            console.warn(f"{self.config} overrules the preset in {', '.join(names)}.")


def with_analysis_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each of these options, in place of the command's parameter `given`."""
    shared = inspect.signature(AnalysisOptions).parameters
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for parameter in (shared.values() if own.name == "given" else [own])
    ]

    @wraps(command)
    def spread(**values: Any) -> None:
        given = AnalysisOptions(**{name: values.pop(name) for name in shared})
        command(given=given, **values)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
