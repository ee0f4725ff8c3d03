"""The commands as a user meets them: arguments in, files, messages and exit status out."""

import errno
import gzip
import json
import shutil
import subprocess
import sys

import polars as pl
import pytest
from drawn_runs import as_profile, draw_run, some_ions

import isotrace
from isotrace import LcmsSimulation, simulate_lcms, write_experiment, write_mzml
from isotrace.commands import run as analysis
from isotrace.formats import results
from isotrace.pipeline.store.file_states import CACHE

TABLES = [f"{name}.{kind}" for name in results.TABLES for kind in ("tsv", "parquet")]


@pytest.fixture(scope="module")
def experiment():
    simulation = LcmsSimulation(seed=3, peptides=600, replicates=2, gradient_s=300.0)
    return simulate_lcms(simulation)


@pytest.fixture(scope="module")
def runs(experiment, tmp_path_factory):
    return write_experiment(experiment, tmp_path_factory.mktemp("runs"))


@pytest.fixture
def small(tmp_path):
    write_mzml(draw_run(some_ions(), noise=0.05, ppm=1), tmp_path / "small.mzML")
    return tmp_path / "small.mzML"


def read(path):
    return pl.read_csv(path, separator="\t")


def contents(folder, names=TABLES):
    return {name: (folder / name).read_bytes() for name in names}


def test_a_batch_recovers_the_true_fold_changes(command, experiment, runs, tmp_path):
    assert command("run", *runs, "-o", "out").status == 0
    matrix, features = read("out/matrix.tsv"), read("out/features.tsv")
    leading = ["ion", "peptide", "protein", "charge", "mz", "rt_s"]
    assert matrix.columns == [*leading, "control_1", "control_2", "treated_1", "treated_2"]
    quantities = read("out/quantities.tsv")
    assert quantities.n_unique(["ion", "run"]) == len(quantities) == len(features)
    joined = quantities.join(features, on=["run", "feature"])
    assert joined["intensity"].to_list() == joined["intensity_right"].to_list()

    truth = experiment.truth.pivot("run", index=["peptide", "charge", "mz"], values="intensity")
    pairs = matrix.drop("peptide", "protein").drop_nulls().join(truth, on="charge", suffix="_true")
    pairs = pairs.filter((pl.col("mz") / pl.col("mz_true") - 1).abs() < 6e-6)
    measured = (pairs["treated_1"] / pairs["control_1"]).log(2)
    true = (pairs["treated_1_true"] / pairs["control_1_true"]).log(2)
    changed = (true - true.median()).abs() > 1.5
    assert len(pairs) > 300
    assert changed.sum() > 10
    assert (measured - true).abs().median() < 0.15
    assert (measured - true).filter(changed).abs().median() < 0.25

    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert manifest["format_version"] == 2
    assert sum(run["features"] for run in manifest["runs"].values()) == len(features)


def test_same_bytes_for_any_order_and_workers_and_from_saved_settings(command, runs, tmp_path):
    assert command("run", *runs, "-o", "a", "--workers", 1, "--q-value", 0.03).status == 0
    again = ("--workers", 3, "--config", "a/settings.toml")
    assert command("run", *runs[::-1], "-o", "b", *again).status == 0
    names = [*TABLES, "settings.toml", "manifest.json"]
    assert contents(tmp_path / "a", names) == contents(tmp_path / "b", names)
    assert 0.01 < read("b/features.tsv")["q_value"].max() <= 0.03


def test_one_run_alone_and_detect_agree(command, small, tmp_path):
    assert command("run", small, "-o", "out").status == 0
    outcome = command("detect", small, "-o", "new folder/f.tsv")
    assert outcome.status == 0
    assert "Too few features" in outcome.err
    assert (tmp_path / "new folder/f.tsv").read_text() == (
        tmp_path / "out/features.tsv"
    ).read_text()
    assert read("out/matrix.tsv")["small"].count() == len(some_ions())


