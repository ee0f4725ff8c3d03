"""The whole analysis, stage by stage: from spectra to the result folder."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.formats.paths import file_digest
from isotrace.pipeline import across_runs
from isotrace.pipeline.across_runs import gather
from isotrace.pipeline.answers import find_answers
from isotrace.pipeline.batch import Batch
from isotrace.pipeline.batch_checks import copies, unlike_scales
from isotrace.pipeline.early_tables import EarlyTables, writing_early
from isotrace.pipeline.export_record import remove_stale_exports
from isotrace.pipeline.findings import Findings
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.loading import load_identifications
from isotrace.pipeline.maldi.series import typed_tables
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.opening import Results, open_results
from isotrace.pipeline.per_run import DETECT, PAIR
from isotrace.pipeline.quality import ms2_verdicts, overall_summary
from isotrace.pipeline.reporting import add_report
from isotrace.pipeline.request import Given, Request, make_request
from isotrace.pipeline.results import (
    FORMAT_VERSION,
    SERIES_TABLES,
    is_intact,
    prepare_results,
    read_manifest,
    write_results,
)
from isotrace.pipeline.run_tables import FEATURES, SUMMED_UP, VERDICTS, FeatureTables, Stages
from isotrace.pipeline.store.cache import Cache, key_of, table_digest
from isotrace.pipeline.store.locking import holding
from isotrace.pipeline.workers.executors import Executor, LocalExecutor, choose_executor
from isotrace.quality.mass import MassReference

DEFAULT_SETTINGS = Settings()
# Up to this size, the main tables of an `Analysis` outlive its folder. A cohort's fill gigabytes.
FEATURES_READ_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Analysis:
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
    workers: int | None = None,
    scheduler: str | None = None,
    reporter: Reporter = SILENT,
) -> Analysis:
    """Analyse LC-MS runs (files) or MALDI fraction series (folders) into `folder`.

    A bad input is set aside, unless no good one remains. With the address of a Dask `scheduler`,
    its workers do the work on each run.
    """
    request = make_request(inputs, Path(folder), settings, design, ids, fasta)
    executor = choose_executor(scheduler, workers, reporter)
    results, set_aside = analyse(request, Path(folder), workers, reporter, executor)
    tables = results.tables
    series = {name: tables[name] for name in SERIES_TABLES if name in tables}
    if sum(run["features"] for run in results.manifest["runs"].values()) <= FEATURES_READ_AT_ONCE:
        _ = results.features, results.quantities, results.matrix
    return Analysis(results.manifest, set_aside, series, tables)


def analyse(
    request: Request,
    folder: Path,
    workers: int | None,
    reporter: Reporter,
    executor: Executor | None = None,
) -> tuple[Results, dict[str, InputError]]:
    """The results, and the runs that were set aside. What the folder has cached is not redone."""
    settings, findings = request.settings, Findings(reporter)
    findings.warn(request.warnings)
    executor = executor or LocalExecutor(workers, reporter)
    batch = Batch(request.paths, request.maldi, settings, Cache(folder), executor, reporter)
    batch.plan()
    with holding(folder), writing_early(folder, workers) as early:
        prepare_results(folder, request.inputs, request.namesakes)
        batch.take_checksums(workers)
        sources = _sources(request)
        places = [str(path.resolve()) for path in request.paths.values()]
        # The design as it was read, since its file may have been saved again in the meantime.
        design = table_digest(request.design)
        fingerprint = key_of(places, batch.digests, batch.layouts, sources, design, settings)
        if not _is_current(folder, fingerprint, settings, findings):
            _find(request, batch, workers, findings, early)
            manifest = {
                "format_version": FORMAT_VERSION,
                "isotrace_version": __version__,
                "fingerprint": fingerprint,
                **sources,
                **findings.summaries,
                "warnings": findings.warnings,
            }
            with reporter.step("Writing the results"):
                tables, files = findings.tables.held, findings.files | early.writers
                write_results(folder, tables, settings, manifest, files, request.inputs, workers)
        remove_stale_exports(folder, reporter)
        return open_results(folder), batch.set_aside


def _find(
    request: Request, batch: Batch, workers: int | None, findings: Findings, early: EarlyTables
) -> None:
    # These two come first, so that a fault in their files shows before the long work.
    identified = _load_identifications(request, findings)
    with findings.reporter.step("Digesting the proteome"):
        reference = load_reference(request.fasta, request.settings)
    findings.warn(reference.warnings)
    stages = batch.process(reference)
    _collect(request, batch, stages, findings)
    if identified:
        identified = across_runs.time_identifications(identified, request, stages, findings)
    _sum_up_quality(request, stages, reference, identified, findings)
    early.begin({name: findings.tables.held[name] for name in ("features", "qc")})
    across_runs.make_ions(request, batch, stages, identified, workers, findings)
    early.begin({"quantities": findings.tables.held["quantities"]})
    if request.label:
        across_runs.make_ratios(request, stages, findings)
    find_answers(request, findings)
    add_report(request, stages, findings)


def _load_identifications(request: Request, findings: Findings) -> Identifications | None:
    if not request.id_files:
        return None
    with findings.reporter.step("Reading the identifications") as progress:
        loaded = load_identifications(
            request.id_files,
            request.paths,
            request.settings.ids,
            fasta=request.fasta,
            progress=progress,
        )
    findings.warn(loaded.warnings)
    return loaded


def _collect(request: Request, batch: Batch, stages: Stages, findings: Findings) -> None:
    """The runs' own tables, records and warnings. The batch has told the user of those."""
    findings.tables["features"] = FeatureTables(stages, [FEATURES])
    for table in SERIES_TABLES if request.maldi else ():
        findings.tables[table] = gather(stages, DETECT, table)
    if request.label:
        findings.tables["pairs"] = gather(stages, PAIR, "pairs")
    records = {name: batch.record(name, own) for name, own in stages.items()}
    findings.summaries["runs"] = records
    findings.summaries["set_aside"] = {
        name: {"path": str(request.paths[name]), "cause": error.cause, "remedy": error.remedy}
        for name, error in batch.set_aside.items()
    }
    findings.warnings += [f"{name} was set aside. {why}" for name, why in batch.set_aside.items()]
    findings.warnings += [
        warning for own in stages.values() for made in own.values() for warning in made.warnings
    ]
    findings.warn([*copies(records), *unlike_scales(records)])


