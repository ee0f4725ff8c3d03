"""Alignment and transfer on tables alone, from the files to the result folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.core.tables.published import TABLE_NAMES
from isotrace.core.version import __version__
from isotrace.formats.features.mapping import ColumnMapping, parse_mapping
from isotrace.formats.features.maxquant import FORMAT as EVIDENCE
from isotrace.formats.features.reading import read_measures
from isotrace.formats.features.rows import MeasureTable
from isotrace.formats.identifications.reading import is_identification_file
from isotrace.formats.paths import expand_wildcards, file_digest, natural_key, refuse_overwriting
from isotrace.pipeline import results, transfer_inputs, transfer_tables
from isotrace.pipeline.export_record import remove_stale_exports
from isotrace.pipeline.report_file import REPORT, make_report
from isotrace.pipeline.sharing import DEFAULT_SETTINGS, idle_sharing_settings, share_between_runs
from isotrace.pipeline.store.locking import holding

Paths = Iterable[str | PathLike[str]] | str | PathLike[str]

COMMAND = "transfer"
_TABLES = (
    *("quantities", "matrix", "peptides", "ratios", "ratios_medium"),
    *("identifications", "transfers", "design", *TABLE_NAMES),
)


@dataclass(frozen=True, eq=False)
class Transferred:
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
    label = parse_label(settings.pairs.label) if settings.pairs.label else None
    _refuse_folder(folder, inputs)
    with reporter.step("Reading the tables"):
        read, id_paths = _read(paths, id_paths, mapping, settings, reporter)
        measured = transfer_inputs.join_tables(read)
    _tell_columns(read, reporter)
    planned, warnings = transfer_inputs.settle_design(design, measured, settings)
    transfer_tables.check_samples(planned)
    warnings += _idle(settings, read, bool(mapping.headings or time_unit))
    warnings += transfer_inputs.doubts_about(measured, read, bool(id_paths))
    manifest: dict[str, Any] = {
        "format_version": results.FORMAT_VERSION,
        "isotrace_version": __version__,
        "command": COMMAND,
        "inputs": [_describe(path, read) for path in inputs],
    }
    named, dropped = measured.identifications, []
    if id_paths:
        with reporter.step("Reading the identifications"):
            further = transfer_inputs.further_identifications(id_paths, measured, settings)
        named = pl.concat([named, further.table], how="diagonal")
        dropped = [further.dropped.filter(~pl.col("decoy")).drop("decoy", "file")]
        manifest["identifications"] = further.summary
        warnings += further.warnings
    if named.filter(~pl.col("decoy")).is_empty():
        remedy = 'Give them with --ids, or name their column with --column "peptide=HEADING"'
        raise InputError(paths[0], "there are no identifications to share", remedy)

    with reporter.step("Aligning and transferring") as progress:
        features, pairs = measured.features, measured.pairs
        sharing = share_between_runs(
            features, named, measured.runs, settings, planned, pairs, None, workers, progress
        )
        made, doubts = transfer_tables.result_tables(sharing.tables, measured, planned, label)
    made["quantities"] = transfer_tables.with_common_time(made["quantities"], sharing.matched)
    made["identifications"] = pl.concat([made["identifications"], *dropped], how="diagonal")
    made["design"] = planned
    manifest |= sharing.summary | {"warnings": [*warnings, *sharing.warnings, *doubts]}
    runs = len(measured.runs)
    manifest["peptides_per_run"] = transfer_tables.peptides_per_run(made["quantities"], runs)
    if "earlier_transfer" in made["quantities"]:
        manifest["earlier_transfers"] = transfer_tables.agreement_with_earlier(made["quantities"])
    report = make_report(made, manifest, settings)
    manifest["warnings"] += report.warnings
    for warning in manifest["warnings"]:
        reporter.warn(warning)
    with reporter.step("Writing the tables"), holding(folder):
        _refuse_folder(folder, inputs)
        files = {REPORT: report.write}
        manifest = results.write_results(folder, made, settings, manifest, files, inputs)
    remove_stale_exports(folder, reporter)
    return Transferred(made, manifest)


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
    names = [*results.files_of(_TABLES), results.MANIFEST, REPORT]
    if folder.is_file():
        raise InputError(folder, "this is a file, but the results need a folder", "Choose another")
    refuse_overwriting((folder / name for name in names), inputs)
    earlier = results.read_manifest(folder)
    if earlier.get("command") == COMMAND:
        ours = {*results.listed_files(earlier), results.MANIFEST}
        names = [name for name in names if name not in ours]
    if present := [name for name in names if results.locate(folder, name).exists()]:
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
    if idle := idle_sharing_settings(settings):
        method = settings.transfer.method
        warnings.append(f"These settings have no effect on the {method} method: {', '.join(idle)}.")
    if mapped and all(table.format == EVIDENCE for table in read):
        warnings.append(
            "The columns and units of MaxQuant's evidence are known, so none are mapped."
        )
    return warnings
