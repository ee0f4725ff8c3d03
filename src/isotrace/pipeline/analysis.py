"""The whole analysis: detect each run, match them, and write the result folder."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.match.ions import Matched, match_runs
from isotrace.pipeline.detection import detect_prepared, prepare_file
from isotrace.pipeline.folders import are_series
from isotrace.pipeline.inputs import file_digest, name_inputs, same_file
from isotrace.pipeline.reporter import SILENT, Reporter
from isotrace.pipeline.results import (
    FORMAT_VERSION,
    SERIES_TABLES,
    files_of,
    prepare_results,
    write_results,
)
from isotrace.pipeline.series import SeriesPlan, detect_series, match_series, plan_series

Item = TypeVar("Item")
Result = TypeVar("Result")

DEFAULT_SETTINGS = Settings()


@dataclass(frozen=True)
class Analysis:
    """The tables of a finished analysis, as its folder holds them."""

    features: pl.DataFrame
    quantities: pl.DataFrame
    matrix: pl.DataFrame
    manifest: dict[str, Any]
    set_aside: dict[str, InputError]
    """The runs that could not be used, each with the reason."""
    series: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For MALDI: `fractions`, `fraction_peaks` and `discarded`."""


class _Found(NamedTuple):
    """What one run or sample yields."""

    tables: dict[str, pl.DataFrame]
    record: dict[str, Any]
    warnings: Iterable[str]


@dataclass(frozen=True)
class _Job:
    paths: dict[str, Path]
    settings: Settings
    workers: int | None
    reporter: Reporter
    set_aside: dict[str, InputError] = field(default_factory=dict)

    def each(
        self, items: Mapping[str, Item], work: Callable[[str, Item], Result]
    ) -> dict[str, Result]:
        """A bad input is set aside, unless no good one remains or a shared table is at fault."""
        results = {}
        for name, item in items.items():
            try:
                results[name] = work(name, item)
            except InputError as error:
                if len(self.paths) == 1 or Path(error.source) in _typed_tables(self.settings):
                    raise
                self.set_aside[name] = error
                self.reporter.warn(f"{name} was set aside. {error}")
        if not results:
            first, others = next(iter(self.set_aside.values())), len(self.paths) - 1
            cause = f"{first.cause}, and none of the other {others} input(s) can be used either"
            raise InputError(first.source, cause, first.remedy)
        return results

    def tag(self, name: str) -> str:
        count = len(self.paths)
        return f"[{list(self.paths).index(name) + 1}/{count}] " if count > 1 else ""

    def detect_run(self, name: str, path: Path) -> _Found:
        how = self.settings, self.workers, self.reporter, self.tag(name)
        found = detect_prepared(prepare_file(path, *how), *how)
        record = {
            "path": str(path.resolve()),
            "sha256": file_digest(path),
            "features": len(found.features),
            "channels": found.summary,
        }
        return _Found({"features": found.features}, record, found.warnings)

    def detect_series(self, name: str, plan: SeriesPlan) -> _Found:
        found, record = detect_series(
            plan, self.settings, self.workers, self.reporter, self.tag(name)
        )
        extra = zip(SERIES_TABLES, (found.fractions, found.peaks, found.discarded), strict=True)
        return _Found({"features": found.features, **dict(extra)}, record, found.warnings)


