"""Simulated spectra, written as files and analysed as a user would."""

import json
import shutil
import sys

import numpy as np
import polars as pl
import pytest
from pyteomics import mass

from isotrace.cli.main import main
from isotrace.commands import demo
from isotrace.commands.run import run_analysis
from isotrace.core.run import Run
from isotrace.core.settings import PeakSettings, SeriesSettings, Settings
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.formats.design import plain_design
from isotrace.formats.settings_file import load_settings
from isotrace.formats.spectra.ascii import write_ascii_spectrum
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.pipeline.runner import advance
from isotrace.pipeline.store.folder import table_writers, write_results
from isotrace.pipeline.study import Study
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi
from isotrace.simulate.truth import find_peptides, trace_features

SMALL = demo.MALDI_DEMO.model_copy(
    update={"replicates": 2, "primaries": 1, "peptides_per_primary": 150, "failure_spot": 25}
)
SETTINGS = demo.settings_for(SMALL)
TABLES = ("features", "quantities", "matrix", "fractions", "fraction_peaks", "discarded")


@pytest.fixture(scope="module")
def experiment():
    return simulate_maldi(SMALL)


@pytest.fixture(scope="module")
def folders(experiment, tmp_path_factory):
    return demo.write_series(experiment, tmp_path_factory.mktemp("series"), suffix=".txt")


@pytest.fixture(scope="module")
def results(folders):
    folder = folders[0].parent / "results"
    return folder, run_analysis(folders, folder, SETTINGS, workers=2)


