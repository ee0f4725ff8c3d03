"""What users stored with a release opens whole in every later one. See `record.py`."""

import hashlib
import json
import shutil
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import isotrace
from promises import interface
from promises.stored import ARCHIVES, content_of_export, departures, expected, unpack, viewing
from promises.studies import COMMANDS, FOLDERS, run_in


def digests(folder):
    files = (path for path in folder.iterdir() if path.is_file())
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@pytest.fixture(params=FOLDERS)
def results(request, tmp_path):
    folder = unpack(request.param, tmp_path)
    before = digests(folder)
    yield folder
    assert digests(folder) == before, "reading changed the stored results"


def test_it_opens_with_every_table(results):
    opened = isotrace.open(results)
    for name in expected(results)["tables"]:
        table = pl.read_parquet(results / f"{name}.parquet")
        assert_frame_equal(opened.tables[name], table, check_exact=True)
    manifest = json.loads((results / "manifest.json").read_bytes())
    assert list(departures(manifest, opened.manifest)) == []
    written = tomllib.loads((results / "settings.toml").read_text("utf-8"))
    assert opened.settings.detect.max_charge == written["detect"]["max_charge"]
    assert opened.settings == isotrace.load_settings(results / "settings.toml")


def test_it_exports(results, tmp_path):
    written = isotrace.export_results(results, "all", tmp_path / "exports")
    now = {path.name: content_of_export(path) for path in written}
    assert list(departures(expected(results)["exports"], now)) == []


def test_it_gives_its_figures(results):
    figures, names = isotrace.figures(results), expected(results)["figures"]
    assert set(names) - set(figures) == set()
    assert figures[names[0]].data


def test_it_is_viewed_and_transferred_at_other_rates(results):
    then = expected(results)["viewer"]
    with viewing(results) as get:
        now = {address: get(address) for address in then}
    assert list(departures(then, now))[:10] == []


def test_a_settings_file_keeps_its_meaning():
    settings = isotrace.load_settings(ARCHIVES / "settings.toml").model_dump(mode="json")
    assert list(departures(json.loads((ARCHIVES / "settings.json").read_bytes()), settings)) == []


def rerun(kind, folder, simulated_inputs):
    """The spectra are simulated anew, since the archives have none."""
    shutil.copytree(simulated_inputs, folder / "inputs", dirs_exist_ok=True)
    run_in(folder, COMMANDS[kind])


def assert_clean(results):
    opened, found = isotrace.open(results), digests(results)
    del found["settings.toml"], found["manifest.json"]
    assert found == opened.manifest["files"]
    assert all(isinstance(table, pl.DataFrame) for table in opened.tables.values())


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_rerun_replaces_it_with_the_promised_files_columns_and_keys(
    kind, tmp_path, simulated_inputs
):
    results = unpack(kind, tmp_path)
    written = {path: path.stat().st_ino for path in results.glob("*.tsv")}
    rerun(kind, tmp_path, simulated_inputs)
    assert all(path.stat().st_ino != earlier for path, earlier in written.items())
    promised = interface.promised("results")[kind]
    assert list(interface.broken(promised, interface.files(results))) == []
    if kind in FOLDERS:
        assert_clean(results)


def test_another_analysis_leaves_none_of_the_old_tables(tmp_path, simulated_inputs):
    results = unpack("labelled", tmp_path)
    rerun("label-free-bare", tmp_path, simulated_inputs)
    assert_clean(results)
    assert not (results / "ratios.tsv").exists()
