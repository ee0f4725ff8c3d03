"""Writing a result folder in the formats of other tools."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.chemistry.proforma import parse_proforma
from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.core.version import __version__
from isotrace.formats.exports.dinosaur import write_dinosaur
from isotrace.formats.exports.experiment import Experiment, RunFile
from isotrace.formats.exports.h5ad import write_h5ad
from isotrace.formats.exports.msstats import write_msstats
from isotrace.formats.exports.mzqc import write_mzqc
from isotrace.formats.exports.mztab import write_mztab
from isotrace.formats.exports.openms import write_consensus_xml, write_feature_xml
from isotrace.formats.outputs import replace_all
from isotrace.formats.paths import prepare_folder, refuse_overwriting
from isotrace.formats.results import MANIFEST, locate
from isotrace.pipeline.opening import ResultFolder, open_results
from isotrace.pipeline.store.exports import (
    FOLDER,
    record_exports,
    remove_stale_exports,
    was_exported,
)

ALL = "all"

# Each writer may return warnings.
_OF_ALL_RUNS: dict[str, tuple[str, Callable[[Experiment, Path], list[str] | None]]] = {
    "consensusxml": ("ions.consensusXML", write_consensus_xml),
    "mztab": ("results.mzTab", write_mztab),
    "msstats": ("msstats.csv", write_msstats),
    "mzqc": ("quality.mzQC", write_mzqc),
    "anndata": ("ions.h5ad", write_h5ad),
}
_OF_EACH_RUN = {
    "featurexml": (".featureXML", write_feature_xml),
    "dinosaur": (".features.tsv", write_dinosaur),
}
FORMATS = (*_OF_EACH_RUN, *_OF_ALL_RUNS)
_WITHOUT_SPECTRA = ("msstats", "anndata")
_ALIASES = {"biosaur": "dinosaur", "biosaur2": "dinosaur", "h5ad": "anndata"}


def export_results(
    results: str | PathLike[str] | ResultFolder,
    formats: Iterable[str] | str,
    folder: str | PathLike[str] | None = None,
    *,
    reporter: Reporter = SILENT,
) -> list[Path]:
    """Write a result folder in these formats, by default to `exports` within it.

    A format that does not suit the results is an error before any file is written, unless it was
    only asked for as one of `all`.
    """
    named = check_formats(formats)
    results = results if isinstance(results, ResultFolder) else open_results(results)
    experiment = _experiment(results)
    jobs: dict[Path, tuple[str, Callable[[Path], list[str] | None]]] = {}
    folder = results.folder / FOLDER if folder is None else Path(folder)
    for name in FORMATS:
        refusal = _missing_package(name) or _unsuited(name, experiment)
        if results.command == "transfer":
            refusal = _unsuited_to_tables(name, experiment) or refusal
        if refusal and name in named:
            raise InputError(results.folder, f"{name} cannot be written: {refusal[0]}", refusal[1])
        if refusal and ALL in named:
            reporter.warn(f"{name} was not written: {refusal[0]}. {refusal[1]}.")
        elif {name, ALL} & {*named}:
            jobs |= {folder / file: (name, job) for file, job in _files(name, experiment).items()}
    refuse_overwriting(jobs, (Path(file.path) for file in experiment.runs.values()))
    remove_stale_exports(results.folder, reporter)
    prepare_folder(folder)
    warnings: list[str] = []

    def write(name: str, job: Callable[[Path], list[str] | None], path: Path) -> None:
        with reporter.step(f"Writing {path.name}"):
            warnings.extend(f"{name}: {text}" for text in job(path) or ())

    writers = {path: partial(write, *job) for path, job in jobs.items()}
    replace_all(writers, was_exported(results.folder, folder))
    for warning in warnings:
        reporter.warn(warning)
    record_exports(results.folder, folder, jobs)
    return list(jobs)


def check_formats(formats: Iterable[str] | str) -> list[str]:
    """The names in their own spelling. Raises InputError for what can be known without results."""
    listed = formats if isinstance(formats, str) else ",".join(formats)
    words = re.findall(r"[^\s,;]+", listed.lower())
    names = [_ALIASES.get(word.lstrip("."), word.lstrip(".")) for word in words]
    choose = f"Choose from {', '.join(FORMATS)} and {ALL}"
    if not names:
        raise InputError("export", "no format was named", choose)
    for name in names:
        if name not in (*FORMATS, ALL):
            close = get_close_matches(name, FORMATS, n=1, cutoff=0.75)
            remedy = f"Perhaps you meant {close[0]}" if close else choose
            raise InputError("export", f"'{name}' is not a format", remedy)
        if refusal := _missing_package(name):
            raise InputError(name, *refusal)
    return list(dict.fromkeys(names))


def _missing_package(name: str) -> tuple[str, str] | None:
    if name == "anndata" and find_spec("h5py") is None:
        return "it needs the package h5py", "Install it with: python -m pip install h5py"
    return None


def _unsuited(name: str, experiment: Experiment) -> tuple[str, str] | None:
    """The cause and the remedy, if this format would misrepresent the results."""
    if name == "dinosaur" and experiment.maldi:
        return "it describes LC-MS scans, not MALDI fractions", "Export featurexml or mztab instead"
    if name in ("featurexml", "consensusxml") and not experiment.timed:
        cause = "it needs times in seconds, and these MALDI fractions are only counted"
        return cause, "Repeat the analysis with --fraction-s, or export mztab or anndata"
    labelled = experiment.label or experiment.pairs is not None
    if name == "msstats" and labelled:
        cause = "MSstats takes heavy peptides for spiked standards, not for a second sample"
        return cause, "Use ratios.tsv, or export mztab"
    linked = experiment.label and experiment.pair_ratios is not None and len(experiment.pair_ratios)
    if name == "mztab" and labelled and not linked:
        cause = "it needs heavy/light pairs that are linked across runs, and there are none"
        return cause, "Export consensusxml or anndata instead"
    if name in _OF_ALL_RUNS and name != "mzqc" and experiment.ions.is_empty():
        return "these results have no ions", f"See the warnings in {MANIFEST}"
    return None


def _unsuited_to_tables(name: str, experiment: Experiment) -> tuple[str, str] | None:
    if name not in _WITHOUT_SPECTRA:
        cause = "it describes spectrum files, which a transfer on tables does not know"
        return cause, f"Export {' or '.join(_WITHOUT_SPECTRA)} instead"
    for peptide in (
        experiment.ions["peptide"].drop_nulls().unique().sort() if name == "msstats" else ()
    ):
        try:
            parse_proforma(peptide)
        except ValueError:
            cause = f"it needs peptides in ProForma, which '{peptide}' is not"
            return cause, "Export anndata instead"
    return None


def _files(name: str, experiment: Experiment) -> dict[str, Callable[[Path], list[str] | None]]:
    if name in _OF_ALL_RUNS:
        file, write = _OF_ALL_RUNS[name]
        return {file: partial(write, experiment)}
    suffix, write_run = _OF_EACH_RUN[name]
    stems = zip(_stems(list(experiment.runs)), experiment.runs, strict=True)
    return {stem + suffix: partial(write_run, experiment, run) for stem, run in stems}


def _stems(runs: Sequence[str]) -> list[str]:
    """File names that stay in their folder, and stay apart on Windows."""
    stems: dict[str, str] = {}
    for run in runs:
        stem = re.sub(r'[\0-\x1f<>:"/\\|?*]', "_", run)
        while stem.casefold() in stems:
            stem += "_"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _run_file(run: str, record: dict[str, Any]) -> RunFile:
    scans = sum(channel.get("scans", 0) for channel in record.get("channels", {}).values())
    return RunFile(record.get("path", run), record.get("sha256"), scans or None)


def _records(results: ResultFolder) -> dict[str, dict[str, Any]]:
    """What is known of each run. Raises InputError if nothing at all can be exported."""
    if results.command == "transfer":
        if {"ratio", "label_state"} & {*results.quantities.columns}:
            cause = "it holds a transfer on labelled tables, which no format here can describe"
            raise InputError(results.folder, cause, "Use its ratios.tsv or quantities.tsv")
        if "design" not in results.tables:
            raise InputError(results.folder, "it holds no design", "Repeat the transfer")
        return {run: {} for run in results.tables["design"]["run"]}
    records = results.records
    if not records or not {"features", "quantities", "matrix"} <= {*results.tables}:
        cause = "it holds no features, quantities and matrix of runs"
        raise InputError(results.folder, cause, "Give a folder that isotrace run wrote")
    return dict(records)


def _experiment(results: ResultFolder) -> Experiment:
    records, tables = _records(results), results.tables
    runs = list(records)
    design = pl.DataFrame({"run": runs}).join(results.design, on="run", maintain_order="left")
    label = results.settings.pairs.label
    written = locate(results.folder, MANIFEST).stat().st_mtime
    return Experiment(
        runs={run: _run_file(run, record) for run, record in records.items()},
        features=FEATURES.to_frame() if results.command == "transfer" else results.features,
        quantities=results.quantities,
        ions=results.matrix.select(pl.col(MATRIX_LEADING.names())),
        design=design,
        version=results.manifest.get("isotrace_version", __version__),
        finished=datetime.fromtimestamp(written, UTC),
        maldi=results.maldi,
        timed=results.timed,
        razor=results.settings.proteins.shared_peptides == "razor",
        label=parse_label(label) if label else None,
        pairs=tables.get("pairs"),
        pair_ratios=tables.get("pair_ratios"),
        proteins=tables.get("proteins"),
        identifications=tables.get("identifications"),
    )
