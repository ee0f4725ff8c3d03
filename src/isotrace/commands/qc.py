"""`isotrace qc`: the quality of any tool's feature tables, and a comparison of the tools."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.core.tables.features import CLAIMS, QUALITY
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_bytes
from isotrace.formats.features.claims import (
    TIMES,
    FeatureTable,
    read_feature_table,
    write_with_cells,
)
from isotrace.formats.outputs import Writer, refuse_foreign, replace_all
from isotrace.formats.paths import (
    expand_wildcards,
    name_inputs,
    natural_key,
    prepare_folder,
    refuse_overwriting,
)
from isotrace.formats.results import REPORT, HeldResults, read_json
from isotrace.formats.spectra.registry import Source, run_name
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.loading import load_identifications
from isotrace.pipeline.identifications.times import settle_times
from isotrace.pipeline.lcms.detection import prepare_file
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.quality import Quality, judge_claims, overall_summary
from isotrace.quality.inspection import View, lcms_views, share_found
from isotrace.quality.mass import MassReference
from isotrace.quality.matching import CONFIRMED, compare_with_ids, feature_spans, same_ion
from isotrace.quality.summary import ratio, summarise
from isotrace.report.page import draw_report, judge_results

Paths = Iterable[str | PathLike[str]]

TABLE, SUMMARY = "qc.tsv", "summary.json"
COMPARED = (
    "features",
    "mass_flagged_share",
    "isotope_flagged_share",
    "low_confidence_share",
    "estimated_error_rate",
)
NO_SPECTRA = (
    "Isotope Deviance needs the spectra (--spectra), and was left out. The mass alone cannot show "
    "a wrong monoisotope, and misses about half of the wrong charges, so the error rate is too low."
)

LONGEST_RUN_MIN = 300.0
CLEAR_SHARE, CLEARLY_MORE = 0.5, 1.5
_UNITS = {"seconds": 1.0, "minutes": 60.0}


@dataclass(eq=False)
class _Entry:
    """A table, and what has been settled about it so far."""

    name: str
    source: FeatureTable
    claims: pl.DataFrame
    """`CLAIMS` and `faims_v`. `run` is always filled, with the spectra's name if there are any."""
    unit: str | None
    """Of the table's times, where the table does not settle it. They are converted in `claims`."""
    basis: str
    """What settled the unit: `table`, `setting`, `spectra` or `guess`."""
    warnings: list[str] = field(default_factory=list)

    def of_run(self, run: str, views: Sequence[View]) -> pl.DataFrame:
        """One run's claims. A FAIMS voltage that the spectra have names the feature's channel."""
        voltages = {view.channel.faims_v: view.channel.label for view in views}
        voltages.pop(None, None)
        claims = self.claims.filter(run=run)
        if voltages and len({view.channel.polarity for view in views}) == 1:
            named = pl.col("faims_v").replace_strict(voltages, default=None)
            claims = claims.with_columns(channel=pl.coalesce("channel", named))
        return claims.select(CLAIMS.names())

    def check_times(self, run: str, views: Sequence[View]) -> None:
        """Take the unit in which the features meet their peaks, unless the user has set one."""
        if self.basis not in ("table", "guess") or not views:
            return
        claims = self.of_run(run, views)
        found = share_found(views, claims)
        columns = self.source.unitless or TIMES
        guessed = 60.0 if self.unit == "seconds" else 1 / 60
        factors = (60.0, 1 / 60) if self.basis == "table" else (guessed,)
        for factor in factors if found * CLEARLY_MORE < 1 else ():
            other = share_found(views, claims.with_columns(pl.col(columns) * factor))
            if other > max(CLEAR_SHARE, CLEARLY_MORE * found):
                self.claims = self.claims.with_columns(pl.col(columns) * factor)
                self.unit, found = "minutes" if factor > 1 else "seconds", other
                if self.basis == "table":
                    self.warnings.append(
                        f"Its times fit the spectra only as {self.unit}, and were taken so, though "
                        "its format or headings say otherwise."
                    )
        if found > CLEAR_SHARE:
            self.basis = "spectra"