def spoil(kind, good, path):
    data = good.read_bytes()
    spoilt = {
        "empty": b"",
        "cut off": data[: len(data) // 2],
        "cut-off gzip": gzip.compress(data)[:-2000],
        "no MS1": data.replace(b'level" value="1"', b'level" value="2"').replace(
            b"MS:1000579", b"MS:1000580"
        ),
    }
    if kind != "missing":
        path.write_bytes(spoilt[kind])
    return path


@pytest.mark.parametrize("kind", ["missing", "empty", "cut off", "cut-off gzip", "no MS1"])
def test_a_bad_file_is_refused_alone_and_set_aside_in_a_batch(kind, command, small, tmp_path):
    bad = spoil(kind, small, tmp_path / "bad.mzML")
    for arguments in (("detect", bad, "-o", "f.tsv"), ("run", bad, "-o", "alone")):
        outcome = command(*arguments, "-q")
        assert outcome.status == 2
        assert len(outcome.err.splitlines()) == 1
        assert outcome.err.startswith(f"Error: {bad}: ")
    assert not (tmp_path / "f.tsv").exists()
    assert not list(tmp_path.glob("alone/*"))

    outcome = command("run", bad, small, "-o", "out")
    assert outcome.status == 3
    assert "bad was set aside" in outcome.err
    assert read("out/matrix.tsv").columns[6:] == ["small"]
    assert list(json.loads((tmp_path / "out/manifest.json").read_text())["set_aside"]) == ["bad"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("run", "no.mzML", "nor.mzML", "-o", "out"), "none of the other"),
        (("run", "small.mzML", "-o", "out", "--set", "detect.colour=3"), "is not a setting"),
        (("run", "small.mzML", "-o", "out", "--config", "no.toml"), "no such file"),
        (("run", "small.mzML", "other/small.mzXML", "-o", "out"), "Rename one"),
        (("run", "mz.mzML", "-o", "out"), "also a column"),
        (("run", "small.mzML", "-o", "small.mzML"), "in the way"),
        (("detect", "small.mzML", "-o", "small.mzML"), "would be overwritten"),
        (("detect", "small.mzML", "-o", "next.mzML"), "name of a spectrum file"),
        (("detect", "small.mzML", "-o", "f.xlsx"), "does not write workbooks"),
        (("detect", "small.mzML", "-o", "f.tsv", "--max-charge", 0), "detect.max_charge = 0"),
        (("detect", "small.mzML", "-o", "f.tsv", "--colour"), "No such option"),
    ],
)
def test_bad_usage_exits_2_and_harms_nothing(arguments, words, command, small):
    before = small.read_bytes()
    outcome = command(*arguments)
    assert outcome.status == 2
    assert words in outcome.err
    assert "Traceback" not in outcome.err
    assert small.read_bytes() == before


def test_wildcards_odd_names_and_copies(command, small, tmp_path):
    folder = tmp_path / "données [1]"
    folder.mkdir()
    for name in ("試料10.mzML", "試料2.mzML"):
        shutil.copy(small, folder / name)
    outcome = command("run", folder / "*.mzML", "-o", "out")
    assert outcome.status == 0
    assert read("out/matrix.tsv").columns[6:] == ["試料2", "試料10"]
    assert "試料10 is the same file as 試料2" in outcome.err


def test_a_table_replaces_a_table_but_never_a_text_spectrum(command, small, tmp_path):
    for name in ("f.txt", "f.csv"):
        for _ in range(2):
            assert command("detect", "sm*.mzML", "-o", name).status == 0
    (tmp_path / "f.txt").write_text("800.1\t5\n800.2\t7.5\n")
    outcome = command("detect", small, "-o", "f.txt")
    assert (outcome.status, "did not write this file" in outcome.err) == (2, True)
    assert (tmp_path / "f.txt").read_text().startswith("800.1")


def test_mixing_profile_and_centroid_runs_draws_a_warning(command, small):
    write_mzml(as_profile(isotrace.read_run(small)), "wide.mzML", profile=True)
    assert "not on one scale" in command("run", small, "wide.mzML", "-o", "out").err


def test_a_config_in_the_result_folder_is_never_overwritten(command, small, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("# mine\n[detect]\nmax_charge = 4\n")
    assert command("run", small, "-o", ".", "--config", config).status == 0
    assert command("run", small, "-o", ".", "--config", config, "--max-charge", 5).status == 2
    assert config.read_text().startswith("# mine")


def test_a_full_disk_leaves_earlier_results_whole(command, small, tmp_path, monkeypatch):
    assert command("run", small, "-o", "out").status == 0
    names = sorted(path.name for path in (tmp_path / "out").iterdir() if path.name != CACHE)
    before, writes = contents(tmp_path / "out", names), iter(range(3))

    def fill_up(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("os.fsync", fill_up)
    outcome = command("run", small, "-o", "out", "--max-charge", 1)
    assert (outcome.status, "the disk is full" in outcome.err) == (2, True)
    assert sorted(path.name for path in (tmp_path / "out").iterdir() if path.name != CACHE) == names
    assert contents(tmp_path / "out", names) == before


def test_our_own_bug_exits_1_without_a_traceback(command, small, monkeypatch):
    monkeypatch.setattr(analysis, "save_study", lambda *_: 1 / 0)
    outcome = command("run", small, "-o", "out")
    assert outcome.status == 1
    assert "a bug of its own (ZeroDivisionError" in outcome.err


def test_info(command, small):
    run = isotrace.read_run(small)
    facts = json.loads(command("info", small, "--json").out)
    assert (facts["ms1_scans"], facts["ms1_points"]) == (120, len(run.mz))
    assert (facts["first_rt_s"], facts["last_rt_s"]) == (0, 119)
    assert facts["ms1_intensity"] == pytest.approx(run.intensity.sum(dtype=float))
    assert "0.0 s to 119.0 s" in command("info", small).out


def test_the_demo_leaves_real_results_alone(command, small):
    assert command("run", small, "-o", "out").status == 0
    (small.parent / "out" / "simulated").mkdir()
    outcome = command("demo", "-o", "out")
    assert (outcome.status, "another analysis" in outcome.err) == (2, True)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "isotrace", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "polars", "pydantic", "scipy"}


def test_every_public_name_loads():
    assert all(callable(getattr(isotrace, name)) for name in isotrace.__all__)