def _sum_up_quality(
    request: Request,
    stages: Stages,
    reference: MassReference,
    identified: Identifications | None,
    findings: Findings,
) -> None:
    ms2 = {}
    if identified:
        of_run = identified.table.partition_by("run", as_dict=True)
        for run, own in stages.items():
            known = of_run.get((run,), identified.table.clear())
            ms2[run] = ms2_verdicts(
                own[DETECT].tables["features"], known, request.settings
            ).to_frame()
    findings.tables["qc"] = table = FeatureTables(stages, [FEATURES, VERDICTS], ms2)
    summed = table.select(*(name for name in SUMMED_UP if name in table.columns))
    findings.summaries["quality"] = overall_summary(summed, reference, request.settings)


def _sources(request: Request) -> dict[str, Any]:
    """The manifest's account of the inputs other than spectra: each path with its checksum."""

    def listed(paths: Iterable[Path | None]) -> dict[str, str]:
        return {str(path.absolute()): file_digest(path) for path in paths if path}

    inputs = {
        "design": listed([request.design_file]),
        "ids": listed(request.id_files),
        "fasta": listed([request.fasta]),
    }
    return {"inputs": inputs} | (
        {"tables": listed(typed_tables(request.settings))} if request.maldi else {}
    )


def _is_current(folder: Path, fingerprint: str, settings: Settings, findings: Findings) -> bool:
    """Whether the folder holds just these results already. Inputs set aside are tried again."""
    manifest = read_manifest(folder)
    same = manifest.get("fingerprint") == fingerprint and not manifest.get("set_aside")
    if not (same and is_intact(folder, manifest, settings)):
        return False
    findings.warn(manifest["warnings"])
    findings.reporter.note("Nothing has changed since these results were written.")
    return True