def check_quality(
    features: Paths,
    output: str | PathLike[str] | None = None,
    *,
    fasta: str | PathLike[str] | None = None,
    spectra: Paths = (),
    ids: Paths = (),
    settings: Settings | None = None,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Quality:
    """Judge feature tables, and if a folder is given write `qc.tsv` and `summary.json` there."""
    settings = settings or Settings()
    paths, id_paths = _name_tables(_listed(features)), expand_wildcards(_listed(ids))
    runs = _spectrum_files(_listed(spectra))
    if output is not None:
        inputs = [*paths.values(), *runs.values(), *id_paths, *([Path(fasta)] if fasta else [])]
        _prepare(Path(output), inputs)
    with reporter.step("Reading the features"):
        sources = {n: read_feature_table(p, need_times=bool(runs)) for n, p in paths.items()}
    entries = _entries(sources, list(runs), id_paths, settings)
    run_names = sorted({run for entry in entries for run in entry.claims["run"].unique()})
    named, warnings = {run: runs.get(run) for run in run_names}, _check_runs(run_names, runs)
    with reporter.step(f"Digesting {Path(fasta).name if fasta else 'the built-in proteome'}"):
        reference = load_reference(fasta, settings)
    loaded = load_identifications(id_paths, named, settings.ids) if id_paths else None

    parts: dict[str, dict[str, Quality]] = {entry.name: {} for entry in entries}
    for run in named:
        views: list[View] = []
        if run in runs:
            ready = prepare_file(runs[run], settings, workers, reporter)
            views = lcms_views(ready)
            warnings += [f"{run}: {warning}" for warning in ready.warnings]
            warnings += [f"{runs[run].name} has too few MS1 scans to be used."] * (not views)
        with reporter.step(f"Judging the features of {run}"):
            for entry in (entry for entry in entries if run in entry.claims["run"]):
                entry.check_times(run, views)
                rows = (entry.claims["run"] == run).arg_true().to_frame("row")
                claims = entry.of_run(run, views)
                found = judge_claims(rows, claims, views, reference, settings, workers)
                parts[entry.name][run] = found

    judged = {entry.name: _in_order(entry, parts[entry.name]) for entry in entries}
    if loaded:
        judged, notes = _with_ids(judged, loaded, runs, settings)
        warnings += notes
    for entry in entries:
        warnings += _entry_warnings(entry, parts[entry.name], bool(loaded) or len(entries) > 1)
    warnings = [*reference.warnings, *warnings]
    summary = _summary(entries, judged, parts, reference, settings) | {"warnings": warnings}
    checked = HeldResults({"command": "qc", "quality": summary, "warnings": warnings}, {}, settings)
    summary = summary | judge_results(checked).verdict.summary
    result = Quality(_result_table(entries, judged), summary, tuple(summary["warnings"]))
    if output is not None:
        table = pl.concat(own.with_columns(table=pl.lit(name)) for name, own in judged.items())
        manifest = {"command": "qc", "quality": summary, "warnings": warnings}
        report = draw_report(HeldResults(manifest, {"qc": table}, settings))
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        writers: dict[str, Writer] = {
            TABLE: partial(write_with_cells, result.table),
            SUMMARY: partial(write_bytes, text.encode()),
            REPORT: partial(write_bytes, report.value),
        }
        replace_all({Path(output) / name: write for name, write in writers.items()}, _is_ours)
        for warning in report.warnings:
            reporter.warn(warning)
    return result


def _listed(paths: Paths) -> list[str | PathLike[str]]:
    return [paths] if isinstance(paths, str | PathLike) else list(paths)


def _name_tables(inputs: Iterable[str | PathLike[str]]) -> dict[str, Path]:
    """Each table once, by its file name, with as many folders as tell it from the others."""
    paths = list({path.resolve(): path for path in expand_wildcards(inputs)}.values())
    if not paths:
        raise InputError("features", "no table was given", "Name at least one")
    depth, names = 0, [""] * 2
    while len(set(names)) < len(names):
        depth += 1
        names = ["/".join(path.absolute().parts[-depth:]) for path in paths]
    return dict(sorted(zip(names, paths, strict=True), key=lambda item: natural_key(item[0])))


def _spectrum_files(given: list[str | PathLike[str]]) -> dict[str, Path]:
    runs = name_inputs(given) if given else {}
    for path in runs.values():
        if path.is_dir() and not Source.at(path).has_scans:
            remedy = "Give mzML or mzXML files. For MALDI fractions, isotrace run does the check"
            raise InputError(path, "this is a folder, not an LC-MS run", remedy)
        if not path.exists():
            raise InputError(path, "there is no such file", "Check its name and folder")
    return runs


def _prepare(folder: Path, inputs: list[Path]) -> None:
    refuse_overwriting([folder / TABLE, folder / SUMMARY, folder / REPORT], inputs)
    taken = [name for name in (TABLE, REPORT) if (folder / name).exists()]
    if taken and (folder / "manifest.json").exists():
        cause = f"it holds the results of another analysis, whose {taken[0]} would be replaced"
        raise InputError(folder, cause, "Choose another folder")
    refuse_foreign((folder / name for name in (TABLE, SUMMARY, REPORT)), _is_ours)
    prepare_folder(folder)


def _is_ours(path: Path) -> bool:
    return {"isotrace", "digest", "warnings"} <= read_json(path.with_name(SUMMARY)).keys()


def _entries(
    sources: Mapping[str, FeatureTable], runs: list[str], ids: list[Path], settings: Settings
) -> list[_Entry]:
    """Without spectra, the identifications lend their names to tables that name no run."""
    nameless = {name for name, source in sources.items() if not source.claims["run"].count()}
    lent = runs
    if ids and nameless and not runs:
        lent = sorted(load_identifications(ids, None, settings.ids).table["run"].unique())
    return [
        _open_entry(name, source, lent if name in nameless else runs, settings.quality.time_unit)
        for name, source in sources.items()
    ]


def _open_entry(name: str, source: FeatureTable, runs: Sequence[str], unit: str) -> _Entry:
    """`runs` are the names of the spectra, or of other runs that the table may be of."""
    claims = source.claims.with_columns(run=_runs(name, source, runs))
    basis = "table" if not source.unitless else "guess" if unit == "auto" else "setting"
    if basis == "guess":
        latest = claims.select(pl.max_horizontal(pl.col(source.unitless).max())).item()
        unit = "minutes" if (latest or 0.0) <= LONGEST_RUN_MIN else "seconds"
    if source.unitless:
        claims = claims.with_columns(pl.col(source.unitless) * _UNITS[unit])
    warnings, written = list(source.warnings), source.claims["run"].drop_nulls().unique()
    if len(written) == 1 and _bare(written[0]).casefold() != claims["run"][0].casefold():
        warnings.append(
            f"Its run is '{written[0]}', but it was judged in the spectra of '{claims['run'][0]}'. "
            "Check that the two are the same."
        )
    return _Entry(name, source, claims, unit if source.unitless else None, basis, warnings)


def _runs(name: str, source: FeatureTable, spectra: Sequence[str]) -> pl.Series:
    """A table of one run belongs to the one spectrum file, or else to the one in its name."""
    written = source.claims["run"]
    plain = {text: _bare(text) for text in written.drop_nulls().unique()}
    by_case = {run.casefold(): run for run in spectra}
    runs = {text: by_case.get(bare.casefold(), bare) for text, bare in plain.items()}
    within = [
        run for run in spectra if re.search(rf"(?<![^\W_]){re.escape(run)}(?![^\W_])", name, re.I)
    ]
    stem = source.path.name.removesuffix(".gz").rpartition(".")[0] or source.path.name
    own = spectra[0] if len(spectra) == 1 else max(within, key=len, default=stem)
    if len(runs) <= 1 and len(spectra) == 1:
        runs = dict.fromkeys(runs, own)
    return (written.replace(runs) if runs else written).fill_null(own)


def _bare(text: str) -> str:
    name = run_name(PureWindowsPath(text).name)
    return name[:-4] if name.lower().endswith(".raw") else name or text


def _check_runs(named: Sequence[str], runs: Mapping[str, Path]) -> list[str]:
    if not runs:
        return [NO_SPECTRA]
    if named and not runs.keys() & set(named):
        raise InputError(
            "--spectra",
            f"the features are of {some_of(named)}, but the spectra are of {some_of(runs)}",
            "Name each spectrum file after its run, or give the table a column run",
        )
    warnings = []
    if bare := [run for run in named if run not in runs]:
        warnings.append(f"No spectra were given for {some_of(bare)}. {NO_SPECTRA}")
    if unused := [run for run in runs if run not in named]:
        warnings.append(f"No feature is of {some_of(unused)}, so those spectra were not used.")
    return warnings


def _in_order(entry: _Entry, parts: Mapping[str, Quality]) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"row": pl.get_index_type(), **QUALITY})
    columns = pl.concat([empty, *(part.table for part in parts.values())]).sort("row")
    return entry.claims.select(CLAIMS.names()).hstack(columns.drop("row"))


