"""From the matrix of runs to an answer: samples, proteins, what differs, and what to sequence."""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.tables.pieces import Table
from isotrace.core.tables.statistics import DIFFERENTIAL
from isotrace.formats.exports.target_lists import in_layout
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.across_runs import ions_of
from isotrace.pipeline.findings import Findings
from isotrace.pipeline.matrix_statistics import Rows, Statistics
from isotrace.pipeline.request import Request
from isotrace.stats.design import find_contrasts, find_replicates
from isotrace.stats.design_checks import check_design
from isotrace.stats.samples import AnyMatrix, combine_runs, sample_names
from isotrace.stats.targets import SPOTS, Ions, choose_targets
from isotrace.stats.wide import WideTable, mark_transfers, source_matrix, split_table

# How well two masses of one run agree, where the run does not say and at best.
MALDI_PPM, LEAST_PPM = 30.0, 5.0
# Each table with one column per run, and the long table and column that its values come from.
_MEASURED = {
    "matrix": ("quantities", "intensity"),
    "ratios": ("pair_ratios", "ratio"),
    "ratios_medium": ("pair_ratios", "ratio_medium"),
}


class _Wide(NamedTuple):
    leading: pl.DataFrame
    values: AnyMatrix
    cells: pl.DataFrame | None
    """The named rows of its long table, if there are identifications."""
    suffix: str


def find_answers(request: Request, findings: Findings) -> None:
    """The wide tables get one column per sample, in place of one per run."""
    runs, tables = list(findings.summaries["runs"]), findings.tables
    design = request.design.filter(pl.col("run").is_in(runs))
    testing = _can_test(request, design, findings)
    if request.design_file:
        tables["design"] = design
    if "transfers" in tables:
        tables["matrix_sources"] = source_matrix(ions_of(findings), tables["quantities"], design)
    for name in [name for name in _MEASURED if name in tables]:
        (leading, values), ratios = split_table(tables.held[name], len(runs)), name != "matrix"
        if request.design_file:
            values = combine_runs(values, runs, design, ratios=ratios)
        cells, marked = None, leading
        if request.id_files:
            table, column = _MEASURED[name]
            cells = tables[table].drop_nulls(["peptide", column])
            marked = mark_transfers(leading, cells, design)
        if request.design_file or ratios:
            # The columns of matrix.tsv are fixed, so its marks are in matrix_sources.tsv.
            shown = marked if ratios else leading
            tables[name] = WideTable(shown, sample_names(design), values)
        # In a labelled run, the rows of the matrix are channels of different samples.
        if ratios == bool(request.label):
            statistics = Statistics(design, request.settings, ratios, findings.reporter)
            wide = _Wide(marked, copy(values), cells, "_medium" * (name == "ratios_medium"))
            _work_out(statistics, wide, testing, request, findings)
    if testing:
        _list_targets(request, design, findings)


def _can_test(request: Request, design: pl.DataFrame, findings: Findings) -> bool:
    """The design was sound for all runs, but may not be for those that could be used."""
    if not request.design_file:
        return False
    compare, ratios = request.settings.compare, bool(request.label)
    before = find_replicates(request.design).conditions
    if len(design) < len(request.design):
        try:
            findings.warn(check_design(design, design["run"].to_list(), compare, ratios=ratios))
        except InputError as error:
            findings.warn([f"Nothing was tested: without the runs set aside, {error.cause}."])
            return False
    conditions = find_replicates(design).conditions
    if conditions[:1] != before[:1] and not (compare.control or compare.contrasts or ratios):
        findings.warn([f"Nothing was tested: no run of the control, {before[0]}, could be used."])
        return False
    return bool(find_contrasts(conditions, compare, ratios=ratios))


def _work_out(
    statistics: Statistics, wide: _Wide, testing: bool, request: Request, findings: Findings
) -> None:
    leading, values, cells, suffix = wide
    samples = sample_names(statistics.design)
    rows = Rows("ratios" if statistics.ratios else "ions", leading[:, 0], leading[:, 1:])
    _, agreed = statistics.normalise(rows, values)
    summary = {name: agreed[name].to_dicts() for name in ("samples", "agreement")}
    tables: dict[str, Table] = dict(agreed)
    if not (request.design_file or request.id_files):
        statistics.warnings.clear()  # The factors are only reported; no table is scaled by them.
    if request.design_file:
        tables["normalised"] = WideTable(leading, samples, values)
    if testing:
        tables["differential"] = statistics.test(rows, values)
    levels, counts = statistics.combine(rows, values)
    for name, level in levels.items():
        assert cells is not None
        groups = levels["peptides"].rows.select("peptide", protein="group")
        named = cells.select("peptide", "run", "source").join(groups, on="peptide")
        level = level._replace(rows=mark_transfers(level.rows, named, statistics.design))
        tables[name] = level.table(samples)
        if testing and len(level.rows):
            tables[f"differential_{name}"] = statistics.test_level(name, level)
    findings.tables |= {name + suffix: table for name, table in tables.items()}
    findings.summaries[f"comparison{suffix}"] = {
        **summary,
        "proteins": counts,
        "tests": statistics.tests,
    }
    findings.warn(f"Medium channel: {text}" if suffix else text for text in statistics.warnings)


def _list_targets(request: Request, design: pl.DataFrame, findings: Findings) -> None:
    tables, settings = findings.tables, request.settings
    cells, rows = tables["quantities"], ions_of(findings)
    if request.maldi:
        spots = tables.held["features"].select("run", "feature", *SPOTS)
        cells = cells.join(spots, on=["run", "feature"], how="left")
    if request.label:  # One member's identification names the other too.
        named = (
            _members(request, findings).drop_nulls("peptide").group_by("ion").agg(pl.min("peptide"))
        )
        rows = rows.update(named, on="ion")
    learned = [
        channel.get("tolerance_ppm", 0.0)
        for record in findings.summaries["runs"].values()
        for channel in record.get("channels", {}).values()
    ]
    tolerance_ppm = max(float(np.median(learned)), LEAST_PPM) if learned else MALDI_PPM
    with findings.reporter.step("Choosing targets"):
        ions = Ions(rows, cells, tolerance_ppm, design)
        found = choose_targets(
            _by_ion(request, findings), ions, settings.compare.q_value, settings.targets
        )
    findings.summaries["targets"] = found.summary
    findings.warn(found.warnings)
    tables["targets"] = found.table
    if (layout := settings.targets.layout) != "plain":
        listed = in_layout(found.table, layout)
        findings.files[f"targets_{layout}.csv"] = partial(write_table, listed)


def _by_ion(request: Request, findings: Findings) -> pl.DataFrame:
    """The tests with the `ion` of each row. A row of ratios stands for the ions of its pairs."""
    tables = findings.tables
    tests = tables["differential"].select(DIFFERENTIAL.names())
    if not request.label:
        return tests.with_columns(ion=pl.col("id").cast(pl.Int64))
    if "differential_medium" in tables:
        medium = tables["differential_medium"].select(DIFFERENTIAL.names())
        tests = pl.concat([tests, medium.with_columns(pl.col("contrast") + " (medium)")])
    return tests.join(_members(request, findings).select("id", "ion").unique(), on="id")


def _members(request: Request, findings: Findings) -> pl.DataFrame:
    """Each `ion` of a pair, with the `id` and `peptide` of its row of ratios."""
    assert request.label
    pairs = findings.tables["pair_ratios"]
    return pl.concat(
        pairs.select(pl.col("id").cast(pl.String), "peptide", ion=f"ion_{channel}")
        for channel in request.label.channels
    ).drop_nulls("ion")
