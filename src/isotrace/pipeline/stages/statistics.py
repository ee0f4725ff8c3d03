"""The stages from ions to samples, proteins, what differs, and what to sequence next."""

from copy import copy
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.core.tables.pieces import Table, whole
from isotrace.core.tables.statistics import DIFFERENTIAL, UNKNOWN_COUNTS
from isotrace.formats.exports.target_lists import in_layout
from isotrace.pipeline.matrix_statistics import Rows, Statistics
from isotrace.pipeline.study import BySample, Study, Work
from isotrace.stats.design import find_contrasts, find_replicates
from isotrace.stats.design_checks import check_design
from isotrace.stats.samples import (
    AnyMatrix,
    SparseMatrix,
    combine_runs,
    sample_names,
    without_cells,
)
from isotrace.stats.targets import SPOTS, Ions, choose_targets
from isotrace.stats.unknown import unknown_ratios
from isotrace.stats.wide import WideTable, mark_transfers, source_matrix, split_table

# How well two masses of one run agree, where the run does not say and at best.
MALDI_PPM, LEAST_PPM = 30.0, 5.0
_RATIO_OF = {"ratios": "ratio", "ratios_medium": "ratio_medium"}
_OF_CELLS = ("ion", "id", "run", "peptide", "source", "extracted", "intensity", *_RATIO_OF.values())


def by_sample(study: Study, work: Work) -> Outcome[dict[str, BySample]]:
    """`matrix`, and any tables of ratios. Peaks that are cut have no part in them."""
    ions, runs, design, coverage = study.ions, study.runs, study.design, study.coverage
    quantities = _whole(study.quantities)
    tables: dict[str, Table] = {} if study.planned is None else {"design": design}
    if ions.transfers is not None:
        tables["matrix_sources"] = source_matrix(ions.rows, quantities, design)

    def combine(
        name: str, leading: pl.DataFrame, values: AnyMatrix, long: pl.DataFrame
    ) -> BySample:
        ratios, cells, marked, unknown = name in _RATIO_OF, None, leading, None
        if study.planned is not None:
            values = combine_runs(values, runs, design, ratios=ratios)
        if coverage:
            unknown = unknown_ratios(coverage.unknown, long, values) if ratios else coverage.unknown
            if coverage.fractionated and not ratios:  # A part of a sum would pass for less.
                values = without_cells(values, unknown)
        if study.identifications:
            cells = _whole(long).drop_nulls(["peptide", _RATIO_OF.get(name, "intensity")])
            marked = mark_transfers(leading, cells, design)
        # The columns of matrix.tsv are fixed, so its marks are in matrix_sources.tsv.
        tables[name] = WideTable(marked if ratios else leading, sample_names(design), values)
        return BySample(marked, values, cells, unknown)

    intensities = SparseMatrix.of_quantities(quantities, len(ions.rows), runs)
    found = {"matrix": combine("matrix", ions.rows, intensities, quantities)}
    for name in _RATIO_OF:
        if study.ratios and (by_run := getattr(study.ratios, name)) is not None:
            found[name] = combine(name, *split_table(by_run, len(runs)), study.ratios.pair_ratios)
    return Outcome(found, tables=tables)


def compare(study: Study, work: Work) -> Outcome[None]:
    testing, warnings = _can_test(study)
    summary: dict[str, Any] = {}
    tables: dict[str, Table] = {}
    # In a labelled run, the rows of the matrix are channels of different samples.
    for name in (name for name in study.samples if (name in _RATIO_OF) == bool(study.label)):
        suffix, lead = ("_medium", "Medium channel: ") if name == "ratios_medium" else ("", "")
        found = _compare(study, study.samples[name], testing, work)
        summary[f"comparison{suffix}"] = found.summary
        tables |= {table + suffix: content for table, content in found.tables.items()}
        warnings += [lead + text for text in found.warnings]
    return Outcome(None, summary, warnings, tables)


