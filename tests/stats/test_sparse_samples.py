"""A sparse matrix must give what the dense one gives, without ever becoming dense."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from isotrace.core.settings import CompareSettings
from isotrace.core.tables.pieces import whole
from isotrace.core.tables.statistics import DESIGN
from isotrace.stats import samples
from isotrace.stats.agreement import agreement
from isotrace.stats.design import Contrast, ReplicateLogs, find_replicates
from isotrace.stats.differential import compare_matrix
from isotrace.stats.linear_model import fit_block, fit_rows, make_model
from isotrace.stats.normalisation import normalise
from isotrace.stats.samples import SparseMatrix, combine_runs, sample_names, take_cells
from isotrace.stats.wide import WideTable, split_table

LAYOUTS = {
    "plain": {},
    "batches": {"batch": lambda run: f"b{run // 8}"},
    "pairs": {"pair": lambda run: f"p{run // 2}"},
    "repeats": {"replicate": lambda run: f"r{run // 6}"},
    "fractions": {
        "sample": lambda run: f"s{run % 6}",
        "replicate": lambda run: f"s{run % 6}",
        "fraction": lambda run: run // 12,
    },
    "three conditions": {"condition": lambda run: "abc"[run % 3]},
}


def design_of(runs, layout="plain"):
    usual = dict.fromkeys(("run", "sample", "replicate"), lambda run: f"s{run}")
    columns = usual | {"condition": lambda run: "ab"[run % 2]} | LAYOUTS[layout]
    rows = [{name: cell(run) for name, cell in columns.items()} for run in range(runs)]
    return pl.DataFrame(rows, DESIGN)


def patchy(rows, runs, seed):
    """From complete rows to single values and none, with some cells that hold 0."""
    rng = np.random.default_rng(seed)
    values = rng.lognormal(rng.normal(0, 1, (rows, 1)) + rng.normal(0, 0.3, runs), 0.3)
    values[rng.random(values.shape) < 0.002] = 0
    values[rng.random(values.shape) > 1.2 * rng.random((rows, 1)) ** 3] = np.nan
    return values


def sparse_of(values):
    rows, columns = np.nonzero(~np.isnan(values))
    return SparseMatrix(rows, columns, values[rows, columns], values.shape)


def tables_of(values, design, settings, ratios):
    values = combine_runs(values, design["run"].to_list(), design, ratios=ratios)
    scaling = normalise(values, sample_names(design), settings, ratios=ratios)
    values *= scaling.factors
    agreed = agreement(values, design)
    tests = compare_matrix(range(len(values)), values, design, settings, ratios=ratios).table
    scaled = WideTable(pl.DataFrame({"row": range(len(values))}), sample_names(design), values)
    return scaling.table, agreed.samples, agreed.conditions, agreed.pairs, tests, whole(scaled)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("ratios", [False, True])
def test_sparse_and_dense_give_the_same_tables(layout, ratios, monkeypatch):
    design, values = design_of(24, layout), patchy(500, 24, len(layout))
    sparse = sparse_of(values)
    expected = tables_of(values, design, CompareSettings(), ratios)
    monkeypatch.setattr(samples, "CELLS_PER_BLOCK", 2000)
    for found, table in zip(
        tables_of(sparse, design, CompareSettings(), ratios), expected, strict=True
    ):
        assert_frame_equal(found, table, check_exact=True)
    assert {"tested", "absent"} < set(expected[4]["status"])


@pytest.mark.parametrize("layout", ["plain", "batches", "pairs", "repeats"])
@pytest.mark.parametrize("compared", [(0,), (1, 0)])
def test_rows_with_one_value_get_the_fit_of_any_other(layout, compared):
    replicates = find_replicates(design_of(24, layout))
    logs = ReplicateLogs(sparse_of(patchy(400, 24, 1)), replicates)
    model = make_model(replicates, Contrast("", compared), (0, 1))
    model.weights[:] = np.linspace(0.5, 2, len(model.units))
    counts = logs.counts(model.units)
    assert (counts == 1).sum() > 20
    rows = np.flatnonzero(counts)
    expected = fit_block(logs.take(rows, model.units), model)[0]
    for found, part in zip(fit_rows(logs, model), expected, strict=True):
        np.testing.assert_allclose(found[rows], part, atol=1e-12)


def test_a_wide_table_shows_every_cell_that_was_given():
    values, runs = patchy(300, 5, 2), ["^a.*$", "*", "c", "d", "e"]
    values[0, 0] = 0
    ion, run = np.nonzero(~np.isnan(values))
    cells = {"ion": ion, "run": [runs[place] for place in run], "intensity": values[ion, run]}
    sparse = SparseMatrix.of_quantities(pl.DataFrame(cells).reverse(), len(values), runs)
    table = whole(WideTable(pl.DataFrame({"ion": range(len(values))}), runs, sparse))
    assert table.columns == ["ion", *runs]
    assert table.get_column("*").null_count() == np.isnan(values[:, 1]).sum()
    np.testing.assert_array_equal(split_table(table, len(runs))[1], values)
    some = np.array([7, 0, 299])
    np.testing.assert_array_equal(take_cells(sparse, some, [4, 1]), values[some][:, [4, 1]])


def test_a_cohort_is_never_made_dense():
    runs, common, own = 200, 200, 500
    rng, size = np.random.default_rng(0), common + runs * own
    rows = np.r_[np.tile(np.arange(common), runs), np.arange(common, size)]
    columns = np.r_[np.repeat(np.arange(runs), common), np.repeat(np.arange(runs), own)]
    values = SparseMatrix(rows, columns, rng.lognormal(14, 0.3, len(rows)), (size, runs))
    design, settings = design_of(runs), CompareSettings()
    tracemalloc.start()
    try:
        values *= normalise(values, sample_names(design), settings).factors
        agreement(values, design)
        tests = compare_matrix(pl.int_range(size, eager=True), values, design, settings).table
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert tests["p_value"].count() == common
    assert peak_bytes < 8 * size * runs / 4
