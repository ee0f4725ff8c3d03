"""A new Study from what a command was given, checked as far as is possible without spectra."""

import os
from collections.abc import Container, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.formats.design import load_design, plain_design
from isotrace.formats.features.rows import MeasureTable
from isotrace.formats.paths import expand_wildcards, name_inputs, one_input, same_file
from isotrace.formats.spectra.sources import are_series
from isotrace.match.published.eipeptidi import check_runs
from isotrace.pipeline import given_tables
from isotrace.pipeline.maldi.series import typed_tables
from isotrace.pipeline.study import Paired, SpectrumMatches, Study
from isotrace.stats.design_checks import check_design

Given = str | PathLike[str]

_NEEDS_IDS = ("ids", "transfer", "eipeptidi", "proteins")


def study_of_spectra(
    inputs: Iterable[Given] | Given,
    folder: Path,
    settings: Settings,
    design: Given | None = None,
    ids: Iterable[Given] | Given = (),
    fasta: Given | None = None,
    complete: Container[Path] | None = None,
) -> Study:
    """`complete` is for inputs that are still arriving. The design may then name later runs."""
    paths = _named(inputs, folder)
    if design or ids:
        _require_some(paths)
    maldi, runs = are_series(paths.values()), list(paths)
    label = parse_label(settings.pairs.label) if settings.pairs.label else None
    if label and maldi:
        cause = "pairs are sought in LC-MS runs only, and these are MALDI fractions"
        raise InputError("--label", cause, "Leave it out; each channel then gets its own row")
    files = {
        "design": [one_input(Path(design))] if design else [],
        "ids": sorted(set(expand_wildcards(as_list(ids)))),
        "fasta": [one_input(Path(fasta))] if fasta else [],
    } | ({"tables": typed_tables(settings)} if maldi else {})
    warnings = _idle_settings(settings, maldi=maldi, ids=bool(files["ids"]), design=bool(design))
    planned = None
    for path in files["design"]:
        planned, doubts = load_design(path, runs)
        warnings += doubts
        if complete is not None and (late := [run for run in planned["run"] if run not in paths]):
            warnings.append(f"Runs of the design that are not in these results: {some_of(late)}.")
            runs += late
        warnings += check_design(planned, runs, settings.compare, path, ratios=bool(label))
    if settings.compare.reference_proteins and not files["ids"]:
        cause = "no protein is known without identifications"
        raise InputError("--reference", cause, "Give --ids, or normalise in another way")
    if settings.transfer.method == "published":
        check_runs(runs, settings.eipeptidi)
    for path in (path for own in files.values() for path in own if not path.is_file()):
        cause = "this is a folder, not a file" if path.is_dir() else "there is no such file"
        raise InputError(path, cause, "Check its name and folder")
    return Study(
        settings,
        list(paths),
        plain_design(runs) if planned is None else planned,
        planned,
        maldi,
        searchable=not maldi,
        paths=paths,
        complete=complete,
        files=files,
        warnings=list(dict.fromkeys(warnings)),
    )


def study_of_tables(
    tables: Sequence[MeasureTable],
    ids: Sequence[Path],
    design: Given | None,
    settings: Settings,
    remarks: Sequence[str] = (),
    reporter: Reporter = SILENT,
) -> Study:
    """Tables of features or pairs, with the identifications in them and in the files `ids`."""
    given, rows = given_tables.join_tables(tables)
    planned, warnings = given_tables.settle_design(design, given, rows, settings)
    warnings += [*remarks, *given_tables.warnings_about(given, rows, tables, bool(ids))]
    matches = SpectrumMatches(given_tables.identifications_in(rows))
    summary: dict[str, Any] = {"command": "transfer"}
    if ids:
        with reporter.step("Reading the identifications"):
            further = given_tables.further_identifications(ids, given, settings)
        matches = SpectrumMatches(
            pl.concat([matches.used, further.table], how="diagonal"),
            further.dropped.filter(~pl.col("decoy")).drop("decoy", "file"),
        )
        summary["identifications"] = further.summary
        warnings += further.warnings
        for note in further.notes:
            reporter.note(note)
    if matches.used.filter(~pl.col("decoy")).is_empty():
        remedy = 'Give them with --ids, or name their column with --column "peptide=HEADING"'
        raise InputError(tables[0].path, "there are no identifications to share", remedy)
    if settings.transfer.method == "published":
        check_runs(given.runs, settings.eipeptidi)
    return Study(
        settings,
        given.runs,
        planned,
        planned,
        given=given,
        features=given.features,
        paired=None if (pairs := given.pairs) is None else Paired(pairs),
        identifications=matches,
        summary=summary,
        warnings=warnings,
    )


def as_list(given: Iterable[Given] | Given) -> list[Given]:
    return [given] if isinstance(given, str | PathLike) else list(given)


def idle_in_transfer(settings: Settings) -> list[str]:
    """The names of settings that were changed, but that the chosen method does not use."""
    if settings.transfer.method != "published":
        return _changed(settings, "eipeptidi")
    idle = ("transfer.q_value", "transfer.extract_unidentified")
    return [name for name in _changed(settings, "transfer") if name in idle]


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


def _idle_settings(settings: Settings, *, maldi: bool, ids: bool, design: bool) -> list[str]:
    """A setting that was changed but has no effect must not seem to have had one."""
    published = settings.peaks.method == "published"
    if not maldi:
        idle = {"on LC-MS runs": _changed(settings, "peaks", "series")}
    elif published:
        idle = {"on the published MALDI method": _changed(settings, "detect", "match")}
    else:
        idle = {"on MALDI fractions": _changed(settings, "detect", but=("detect.q_value",))}
    if ids:
        idle["on this method of transfer"] = idle_in_transfer(settings)
    else:
        used: tuple[str, ...] = ("transfer.method", "transfer.fraction_reach")
        if settings.transfer.extract_unidentified:
            used += ("transfer.extract_unidentified", "transfer.q_value")
        idle["without --ids"] = _changed(settings, *_NEEDS_IDS, but=used)
    if not design:
        used_for_proteins = ("compare.normalise", "compare.reference_proteins", "compare.method")
        idle["without --design"] = _changed(settings, "compare", "targets", but=used_for_proteins)
    if not settings.pairs.label:
        idle["without --label"] = _changed(settings, "pairs")
    return [
        f"These settings have no effect {where}: {', '.join(names)}."
        for where, names in idle.items()
        if names
    ]


def _changed(settings: Settings, *sections: str, but: tuple[str, ...] = ()) -> list[str]:
    given, usual = settings.model_dump(), Settings().model_dump()
    but += ("detect.learn_max_charge",)  # It changes with max_charge, and nobody typed it.
    return [
        f"{section}.{name}"
        for section in sections
        for name, value in given[section].items()
        if value != usual[section][name] and f"{section}.{name}" not in but
    ]
