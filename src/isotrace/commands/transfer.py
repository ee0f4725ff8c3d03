"""Alignment and transfer on tables alone, from the files to the result folder."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import whole
from isotrace.core.tables.published import TABLE_NAMES
from isotrace.formats.features.mapping import ColumnMapping, parse_mapping
from isotrace.formats.features.maxquant import FORMAT as EVIDENCE
from isotrace.formats.features.reading import read_measures
from isotrace.formats.features.rows import MeasureTable
from isotrace.formats.identifications.reading import is_identification_file
from isotrace.formats.paths import expand_wildcards, file_digest, natural_key, refuse_overwriting
from isotrace.formats.results import (
    MANIFEST,
    REPORT,
    STUDY,
    Judged,
    files_of_tables,
    listed_files,
    locate,
    read_manifest,
)
from isotrace.pipeline.request import idle_in_transfer, study_of_tables
from isotrace.pipeline.runner import advance, telling_on_failure
from isotrace.pipeline.store.exports import remove_stale_exports
from isotrace.pipeline.store.folder import holding
from isotrace.pipeline.store.study_file import save_study, study_writers, with_seniority
from isotrace.pipeline.study import Work

Paths = Iterable[str | PathLike[str]] | str | PathLike[str]

DEFAULT_SETTINGS = Settings()
_TABLES = (
    *("quantities", "matrix", "peptides", "ratios", "ratios_medium"),
    *("identifications", "transfers", "design", *TABLE_NAMES),
)


@dataclass(frozen=True, eq=False)
class Transferred(Judged):
    """A finished transfer, as its folder holds it."""

    tables: dict[str, pl.DataFrame]
    manifest: dict[str, Any]


def transfer_in_tables(
    tables: Paths,
    folder: str | PathLike[str],
    settings: Settings = DEFAULT_SETTINGS,
    *,
    ids: Paths = (),
    design: str | PathLike[str] | None = None,
    columns: Iterable[str] = (),
    column_file: str | PathLike[str] | None = None,
    time_unit: str | None = None,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Transferred:
    """Share identifications between the runs in tables of features or pairs, into `folder`.

    `columns`, and the lines of `column_file`, read like `mass=Calc MW`. `time_unit` is that of
    the tables' times, `s` or `min`, where their headings do not say.
    """
    folder, paths, id_paths = Path(folder), _distinct(tables), _distinct(ids)
    if not paths:
        raise InputError("tables", "none were given", "Name at least one")
    inputs = [*paths, *id_paths, *(Path(path) for path in (design, column_file) if path)]
    mapping = parse_mapping(columns, column_file, time_unit)
    if settings.pairs.label:
        parse_label(settings.pairs.label)  # A slip in it should not cost the reading.
    _refuse_folder(folder, inputs)
    with reporter.step("Reading the tables"):
        read, id_paths = _read(paths, id_paths, mapping, settings, reporter)
    _tell_columns(read, reporter)
    idle = _idle(settings, read, bool(mapping.headings or time_unit))
    study = study_of_tables(read, id_paths, design, settings, idle, reporter)
    summary = {**study.summary, "inputs": [_describe(path, read) for path in inputs]}
    study = with_seniority(replace(study, summary=summary), read_manifest(folder))
    with telling_on_failure(lambda: study.warnings, reporter):
        study = advance(study, "assign", None, Work(workers, reporter))
        with reporter.step("Writing the tables"), holding(folder):
            _refuse_folder(folder, inputs)
            manifest = save_study(study, folder, study_writers(study), inputs, workers)
    remove_stale_exports(folder, reporter)
    for warning in study.warnings:
        reporter.warn(warning)
    return Transferred({name: whole(table) for name, table in study.tables.items()}, manifest)


def _distinct(given: Paths) -> list[Path]:
    paths = expand_wildcards([given] if isinstance(given, str | PathLike) else given)
    distinct = {path.resolve(): path for path in paths}.values()
    return sorted(distinct, key=lambda path: natural_key(str(path)))


def _read(
    paths: list[Path],
    ids: list[Path],
    mapping: ColumnMapping,
    settings: Settings,
    reporter: Reporter,
) -> tuple[list[MeasureTable], list[Path]]:
    """After `--ids *.mzid`, a shell passes all files but the first as if they were tables."""
    read, refused = [], {}
    for path in paths:
        try:
            read.append(read_measures(path, mapping, settings.ids))
        except InputError as error:
            if path.suffix not in {own.suffix for own in ids} or not is_identification_file(path):
                raise
            refused[path] = error
    if not read:
        raise refused[paths[0]]
    if refused:
        reporter.note(f"Taken as identifications: {some_of(refused)}.")
    return read, [*ids, *refused]


def _refuse_folder(folder: Path, inputs: list[Path]) -> None:
    """Only the results of an earlier transfer are replaced."""
    names = [*files_of_tables(_TABLES), MANIFEST, REPORT, STUDY]
    if folder.is_file():
        raise InputError(folder, "this is a file, but the results need a folder", "Choose another")
    refuse_overwriting((folder / name for name in names), inputs)
    earlier = read_manifest(folder)
    if earlier.get("command") == "transfer":
        ours = {*listed_files(earlier), MANIFEST}
        names = [name for name in names if name not in ours]
    if present := [name for name in names if locate(folder, name).exists()]:
        cause = f"it holds files that no earlier transfer wrote: {some_of(present)}"
        raise InputError(folder, cause, "Choose another folder, so that they are not lost")


def _describe(path: Path, read: list[MeasureTable]) -> dict[str, Any]:
    record: dict[str, Any] = {"path": str(path.resolve()), "sha256": file_digest(path)}
    for table in (table for table in read if table.path == path):
        record |= {"format": table.format, "rows": len(table.rows), "columns": table.columns}
    return record


def _tell_columns(read: list[MeasureTable], reporter: Reporter) -> None:
    """Once for each layout, so that a heading taken for the wrong thing is seen."""
    layouts: dict[str, Path] = {}
    for table in read:
        others = {name: text for name, text in table.columns.items() if not text.startswith(name)}
        taken = "".join(f", '{heading}' as {name}" for name, heading in others.items())
        layouts.setdefault(table.format + taken, table.path)
    for layout, path in layouts.items():
        reporter.note(f"{path}: {layout}.")


def _idle(settings: Settings, read: list[MeasureTable], mapped: bool) -> list[str]:
    """What was given but has no effect must not seem to have had one."""
    warnings = []
    if idle := idle_in_transfer(settings):
        method = settings.transfer.method
        warnings.append(f"These settings have no effect on the {method} method: {', '.join(idle)}.")
    if mapped and all(table.format == EVIDENCE for table in read):
        warnings.append(
            "The columns and units of MaxQuant's evidence are known, so none are mapped."
        )
    return warnings
