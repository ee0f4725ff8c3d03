"""What an analysis was asked to do, checked as far as is possible without reading spectra."""

import os
from collections.abc import Container, Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.chemistry.labels import Label, parse_label
from isotrace.core.errors import InputError, some_of
from isotrace.core.settings import Settings
from isotrace.formats.design import plain_design, read_design
from isotrace.formats.paths import expand_wildcards, name_inputs, one_input, same_file
from isotrace.formats.spectra.sources import are_series
from isotrace.pipeline.batch_checks import idle_settings
from isotrace.pipeline.maldi.series import typed_tables
from isotrace.pipeline.results import SERIES_TABLES, files_of
from isotrace.pipeline.sharing import check_sharing
from isotrace.stats.design_checks import check_design

Given = str | PathLike[str]


class GrowingInputs(dict[str, Path]):
    """Runs or samples by name, while more are to come."""

    def __init__(self, paths: Iterable[Path], complete: Container[Path]) -> None:
        super().__init__(name_inputs(paths))
        self.complete = complete
        """The spectra within samples that may be read."""


@dataclass(frozen=True, eq=False)
class Request:
    paths: dict[str, Path]
    """Each run or MALDI sample by name, in natural order."""
    maldi: bool
    settings: Settings
    label: Label | None
    design: pl.DataFrame
    """Without a file, each run is a sample."""
    design_file: Path | None
    id_files: list[Path]
    fasta: Path | None
    warnings: list[str]

    @property
    def side_files(self) -> list[Path]:
        """The inputs that are not spectra."""
        typed = typed_tables(self.settings) if self.maldi else []
        return [*filter(None, (self.design_file, self.fasta)), *self.id_files, *typed]

    @property
    def inputs(self) -> list[Path]:
        return [*self.paths.values(), *self.side_files]

    @property
    def namesakes(self) -> list[str]:
        """The files of the result whose names an input is likely to have too."""
        tables = ["identifications", "peptides", "proteins"] if self.id_files else []
        return files_of([*tables, *(SERIES_TABLES if self.maldi else ())])


def make_request(
    inputs: Iterable[Given] | Given | GrowingInputs,
    folder: Path,
    settings: Settings,
    design: Given | None,
    ids: Iterable[Given] | Given,
    fasta: Given | None,
) -> Request:
    """With growing inputs, the design may name runs that are not there yet."""
    paths = inputs if isinstance(inputs, GrowingInputs) else _named(inputs, folder)
    if design or ids:
        _require_some(paths)
    maldi, runs = are_series(paths.values()), list(paths)
    label = parse_label(settings.pairs.label) if settings.pairs.label else None
    if label and maldi:
        cause = "pairs are sought in LC-MS runs only, and these are MALDI fractions"
        raise InputError("--label", cause, "Leave it out; each channel then gets its own row")
    id_files = sorted(set(expand_wildcards(as_list(ids))))
    design_file, fasta_file = (one_input(Path(one)) if one else None for one in (design, fasta))
    warnings = idle_settings(settings, maldi=maldi, ids=bool(id_files), design=bool(design_file))
    table = plain_design(runs)
    if design_file:
        table = read_design(design_file, runs)
        if isinstance(inputs, GrowingInputs) and (
            late := [r for r in table["run"] if r not in paths]
        ):
            warnings.append(f"Runs of the design that are not in these results: {some_of(late)}.")
            runs += late
        warnings += check_design(table, runs, settings.compare, design_file, ratios=bool(label))
    if settings.compare.reference_proteins and not id_files:
        cause = "no protein is known without identifications"
        raise InputError("--reference", cause, "Give --ids, or normalise in another way")
    check_sharing(runs, settings)
    request = Request(
        paths, maldi, settings, label, table, design_file, id_files, fasta_file, warnings
    )
    for path in (path for path in request.side_files if not path.is_file()):
        cause = "this is a folder, not a file" if path.is_dir() else "there is no such file"
        raise InputError(path, cause, "Check its name and folder")
    return request


def _named(inputs: Iterable[Given] | Given, folder: Path) -> dict[str, Path]:
    paths = name_inputs(as_list(inputs))
    if len(paths) == 1:
        return paths
    # A wildcard finds the results of the last time too.
    return {name: path for name, path in paths.items() if not same_file(path, folder)}


def _require_some(paths: dict[str, Path]) -> None:
    """Or the design or the identifications would be blamed for naming other runs."""
    if paths and not any(map(os.path.exists, paths.values())):
        remedy = "Check its name and folder. Only * and ? stand for other letters"
        raise InputError(next(iter(paths.values())), "there is no such file or folder", remedy)


def as_list(given: Iterable[Given] | Given) -> list[Given]:
    return [given] if isinstance(given, str | PathLike) else list(given)