def run_analysis(
    inputs: Iterable[str | PathLike[str]] | str | PathLike[str],
    folder: str | PathLike[str],
    settings: Settings = DEFAULT_SETTINGS,
    *,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Analysis:
    """Analyse LC-MS runs (files) or MALDI fraction series (folders) into `folder`.

    A bad input is set aside, unless no good one remains.
    """
    paths = name_inputs([inputs] if isinstance(inputs, str | PathLike) else inputs)
    if len(paths) > 1:  # A wildcard finds the results of the last time too.
        paths = {name: path for name, path in paths.items() if not same_file(path, Path(folder))}
    maldi, job = are_series(paths.values()), _Job(paths, settings, workers, reporter)
    idle = _idle_settings(settings, maldi)
    for warning in idle:
        reporter.warn(warning)
    if maldi:
        plans = job.each(paths, lambda name, path: plan_series(name, path, settings.series))
    prepare_results(
        Path(folder),
        [*paths.values(), *_typed_tables(settings)],
        files_of(SERIES_TABLES if maldi else ()),
    )
    found = job.each(plans, job.detect_series) if maldi else job.each(paths, job.detect_run)

    records = {name: one.record for name, one in found.items()}
    kinds = next(iter(found.values())).tables
    tables = {kind: pl.concat([one.tables[kind] for one in found.values()]) for kind in kinds}
    features = tables.pop("features")
    with reporter.step("Aligning and linking") as progress:
        matched = _match(features, records, job, maldi, progress)
    warnings = [*_copies(records), *_unlike_scales(records), *matched.warnings]
    for warning in warnings:
        reporter.warn(warning)
    manifest = {
        "format_version": FORMAT_VERSION,
        "isotrace_version": __version__,
        "runs": records,
        "set_aside": {
            name: {"path": str(paths[name]), "cause": error.cause, "remedy": error.remedy}
            for name, error in job.set_aside.items()
        },
        "matching": matched.summary,
        "warnings": [
            *idle,
            *(f"{name} was set aside. {error}" for name, error in job.set_aside.items()),
            *(f"{name}: {text}" for name, one in found.items() for text in one.warnings),
            *warnings,
        ],
    }
    if maldi:
        manifest["tables"] = {str(path): file_digest(path) for path in _typed_tables(settings)}
    shared = {"features": features, "quantities": matched.quantities, "matrix": matched.matrix}
    with reporter.step("Writing the tables"):
        manifest = write_results(Path(folder), shared | tables, settings, manifest)
    return Analysis(features, matched.quantities, matched.matrix, manifest, job.set_aside, tables)


def _match(
    features: pl.DataFrame,
    records: dict[str, dict[str, Any]],
    job: _Job,
    maldi: bool,
    progress: Progress,
) -> Matched:
    runs, settings = list(records), job.settings
    if maldi:
        timed = all(record["timed"] for record in records.values())
        return match_series(features, runs, settings, timed, job.workers)
    return match_runs(features, runs, settings.match, workers=job.workers, progress=progress)


def _typed_tables(settings: Settings) -> list[Path]:
    names = (settings.series.order_file, settings.series.density_file)
    return [Path(name) for name in names if name]


def _idle_settings(settings: Settings, maldi: bool) -> list[str]:
    """A setting that was changed but has no effect must not seem to have had one."""
    given, usual = settings.model_dump(), DEFAULT_SETTINGS.model_dump()
    published = settings.peaks.method == "published"
    sections = ("peaks", "series")
    if maldi:
        sections = ("detect", "match" if published else "")
    idle = [
        f"{section}.{name}"
        for section in sections
        for name, value in given.get(section, {}).items()
        if value != usual[section][name] and (not maldi or published or name != "q_value")
    ]
    where = "the published MALDI method" if published else "MALDI fractions"
    cause = f"These settings have no effect on {where if maldi else 'LC-MS runs'}"
    return [f"{cause}: {', '.join(idle)}."] if idle else []


def _unlike_scales(records: dict[str, dict[str, Any]]) -> list[str]:
    """A profile peak counts by the sum of its points, a stored centroid mostly by its height."""
    runs_of: dict[str, str] = {}
    for name, record in records.items():
        for learned in record.get("channels", {}).values():
            if "spectra" in learned:
                denoised = learned["denoising"]["method"] != "off"
                runs_of.setdefault(("denoised " if denoised else "") + learned["spectra"], name)
    if len(runs_of) < 2:
        return []
    kinds = " and ".join(f"{kind} (such as {name})" for kind, name in runs_of.items())
    return [
        f"The runs mix {kinds} spectra, so their intensities are not on one scale and can differ "
        "several-fold for that reason alone. Convert all files in the same way, and set "
        "denoise.method alike for all."
    ]


def _copies(records: dict[str, dict[str, Any]]) -> list[str]:
    """A file copied under a second name would pass for a perfect replicate."""
    first_with: dict[str, str] = {}
    return [
        f"{name} is the same file as {original}, byte for byte."
        for name, record in records.items()
        if (original := first_with.setdefault(record["sha256"], name)) != name
    ]
