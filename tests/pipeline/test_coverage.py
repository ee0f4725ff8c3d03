"""Runs of unequal ranges, from their spectra to the tests, and to `compare` on their tables."""

import re
import shutil

import numpy as np
import polars as pl
import pytest
from drawn_runs import PEPTIDES, Ion, draw_run

import isotrace
from isotrace.commands.compare import compare_file
from isotrace.commands.run import run_analysis
from isotrace.core.settings import Settings
from isotrace.formats.spectra.mzml_writer import write_mzml
from pipeline import tiny

COUNT, END_S, SHIFT = 90, 140.0, 8.014199
IONS = [
    Ion(PEPTIDES[0], 2, 20 + 2.2 * k, 1e7 * (1 + k % 7) ** 2, 6.0, 450 + (k * 37 % COUNT) * 13.37)
    for k in range(COUNT)
]


def analyse(folder, ions, settings):
    """The runs of condition `b` end early."""
    for seed, run in enumerate(tiny.RUNS):
        rng = np.random.default_rng(seed)
        own = [ion._replace(area=ion.area * rng.uniform(0.9, 1.1)) for ion in ions]
        times = np.arange(0, END_S if run[0] == "b" else 240.0)
        write_mzml(draw_run(own, times=times, noise=0.03, ppm=1, seed=seed), folder / f"{run}.mzML")
    design = tiny.write_design(folder / "design.tsv", {run: run[0] for run in tiny.RUNS})
    runs = sorted(folder.glob("*.mzML"))
    run_analysis(runs, folder / "out", design=design, settings=settings, workers=1)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("short"), IONS, Settings())


def assert_late_rows_are_unknown(tests):
    assert set(tests.filter(pl.col("rt_s").cast(float) > END_S - 4)["status"]) == {"not_measured"}
    assert not tests["status"].str.starts_with("only_in").any()
    assert tests["log2_fold_change"].abs().max() < 0.7


def test_an_early_end_makes_no_targets(folder):
    results = isotrace.open(folder / "out")
    assert_late_rows_are_unknown(results.tables["differential"])
    assert "only_in_control" not in results.tables["targets"]["status"]
    assert set(results.quantities.filter("cut")["run"]) == {"b1", "b2"}
    assert sum("an early end in b1, b2" in text for text in results.manifest["warnings"]) == 1


@pytest.mark.parametrize("name", ["matrix.tsv", "normalised.tsv"])
def test_compare_knows_the_ranges_from_the_folder(folder, name):
    found = compare_file(folder / "out" / name, folder / "design.tsv")
    own = isotrace.open(folder / "out").tables["differential"]
    assert found.differential["status"].equals(own["status"])
    assert any("an early end in b1, b2" in text for text in found.summary["warnings"])


def test_compare_infers_them_for_a_matrix_that_was_moved(folder, tmp_path):
    found = compare_file(shutil.copy(folder / "out/matrix.tsv", tmp_path), folder / "design.tsv")
    assert_late_rows_are_unknown(found.differential)
    assert any("time or m/z in b1, b2" in text for text in found.summary["warnings"])


def test_a_gap_in_one_run_draws_one_warning(tmp_path):
    for seed, run in enumerate(tiny.RUNS):
        times = np.arange(0, 240.0)
        times = times[(abs(times - 120) > 40) | (run != "b1")]
        write_mzml(draw_run(IONS, times=times, noise=0.03, seed=seed), tmp_path / f"{run}.mzML")
    run_analysis(sorted(tmp_path.glob("*.mzML")), tmp_path / "out", workers=1)
    warnings = isotrace.open(tmp_path / "out").manifest["warnings"]
    (told,) = (text for text in warnings if re.search("gap|no MS1|lacks|against the", text))
    assert "a gap without spectra in b1 (between 79 s and 161 s)" in told


def test_msstats_gets_no_cut_peak(folder, tmp_path):
    (path,) = isotrace.export_results(folder / "out", "msstats", tmp_path)
    whole = isotrace.open(folder / "out").quantities.filter(~pl.col("cut"))
    assert pl.read_csv(path, null_values="NA")["Intensity"].count() == len(whole)


def test_pairs_beyond_the_end_are_unknown_and_cut_ones_give_no_ratio(tmp_path):
    heavy = [ion._replace(at_mz=ion.mz + SHIFT / 2) for ion in IONS]
    analyse(tmp_path, IONS + heavy, Settings(pairs={"label": "silac"}))
    tables = isotrace.open(tmp_path / "out").tables
    cut = tables["pair_ratios"].filter("cut", run="b1").drop_nulls("ratio")
    assert len(cut) and tables["ratios"].join(cut, on="id", how="semi")["b1"].count() == 0
    assert_late_rows_are_unknown(tables["differential"].filter(contrast="b vs a"))
    again = compare_file(tmp_path / "out/ratios.tsv", tmp_path / "design.tsv")
    assert again.differential["status"].equals(tables["differential"]["status"])