@pytest.fixture
def isotrace(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["isotrace", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return call


@pytest.fixture
def few(folders, tmp_path):
    """The first twelve fractions of a sample, free to be damaged."""
    (tmp_path / "few").mkdir()
    for number in range(1, 13):
        shutil.copy(folders[1] / f"fraction_{number}.txt", tmp_path / "few")
    return tmp_path / "few"


def test_the_simulator_puts_peptides_where_their_sequences_say(experiment):
    sample = experiment.samples[1]
    peptide = (
        experiment.truth.filter(run=sample.name, kind="peptide").sort("amount").row(-1, named=True)
    )
    sequence = peptide["peptide"]
    expected = mass.calculate_mass(sequence=sequence, charge=1) + 57.021464 * sequence.count("C")
    assert peptide["mz"] == pytest.approx(expected, abs=1e-3)
    spectra = [sample.spectrum(spot) for spot in range(SMALL.spots)]
    heights = [counts[abs(mz - expected) < 0.15].max() for mz, counts in spectra]
    assert sample.spots["rt_s"][int(np.argmax(heights))] == pytest.approx(peptide["rt_s"], abs=15)
    assert np.array_equal(simulate_maldi(SMALL).samples[1].spectrum(7)[1], spectra[7][1])


def test_detectable_peptides_are_assembled_once_each(experiment, results):
    features = results[1].features
    peptides = find_peptides(features, experiment.truth)
    assert len(peptides) > 200
    assert (peptides["features"] == 1).mean() > 0.9
    assert trace_features(features, experiment.truth)["ion"].is_null().mean() < 0.02
    assert results[1].manifest["matching"]["complete_ions"] > 0.4 * len(features)


def test_the_failed_spots_are_flagged(experiment, results):
    failed = pl.concat([sample.spots["failed"] for sample in experiment.samples])
    assert results[1].series["fractions"]["ill_calibrated"].to_list() == failed.to_list()
    assert failed.sum() == 24


def test_the_published_method_runs_every_step(experiment, folders, tmp_path, isotrace):
    arguments = ("--preset", "cofradic", "--method", "published", "--set", "series.primaries=1")
    assert isotrace("run", *folders, "-o", tmp_path, *arguments)[0] == 0
    features = pl.read_parquet(tmp_path / "features.parquet")
    peptides = find_peptides(features, experiment.truth).filter(pl.col("amount") > 2e4)
    assert (peptides["features"] == 1).mean() > 0.7
    fractions = pl.read_parquet(tmp_path / "fractions.parquet").filter(run="replicate_2")
    assert fractions["calibration"].unique().to_list() == ["file"]
    assert fractions["weight"].sum() == pytest.approx(1)


def test_saved_settings_give_the_same_bytes_in_any_order(folders, results, tmp_path, isotrace):
    config = results[0] / "settings.toml"
    code, _ = isotrace("run", *folders[::-1], "-o", tmp_path, "--config", config, "--workers", 1)
    assert code == 0
    for name in [f"{table}.{kind}" for table in TABLES for kind in ("tsv", "parquet")]:
        assert (tmp_path / name).read_bytes() == (results[0] / name).read_bytes(), name


def test_bad_spectra_are_named_and_keep_their_place(few, tmp_path, isotrace):
    (few / "fraction_3.txt").write_text("")
    (few / "fraction_5.txt").write_text("".join(f"{800 + n / 20} 7\n" for n in range(9000)))
    (few / "fraction_7.txt").write_bytes(bytes(range(256)) * 50)
    (few / "fraction_9.txt").unlink()
    code, said = isotrace("run", few, "-o", tmp_path / "out", "--fraction-s", 10)
    assert code == 3
    assert all(f"fraction_{number}" in said for number in (3, 5, 7))
    fractions = pl.read_parquet(tmp_path / "out" / "fractions.parquet")
    assert fractions.drop_nulls("problem")["fraction"].to_list() == [3, 5, 7, 9]
    assert fractions.filter(spectrum="fraction_12")["rt_s"].item() == 115


def test_a_spot_of_noise_is_a_missing_fraction(few, tmp_path, isotrace):
    mz = np.loadtxt(few / "fraction_8.txt")[:, 0]
    noise = np.random.default_rng(0).normal(50, 5, len(mz))
    write_ascii_spectrum(mz, noise, few / "fraction_8.txt")
    code, said = isotrace("run", few, "-o", tmp_path / "out")
    assert (code, "fraction_8: the spot seems to have failed" in said) == (3, True)
    fractions = pl.read_parquet(tmp_path / "out" / "fractions.parquet")
    assert fractions.drop_nulls("problem")["fraction"].to_list() == [8]


def test_names_that_count_in_twos_are_pointed_out(few, tmp_path, isotrace):
    assert "in steps of" not in isotrace("run", few, "-o", tmp_path / "out")[1]
    for number in range(1, 13, 2):
        (few / f"fraction_{number}.txt").unlink()
    assert "in steps of 2" in isotrace("run", few, "-o", tmp_path / "out")[1]


def test_samples_that_do_not_link_raise_the_question_of_calibration(results):
    features, runs = results[1].features, list(results[1].manifest["runs"])
    apart = features.with_columns(mz=pl.col("mz") * (1 + 3e-4 * (pl.col("run") == runs[0])))
    for table, expected in ((features, False), (apart, True)):
        study = Study(Settings(), runs, plain_design(runs), maldi=True, features=table)
        warnings = advance(study, "align", "align").warnings
        assert any("--standards" in text for text in warnings) == expected


def test_what_is_assumed_is_said(few, tmp_path, isotrace):
    shutil.copy(few / "fraction_11.txt", few / "fraction_12.txt")
    code, said = isotrace("run", few, "-o", tmp_path / "out", "--max-charge", 3)
    assert code == 0
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    for texts, recorded in (
        (("No times were given", "No standards were given"), manifest["verdict"]["notes"]),
        (("counted twice", "max_charge"), manifest["warnings"]),
    ):
        assert all(said.count(text) == " ".join(recorded).count(text) == 1 for text in texts)


def test_flags_overrule_the_file_which_overrules_the_preset(few, tmp_path, isotrace):
    config = tmp_path / "mine.toml"
    config.write_text("[series]\nfraction_s = 5\nstart_s = 100\n")
    arguments = ("--preset", "cofradic", "--config", config, "--fraction-s", 2)
    _, said = isotrace(
        "run", few, "-o", tmp_path / "out", *arguments, "--standards", "1111.1,2222.2"
    )
    series = load_settings(tmp_path / "out" / "settings.toml").series
    assert (series.fraction_s, series.start_s, series.secondaries) == (2, 100, 48)
    assert "The standards (m/z 1111.10, 2222.20) were not found" in said


def test_optical_density_weighs_the_fractions(few, tmp_path, isotrace):
    table = tmp_path / "od.csv"
    table.write_text("Fraction;OD 214\n" + "".join(f"{n};0,{n:02}\n" for n in range(1, 13)))
    assert isotrace("run", few, "-o", tmp_path / "out", "--weights", table)[0] == 0
    peaks, features = (
        pl.read_parquet(tmp_path / "out" / f"{name}.parquet")
        for name in ("fraction_peaks", "features")
    )
    terms = pl.col("intensity_tic") * pl.col("fraction") / 6.5
    expected = peaks.drop_nulls("feature").group_by("feature").agg(terms.sum()).sort("feature")
    assert len(features) > 5
    assert features["intensity"].to_list() == pytest.approx(expected["intensity_tic"].to_list())
    table.write_text("fraction,od\n1,0.5\n")
    code, said = isotrace("run", few, "-o", tmp_path / "out", "--weights", table)
    assert (code, "no density for fraction_2" in said) == (2, True)


def test_inputs_of_the_wrong_kind_are_explained(few, tmp_path, isotrace):
    for name in ("runs", "sample.d", "empty"):
        (tmp_path / name).mkdir()
    scans = [(np.array([500.0, 600.0]), np.array([1.0, 2.0]))] * 5
    write_mzml(Run.from_scans("a", np.arange(5.0), scans), tmp_path / "runs" / "a.mzML")
    for inputs, message in (
        ([few, tmp_path / "runs" / "a.mzML"], "only files or only folders"),
        ([tmp_path / "runs"], "holds LC-MS runs"),
        ([tmp_path / "sample.d"], "msconvert"),
        ([tmp_path / "empty"], "holds no spectra"),
        ([few / "*.txt"], "give the folder that holds them"),
        ([few, "--standards", "1046,54"], "decimal points"),
        ([few, "--order", "snake"], "serpentine_rows"),
        ([few, "--set", "series.primaries=2", "--set", "series.secondaries=4"], "12 fractions"),
    ):
        code, said = isotrace("run", *inputs, "-o", tmp_path / "out")
        assert (code, message in said) == (2, True), said
    assert not (tmp_path / "out" / "manifest.json").exists()


def test_an_order_table_is_never_overwritten(few, tmp_path, isotrace):
    table = tmp_path / "fractions.tsv"
    table.write_text("fraction_1\nfraction_2\n")
    code, said = isotrace("run", few, "-o", tmp_path, "--order", table)
    assert (code, "would be overwritten" in said) == (2, True)


def test_the_maldi_demo_runs_and_its_tables_do_not_outlive_it(tmp_path, isotrace, monkeypatch):
    monkeypatch.setattr(demo, "MALDI_DEMO", SMALL.model_copy(update={"replicates": 1}))
    code, said = isotrace("demo", "--kind", "maldi", "-o", tmp_path)
    assert (code, "Ill calibrated" in said) == (0, True)
    assert len(pl.read_csv(tmp_path / "fractions.tsv", separator="\t")) == SMALL.spots
    write_results(
        tmp_path, table_writers({"features": pl.DataFrame({"mz": [1.0]})}), Settings(), {}
    )
    assert not (tmp_path / "fractions.tsv").exists()


def test_the_mixture_of_table_1_is_found_on_every_spot():
    simulation = MaldiSimulation(mixture="cytochrome", primaries=1, replicates=1, failure_spot=None)
    sample = simulate_maldi(simulation).samples[0]
    listed = np.array([778.44, 963.52, 1167.61, 1433.78, 1455.66, 1583.75, 2008.94, 2137.03])
    counts = []
    for spot in range(24):
        found = find_peaks(*sample.spectrum(spot), PeakSettings()).columns
        distance = abs(found["mz"][:, None] - listed - 1.007)
        assert (distance.min(axis=0) < 0.1).all()
        counts.append([found[n][distance.argmin(axis=0)] for n in ("intensity", "intensity_tic")])
    before, after = np.std(counts, axis=0) / np.mean(counts, axis=0)
    assert (after < before).all()


@pytest.mark.parametrize("bend", [lambda x: 1 + 0 * x, lambda x: -x, lambda x: 4 * x * (1 - x)])
def test_a_real_spectrum_is_restored_to_20_ppm(shared_data, tmp_path, bend):
    path = shared_data / "maldi" / "polylys-pepmix-tof" / "calibrants_mz_derived.txt"
    mz, counts = np.loadtxt(path).T
    (tmp_path / "spot").mkdir()
    write_ascii_spectrum(mz + bend((mz - mz[0]) / np.ptp(mz)), counts, tmp_path / "spot" / "1.txt")
    true = np.array([mass.calculate_mass(sequence="K" * n, charge=1) for n in range(9, 30)])
    settings = Settings(series=SeriesSettings(standards_mz=tuple(true[::5].tolist())))
    found = run_analysis(tmp_path / "spot", tmp_path / "out", settings).features["mz"].to_numpy()
    others = np.delete(true, np.s_[::5])
    assert abs(found[:, None] / others - 1).min(axis=0).max() < 20e-6
