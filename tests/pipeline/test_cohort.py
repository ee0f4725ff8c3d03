"""A small cohort from its cache, with every table cut into many pieces."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.scale import cohort
from isotrace.commands.run import run_analysis
from isotrace.core.tables import pieces
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.formats.tables import writer

RUNS = 6


def analyse(folder, workers):
    inputs, design = sorted(folder.glob("*.mzML")), folder / "design.tsv"
    return run_analysis(inputs, folder / "results", design=design, workers=workers)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    cohort.prepare(folder := tmp_path_factory.mktemp("cohort"), RUNS, 500, 0.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_ROWS_PER_WRITE", 128)
        patch.setattr(pieces, "CELLS_PER_PIECE", 5000)
        first = analyse(folder, 1)
        (folder / "results" / "manifest.json").unlink()
        return first, analyse(folder, 2)


def test_the_files_do_not_depend_on_the_workers(analysed):
    first, second = analysed
    assert first.manifest["files"] == second.manifest["files"]
    assert not [text for text in first.manifest["warnings"] if "report" in text]


def test_the_tables_agree_with_each_other(analysed):
    found = analysed[1].tables
    assert len(found["features"]) == sum(
        run["features"] for run in analysed[1].manifest["runs"].values()
    )
    assert_frame_equal(found["qc"].select(FEATURES.names()), found["features"])

    def cells(name):
        long = found[name].unpivot(index=MATRIX_LEADING.names(), variable_name="run")
        return long.drop_nulls("value").sort("ion", "run").select("ion", "run", intensity="value")

    assert_frame_equal(cells("matrix"), found["quantities"].select("ion", "run", "intensity"))
    factors = dict(found["samples"].select("sample", "factor").iter_rows())
    scaled = pl.col("intensity") * pl.col("run").replace_strict(factors)
    assert_frame_equal(cells("normalised"), cells("matrix").with_columns(scaled), check_exact=True)
    assert np.ptp(list(factors.values())) > 0
