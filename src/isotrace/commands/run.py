"""`isotrace run`: from spectra to the result folder."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.commands.export import check_formats, export_results
from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.formats.paths import file_digest
from isotrace.formats.results import SERIES_TABLES, Judged, read_manifest
from isotrace.pipeline.batch import Batch
from isotrace.pipeline.opening import ResultFolder, open_results
from isotrace.pipeline.options import with_options
from isotrace.pipeline.request import Given, as_list, study_of_spectra
from isotrace.pipeline.runner import advancing, telling_on_failure
from isotrace.pipeline.stages import fingerprint
from isotrace.pipeline.store.cache import Cache, key_of, table_digest
from isotrace.pipeline.store.exports import remove_stale_exports
from isotrace.pipeline.store.folder import holding, is_intact, prepare_results, writing_early
from isotrace.pipeline.store.study_file import save_study, study_writers, with_seniority
from isotrace.pipeline.study import Study, Work
from isotrace.pipeline.workers.cluster import choose_executor
from isotrace.pipeline.workers.local import Executor

DEFAULT_SETTINGS = Settings()
# Up to this size, the main tables of an `Analysis` outlive its folder. A cohort's fill gigabytes.
FEATURES_READ_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Analysis(Judged):
    """The tables of a finished analysis, as its folder holds them."""

    manifest: dict[str, Any]
    set_aside: dict[str, InputError]
    """The runs that could not be used, each with the reason."""
    series: dict[str, pl.DataFrame] = field(default_factory=dict)
    """For MALDI: `fractions`, `fraction_peaks` and `discarded`."""
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Every table by name, read from the folder when it is first asked for."""

    @property
    def features(self) -> pl.DataFrame:
        return self.tables["features"]

    @property
    def quantities(self) -> pl.DataFrame:
        return self.tables["quantities"]

    @property
    def matrix(self) -> pl.DataFrame:
        return self.tables["matrix"]


def run_analysis(
    inputs: Iterable[Given] | Given,
    folder: Given,
    settings: Settings = DEFAULT_SETTINGS,
    *,
    design: Given | None = None,
    ids: Iterable[Given] | Given = (),
    fasta: Given | None = None,
    label: str | None = None,
    preset: str | None = None,
    method: str | None = None,
    export: Iterable[str] | str = (),
    workers: int | None = None,
    scheduler: str | None = None,
    reporter: Reporter = SILENT,
) -> Analysis:
    """Analyse LC-MS runs (files) or MALDI fraction series (folders) into `folder`.

    The keywords are the options of `isotrace run`. `label` and `method` overrule `settings`, which
    overrule the `preset`. A bad input is set aside, unless no good one remains. With the address
    of a Dask `scheduler`, its workers do the work on each run.
    """
    inputs, ids, folder = as_list(inputs), as_list(ids), Path(folder)
    asked = export if isinstance(export, str) else list(export)
    formats = check_formats(asked) if asked else []
    settings = with_options(settings, inputs, folder, bool(ids), label, preset, method)
    study = study_of_spectra(inputs, folder, settings, design, ids, fasta)
    executor = choose_executor(scheduler, workers, reporter)
    results, set_aside = analyse(study, folder, Work(workers, reporter), executor)
    if formats:
        with holding(folder):
            export_results(results, formats, reporter=reporter)
    tables = results.tables
    series = {name: tables[name] for name in SERIES_TABLES if name in tables}
    if sum(run["features"] for run in results.records.values()) <= FEATURES_READ_AT_ONCE:
        _ = results.features, results.quantities, results.matrix
    return Analysis(results.manifest, set_aside, series, tables)


def analyse(
    study: Study, folder: Path, work: Work, executor: Executor
) -> tuple[ResultFolder, dict[str, InputError]]:
    """The results, and the runs that were set aside. What the folder has cached is not redone."""
    reporter = work.reporter
    batch = Batch(study, Cache(folder), executor, reporter)

    def so_far() -> list[str]:
        # A batch with no usable run has said why already.
        return [
            *study.warnings,
            *(batch.on_set_aside if batch.usable and not study.has("report") else ()),
        ]

    with (
        telling_on_failure(so_far, reporter),
        holding(folder),
        writing_early(folder, work.workers) as begin,
    ):
        prepare_results(folder, study.inputs, study.settings, _sure_tables(study))
        study, earlier = _with_checksums(study, batch, work), read_manifest(folder)
        if _is_current(folder, earlier, study):
            reporter.note("Nothing has changed since these results were written.")
        else:
            study = with_seniority(study, earlier)
            for study in advancing(study, None, None, work, batch):  # noqa: B020
                writers = begin(study_writers(study))
            with reporter.step("Writing the results"):
                save_study(study, folder, writers, study.inputs, work.workers)
        remove_stale_exports(folder, reporter)
        results = open_results(folder)
    for warning in results.warnings:
        reporter.warn(warning)
    return results, batch.set_aside


def _with_checksums(study: Study, batch: Batch, work: Work) -> Study:
    """The manifest's account of the inputs other than spectra, and the fingerprint of all."""
    listed = {
        role: {str(path.absolute()): file_digest(path) for path in paths}
        for role, paths in study.files.items()
    }
    contents: dict[str, object] = {role: list(own.values()) for role, own in listed.items()}
    # The design as it was read, since its file may have been saved again in the meantime.
    contents["design"] = contents["design"], table_digest(study.design)
    batch.take_checksums(contents, work.workers)
    places = listed, [str(path.resolve()) for path in study.paths.values()]
    summary = {
        "fingerprint": key_of(fingerprint(study.settings, batch.contents), places),
        "inputs": {role: own for role, own in listed.items() if role != "tables"},
    }
    return replace(study, summary=summary | ({"tables": listed["tables"]} if study.maldi else {}))


def _is_current(folder: Path, earlier: Mapping[str, Any], study: Study) -> bool:
    """Whether the folder holds just these results already. Inputs set aside are tried again."""
    same = earlier.get("fingerprint") == study.summary["fingerprint"]
    return same and not earlier.get("set_aside") and is_intact(folder, earlier, study.settings)


def _sure_tables(study: Study) -> list[str]:
    """Those that it will have whatever it finds. Others are checked when they are written."""
    tables = ["qc", "samples", "agreement", "overlap", *(SERIES_TABLES if study.maldi else ())]
    tables += ["identifications", "transfers", "peptides", "proteins"] * bool(study.files["ids"])
    tables += ["pairs", "ratios", "pair_ratios"] * bool(study.label)
    return tables + ["design", "normalised"] * (study.planned is not None)