def list_targets(study: Study, work: Work) -> Outcome[None]:
    cells, rows, settings = study.quantities, study.ions.rows, study.settings
    if study.maldi:
        spots = study.features.select("run", "feature", *SPOTS)
        cells = cells.join(spots, on=["run", "feature"], how="left")
    if study.label:  # One member's identification names the other too.
        named = _members(study).drop_nulls("peptide").group_by("ion").agg(pl.min("peptide"))
        rows = rows.update(named, on="ion")
    learned = [
        channel.get("tolerance_ppm", 0.0)
        for record in study.summary["runs"].values()
        for channel in record.get("channels", {}).values()
    ]
    tolerance_ppm = max(float(np.median(learned)), LEAST_PPM) if learned else MALDI_PPM
    ions = Ions(rows, cells, tolerance_ppm, study.design)
    found = choose_targets(_tests_by_ion(study), ions, settings.compare.q_value, settings.targets)
    tables = {"targets": found.table}
    if (layout := settings.targets.layout) != "plain":
        tables[f"targets_{layout}"] = in_layout(found.table, layout)
    return Outcome(None, {"targets": found.summary}, found.warnings, tables)


def _whole(cells: pl.DataFrame) -> pl.DataFrame:
    """Those that are not cut. A cohort's cells are many, so only what is needed is copied."""
    if "cut" not in cells.columns or not cells["cut"].any():
        return cells
    return cells.select(name for name in _OF_CELLS if name in cells.columns).filter(~cells["cut"])


def _can_test(study: Study) -> tuple[bool, list[str]]:
    """The design was sound for all runs, but may not be for those that could be used."""
    if study.planned is None:
        return False, []
    design, settings, ratios, warnings = study.design, study.settings.compare, bool(study.label), []
    if len(design) < len(study.planned):
        try:
            warnings = check_design(design, design["run"].to_list(), settings, ratios=ratios)
        except InputError as error:
            return False, [f"Nothing was tested: without the runs set aside, {error.cause}."]
    before, conditions = (find_replicates(one).conditions for one in (study.planned, design))
    if conditions[:1] != before[:1] and not (settings.control or settings.contrasts or ratios):
        lost = f"Nothing was tested: no run of the control, {before[0]}, could be used."
        return False, [*warnings, lost]
    return bool(find_contrasts(conditions, settings, ratios=ratios)), warnings


def _compare(study: Study, table: BySample, testing: bool, work: Work) -> Outcome[None]:
    (leading, values, cells, unknown), samples = table, sample_names(study.design)
    values = copy(values)  # They are scaled in place.
    statistics = Statistics(study.design, study.settings, bool(study.label), work.reporter)
    rows = Rows("ratios" if statistics.ratios else "ions", leading[:, 0], leading[:, 1:])
    rows = rows._replace(unknown=unknown)
    _, agreed = statistics.normalise(rows, values)
    summary = {name: agreed[name].to_dicts() for name in ("samples", "agreement")}
    tables: dict[str, Table] = dict(agreed)
    if study.planned is not None:
        tables["normalised"] = WideTable(leading, samples, values)
    elif not study.identifications:
        statistics.warnings.clear()  # The factors are only reported; no table is scaled by them.
    if testing:
        tables["differential"] = statistics.test(rows, values)
    levels, counts = statistics.combine(rows, values)
    for name, level in levels.items():
        assert cells is not None
        groups = levels["peptides"].rows.select("peptide", protein="group")
        named = cells.select("peptide", "run", "source").join(groups, on="peptide")
        level = level._replace(rows=mark_transfers(level.rows, named, study.design))
        tables[name] = level.table(samples)
        if testing and len(level.rows):
            tables[f"differential_{name}"] = statistics.test_level(name, level)
    figures = {**summary, "proteins": counts, "tests": statistics.tests}
    return Outcome(None, figures, statistics.warnings, tables)


def _tests_by_ion(study: Study) -> pl.DataFrame:
    """The tests with the `ion` of each row. A row of ratios stands for the ions of its pairs."""
    columns = [*DIFFERENTIAL, *(UNKNOWN_COUNTS if study.coverage else ())]
    tests = whole(study.tables["differential"]).select(columns)
    if not study.label:
        return tests.with_columns(ion=pl.col("id").cast(pl.Int64))
    if "differential_medium" in study.tables:
        medium = whole(study.tables["differential_medium"]).select(columns)
        tests = pl.concat([tests, medium.with_columns(pl.col("contrast") + " (medium)")])
    return tests.join(_members(study).select("id", "ion").unique(), on="id")


def _members(study: Study) -> pl.DataFrame:
    """Each `ion` of a pair, with the `id` and `peptide` of its row of ratios."""
    assert study.label and study.ratios
    pairs = study.ratios.pair_ratios
    return pl.concat(
        pairs.select(pl.col("id").cast(pl.String), "peptide", ion=f"ion_{channel}")
        for channel in study.label.channels
    ).drop_nulls("ion")
