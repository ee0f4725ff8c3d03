"""The Study of a result folder: what the stages knew across runs, and the tables do not show.

It is stored exactly, so the study can be advanced again from the vote or from `tabulate`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.tables.ions import IDENTIFICATIONS, QUANTITIES
from isotrace.core.tables.pieces import Table, conform
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_bytes
from isotrace.formats.outputs import Writer
from isotrace.formats.results import FORMAT_VERSION, REPORT, STUDY, OnDisk, Results, StoredTables
from isotrace.formats.settings_file import flatten, load_settings
from isotrace.match.align.scales import Scales
from isotrace.match.ions.linking import UNNAMED, Matched
from isotrace.match.names.identified import Identified
from isotrace.match.names.transfer import Assignments
from isotrace.match.tabulate import Ions
from isotrace.pipeline.given_tables import GivenTables
from isotrace.pipeline.store.archive import Archive, write_archive
from isotrace.pipeline.store.folder import table_writers, write_results
from isotrace.pipeline.study import Paired, SpectrumMatches, Study

_ON_FEATURE = ["run", "feature"]


def study_writers(study: Study) -> dict[str, Writer]:
    """For each file that is final so far."""
    writers = table_writers(study.tables)
    if study.has("ions"):
        writers[STUDY] = partial(_write_study, study)
    if study.has("report"):
        writers[REPORT] = partial(write_bytes, study.report)
    return writers


def save_study(
    study: Study,
    folder: Path,
    writers: Mapping[str, Writer],
    inputs: Iterable[Path],
    workers: int | None,
) -> dict[str, Any]:
    """Replace the folder's results with those of a finished study, and return their manifest."""
    versions = {"format_version": FORMAT_VERSION, "isotrace_version": __version__}
    manifest = {**versions, **study.summary, "warnings": list(study.warnings)}
    return write_results(folder, writers, study.settings, manifest, inputs, workers)


def with_seniority(study: Study, earlier: Mapping[str, Any]) -> Study:
    """The runs of the folder's `earlier` manifest come first, so that its ions keep their keys."""
    runs = earlier.get("seniority") or earlier.get("runs")
    known = runs if isinstance(runs, list | dict) else ()
    return replace(study, earlier_runs=[run for run in known if isinstance(run, str)])


def _write_study(study: Study, path: Path) -> None:
    record = {
        "settings": flatten(study.settings.model_dump()),
        "runs": study.runs,
        "channels": study.scales.channels,
        "identifications": bool(study.identifications),
    }
    tables = {
        "scales": study.scales.table(),
        "ions": study.ions.rows.with_columns(study.ions.keys),
        "lone": study.paired.lone if study.paired else None,
        "given": study.given.peaks if study.given else None,
    }
    if study.has("assignments"):  # Otherwise the links are the ions.
        tables |= {
            "links": study.links.ions,
            "linked_features": study.links.quantities.select("ion", *_ON_FEATURE),
            "spectrum_matches": study.identified.identifications,
            "identified_cells": study.identified.cells,
            "candidates": study.assignments.candidates,
            "own_peaks": study.assignments.own_peaks,
        }
    present = {name: table for name, table in tables.items() if table is not None}
    write_archive(path, record, present, "zstd")


def read_scales(tables: StoredTables) -> Scales:
    stored = Archive(tables.file(STUDY))
    return Scales.from_table(stored["scales"], stored.record["channels"])


def read_study(results: Results, tables: StoredTables) -> Study:
    """The features stay on disk."""
    stored, scales = Archive(tables.file(STUDY)), read_scales(tables)
    record, rows = stored.record, stored["ions"]
    runs, settings = record["runs"], load_settings(None, record["settings"])
    given = GivenTables(runs, stored["given"]) if "given" in stored else None
    features = given.features if given else OnDisk(tables, "features")
    pairs = given.pairs if given else tables.get("pairs")
    ions = Ions(
        rows.drop("key"),
        tables["quantities"],
        results.manifest["seniority"],
        tables.get("identifications"),
        tables.get("transfers"),
        rows["key"],
    )
    links, linked = ions.rows, conform(ions.quantities, QUANTITIES)
    named: dict[str, Any] = {}
    if "links" in stored:
        links, linked = stored["links"], _with_measurements(stored["linked_features"], features)
        matches, ties = stored["spectrum_matches"], results.manifest["ties"]
        named["identified"] = Identified(matches, stored["identified_cells"], {}, ties, [])
        named["assignments"] = Assignments(
            settings.transfer.method, stored["candidates"], stored.get("own_peaks")
        )
        if record["identifications"]:
            named["identifications"] = SpectrumMatches(conform(matches, IDENTIFICATIONS))
    matching, alignments = results.manifest["matching"], dict(scales.alignments)
    return Study(
        settings,
        runs,
        results.design,
        planned=tables.get("design"),
        maldi=results.maldi,
        given=given,
        earlier_runs=ions.seniority,
        features=features,
        paired=None if pairs is None else Paired(pairs, stored.get("lone")),
        links=Matched(linked, links, runs, matching, [], alignments, scales.channels),
        ions=ions,
        summary=results.manifest,
        **named,
    )


def _with_measurements(linked: pl.DataFrame, features: Table) -> pl.DataFrame:
    own = features.select(*(name for name in QUANTITIES if name not in ("ion", *UNNAMED)))
    table = linked.join(own, on=_ON_FEATURE, how="left", maintain_order="left")
    constants = {name: pl.lit(value) for name, value in UNNAMED.items()}
    return conform(table.with_columns(**constants), QUANTITIES)