def _with_ids(
    judged: dict[str, pl.DataFrame],
    loaded: Identifications,
    runs: Mapping[str, Path],
    settings: Settings,
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    features = pl.concat(judged.values())
    spans = feature_spans(features)
    features = features.select("run", "mz", "channel").with_columns(
        charge=np.where(features["charge"].fill_null(0) < 0, -spans.charge, spans.charge),
        rt_start_s=spans.start_s,
        rt_end_s=spans.end_s,
    )
    features = features.filter(pl.col("rt_end_s").is_finite(), pl.col("mz") > 0)
    if features.is_empty():
        cause = "the features have no times, so identifications cannot be matched to them"
        raise InputError("--ids", cause, "Add a column rt_s to the features")
    bounds = features.group_by("run").agg(pl.min("rt_start_s"), pl.max("rt_end_s"))
    spans_s = {run: (max(start, 0.0), end) for run, start, end in bounds.iter_rows()}
    settled = settle_times(loaded, {run: runs.get(run) for run in spans_s}, spans_s, features)
    judged = {
        name: table.with_columns(compare_with_ids(table, settled.table, settings.quality.match_ppm))
        for name, table in judged.items()
    }
    return judged, [
        *settled.warnings,
        *(
            f"{name}: No identification confirms any of its features. Check that they are of the "
            "same run, or raise quality.match_ppm."
            for name, table in judged.items()
            if CONFIRMED not in table["ms2"]
        ),
    ]


def _entry_warnings(entry: _Entry, parts: Mapping[str, Quality], times_used: bool) -> list[str]:
    warnings = list(entry.warnings) if parts else ["It holds no features."]
    if entry.basis == "guess" and times_used and parts:
        warnings.append(
            f"Its times have no unit, and were taken as {entry.unit}. If that is wrong, set "
            "quality.time_unit."
        )
    for run, part in parts.items():
        warnings += [f"({run}) " * (len(parts) > 1) + warning for warning in part.warnings]
    return [f"{entry.name}: {warning}" for warning in warnings]


def _summary(
    entries: Sequence[_Entry],
    judged: Mapping[str, pl.DataFrame],
    parts: Mapping[str, Mapping[str, Quality]],
    reference: MassReference,
    settings: Settings,
) -> dict[str, Any]:
    tables = {
        entry.name: {
            "format": entry.source.format,
            "time_unit": entry.unit,
            "time_unit_from": entry.basis,
            **summarise(judged[entry.name], reference, settings.quality),
            "runs": {run: part.summary for run, part in parts[entry.name].items()},
        }
        for entry in entries
    }
    summary = overall_summary(pl.concat(judged.values()), reference, settings)
    summary = {"isotrace": __version__, **summary, "tables": tables}
    if len(entries) > 1:
        summary["comparison"] = [
            {"table": name, **{key: own[key] for key in COMPARED}}
            | {"shared_share": _shared_share(name, judged, settings.quality.match_ppm)}
            for name, own in tables.items()
        ]
    return summary


def _shared_share(name: str, judged: Mapping[str, pl.DataFrame], ppm: float) -> float | None:
    """Of a table's features: the share that another table has too. None if none is of its run."""
    own = judged[name]
    others = pl.concat(table for other, table in judged.items() if other != name)
    # Without spectra or a run column, each table is named a run of its own.
    unnamed = all(table["run"].n_unique() == 1 for table in judged.values())
    unnamed &= not any(table["isotope_deviance"].count() for table in judged.values())
    shared = compared = 0
    for (run,), part in own.partition_by("run", as_dict=True).items():
        if len(rivals := others if unnamed else others.filter(run=run)):
            shared += len(np.unique(same_ion(feature_spans(part), feature_spans(rivals), ppm)[0]))
            compared += len(part)
    return ratio(shared, compared)


def _result_table(entries: Sequence[_Entry], judged: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """A table's own columns stay. One under a name of ours gives way, as `input_` and its name."""
    cells, added = [], []
    for entry in entries:
        ours = judged[entry.name].drop(CLAIMS.names())
        if len(entries) > 1:
            ours = ours.insert_column(0, pl.Series("table", [entry.name] * len(ours), pl.String))
        columns, taken = [], {*ours.columns, *entry.source.cells.columns}
        for column in entry.source.cells.get_columns():
            name = column.name
            while column.name in ours.columns and name in taken:
                name = f"input_{name}"
            taken.add(name)
            columns.append(column.alias(name))
        # Tools name these differently, so each table gains those that it lacks.
        standard = ["mz", "charge", *["rt_s"] * (entry.basis != "guess")]
        for name in (name for name in standard if name not in taken):
            if (values := judged[entry.name][name]).count():
                columns.append((values if name == "charge" else values.round(6)).cast(pl.String))
        cells.append(pl.DataFrame(columns))
        added.append(ours)
    return pl.concat(cells, how="diagonal").hstack(pl.concat(added))
