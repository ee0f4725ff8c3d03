"""Which results export how, and what the command says."""

import csv
import json

import polars as pl
import pytest
from formats.exports.result_folders import RUNS, labelled_tables, save, tables

from isotrace.commands import export
from isotrace.commands.export import export_results
from isotrace.core.errors import InputError
from isotrace.formats.exports import experiment

FILES_OF_ALL = 2 * len(RUNS) + 5


def contents(paths):
    return {path.name: path.read_bytes() for path in paths}


def msstats_of(folder, changed):
    (path,) = export_results(save(folder, tables() | changed), "msstats")
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle))


@pytest.mark.parametrize("words", ["--format mzTab mzqc", "-f mztab,MZQC", "-f mztab -f .mzQC"])
def test_formats_are_named_in_any_way(command, tmp_path, words):
    save(tmp_path / "r", tables())
    assert command("export", "r", *words.split(), "-o", "new/out")[0] == 0
    assert {*contents((tmp_path / "new/out").iterdir())} == {"results.mzTab", "quality.mzQC"}


@pytest.mark.parametrize(
    ("words", "message"),
    [("r -f msstat", "Perhaps you meant msstats"), ("absent -f all", "no such folder")],
)
def test_mistakes_are_explained(command, tmp_path, words, message):
    save(tmp_path / "r", tables())
    status, _, said = command("export", *words.split())
    assert status == 2 and message in said


def test_a_folder_of_the_first_release_exports_everything(command, tmp_path):
    old = {name: tables()[name] for name in ("features", "quantities", "matrix")}
    nothing = pl.lit(None, pl.String)
    old["matrix"] = old["matrix"].with_columns(peptide=nothing, protein=nothing)
    old["quantities"] = old["quantities"].with_columns(
        peptide=nothing, source=pl.lit("unidentified")
    )
    path = save(tmp_path / "r", old) / "manifest.json"
    manifest = json.loads(path.read_bytes())
    del manifest["files"]
    path.write_text(json.dumps(manifest))
    status, _, said = command("export", "r", "-f", "all")
    assert (status, len(list((tmp_path / "r/exports").iterdir()))) == (0, FILES_OF_ALL)
    assert "No ion is identified" in said and "No conditions were given" in said


@pytest.mark.parametrize(
    ("made", "refused", "reason"),
    [
        ({"timed": True}, {"dinosaur"}, "MALDI"),
        ({"timed": False}, {"dinosaur", "featurexml", "consensusxml"}, "MALDI"),
        ({"label": "icat"}, {"msstats"}, "spiked standards"),
        ({}, {"consensusxml", "mztab", "msstats", "anndata"}, "no ions"),
    ],
)
def test_what_would_mislead_is_refused_before_anything_is_written(
    command, tmp_path, made, refused, reason
):
    given = labelled_tables() if "label" in made else tables()
    if not made:
        given = {
            name: table if name == "design" else table.clear() for name, table in given.items()
        }
    folder = save(tmp_path / "r", given, **made)
    for name in refused:
        with pytest.raises(InputError, match=reason):
            export_results(folder, ["mzqc", name])
    assert not (folder / "exports").exists()
    status, _, said = command("export", "r", "-f", "all")
    assert status == 0
    assert {name for name in export.FORMATS if f"{name} was not written" in said} == refused


def test_fraction_numbers_do_not_pass_for_seconds(tmp_path):
    table, quality = export_results(save(tmp_path, tables(), timed=False), "mztab mzqc")
    lines = [line.split("\t") for line in table.read_text("utf-8").splitlines() if line[:2] == "PE"]
    assert {row[lines[0].index("retention_time")] for row in lines[1:]} == {"null"}
    assert "second" not in quality.read_text("utf-8")


def test_the_bytes_depend_on_neither_row_order_nor_blocks(tmp_path, monkeypatch):
    formats = [name for name in export.FORMATS if name != "mzqc"]  # which has a date
    first = contents(export_results(save(tmp_path / "a", tables()), formats))
    monkeypatch.setattr(experiment, "BLOCK_CELLS", 1)
    turned = {name: tables()[name].reverse() for name in ("features", "quantities", "design")}
    assert contents(export_results(save(tmp_path / "b", tables() | turned), formats)) == first


def test_msstats_keeps_subjects_fractions_and_like_ions_apart(tmp_path):
    design = tables()["design"].with_columns(
        pair=pl.Series(["x", "x", "y"]), fraction=pl.Series([1, 2, 1])
    )
    matrix = tables()["matrix"].with_columns(peptide=pl.lit("AK"), protein=pl.lit("P"), charge=2)
    rows = msstats_of(tmp_path, {"design": design, "matrix": matrix})
    assert {row["FragmentIon"] for row in rows} == {"ion1", "ion2", "ion3", "ion4"}
    second = [(row["BioReplicate"], row["Fraction"]) for row in rows if row["ion"] == "2"]
    assert second == [("x", "1"), ("y", "1")]


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(export, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install h5py"):
        export.check_formats(["h5ad"])


def test_exports_do_not_outlive_their_results(command, tmp_path):
    folder = save(tmp_path / "r", tables())
    table, edited, _ = export_results(folder, "mztab msstats mzqc")
    (elsewhere,) = export_results(folder, "mztab", tmp_path / "mine")
    edited.write_text("my own conditions")
    export_results(save(folder, tables()), "mzqc")
    assert table.exists()
    save(folder, tables() | {"quantities": tables()["quantities"].with_columns(intensity=1.0)})
    said = command("export", "r", "-f", "mzqc").err
    assert {*contents(table.parent.iterdir())} == {"msstats.csv", "quality.mzQC"}
    assert "still holds 'msstats.csv'" in said and elsewhere.exists()
