"""The transfer panel must give what the pipeline gives at the same settings."""

import io
import json
import shutil
import zipfile

import polars as pl
import pytest

from isotrace.commands.run import run_analysis
from isotrace.commands.transfer import transfer_in_tables
from isotrace.core.settings import Settings
from isotrace.formats.results import STUDY
from isotrace.formats.settings_file import load_settings
from isotrace.pipeline.opening import open_results
from isotrace.pipeline.stages import ions

pytest_plugins = ["browsers"]

MAIN = {"quantities.tsv", "matrix.tsv", "transfers.tsv"}


def exported(ask, **choice):
    answer = ask.response("transfer/export", **choice)
    assert answer.headers["content-type"] == "application/zip", answer.text
    with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def assert_same_tables(files, folder, wanted=MAIN):
    tables = {name for name in files if name.endswith(".tsv")}
    assert tables >= wanted
    assert [name for name in tables if files[name] != (folder / name).read_bytes()] == []


def analysed_again(folder, target, **sections):
    results = open_results(folder)
    given = results.settings.model_dump()
    settings = Settings(**given | {name: given[name] | own for name, own in sections.items()})
    shutil.copytree(folder, target)  # For its cache.
    paths, inputs = [run["path"] for run in results.manifest["runs"].values()], folder.parent / "in"
    run_analysis(
        paths, target, settings, design=inputs / "design.tsv", ids=inputs / "ids.tsv", workers=1
    )
    return target


def as_format_1(folder):
    """That format differs only in that it has no study."""
    manifest = open_results(folder).manifest
    del manifest["files"][STUDY], manifest["seniority"]
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 1}))
    (folder / STUDY).unlink()
    return folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_unchanged_settings_give_the_folders_own_tables(asker, lcms_results, labelled_results):
    for folder, more in ((lcms_results, ()), (labelled_results, ("ratios.tsv", "pair_ratios.tsv"))):
        before, ask = contents(folder), asker(folder)
        assert_same_tables(exported(ask, method="default"), folder, {*MAIN, *more})
        summary, preview = (
            open_results(folder).manifest["transfer"],
            ask("transfer", method="default"),
        )
        assert preview["transfers"] == summary["transferred"] > 0
        assert 0 < preview["false"] <= summary["accepted_q_value"] * summary["transferred"]
        assert contents(folder) == before


def test_another_rate_gives_what_the_pipeline_would(asker, lcms_results, tmp_path):
    other = analysed_again(lcms_results, tmp_path / "other", transfer={"q_value": 0.6})
    ask = asker(lcms_results)
    usual, looser = (
        ask("transfer", method="default"),
        ask("transfer", method="default", q_value=0.6),
    )
    summary = open_results(other).manifest["transfer"]
    assert usual["transfers"] < looser["transfers"] == summary["transferred"]
    assert usual["false"] < looser["false"]
    after = [summary["runs"][run]["peptides_after"] for run in looser["runs"]]
    assert looser["after"]["peptides"] == after
    files = exported(ask, method="default", q_value=0.6)
    assert_same_tables(files, other)
    (tmp_path / "settings.toml").write_bytes(files["settings.toml"])
    assert load_settings(tmp_path / "settings.toml") == open_results(other).settings


def test_other_tolerances_give_what_the_published_method_would(asker, labelled_results, tmp_path):
    narrow = {"tolerance_ppm": 12.0, "tolerance_s": 8.0}
    other = analysed_again(
        labelled_results, tmp_path / "other", transfer={"method": "published"}, eipeptidi=narrow
    )
    wanted = {*MAIN, "votes.tsv", "ratios.tsv"}
    assert_same_tables(exported(asker(other), method="published"), other, wanted)
    ask = asker(labelled_results)
    files = exported(ask, method="published", **narrow)
    assert_same_tables({name: files[name] for name in (*MAIN, "votes.tsv")}, other)
    wide = ask("transfer", method="published", tolerance_ppm=500, tolerance_s=200)
    assert json.loads(files["summary.json"])["false"] < wide["false"]


def test_extractions_of_unidentified_ions_are_kept(asker, labelled_results, tmp_path):
    other = analysed_again(
        labelled_results,
        tmp_path / "other",
        transfer={"extract_unidentified": True, "q_value": 0.1},
    )
    assert len(open_results(other).quantities.filter(source="unidentified", extracted=True))
    assert_same_tables(exported(asker(other), method="default"), other)


def test_a_folder_made_from_tables(asker, labelled_results, tmp_path):
    """Its table has headings and units that only the command line explained."""
    features = open_results(labelled_results).features.select(
        "run",
        "charge",
        "intensity",
        Where="mz",
        When=pl.col("rt_s"),
        From="rt_start_s",
        To="rt_end_s",
    )
    features.write_csv(table := tmp_path / "features.csv")
    inputs, folder = labelled_results.parent / "in", tmp_path / "out"
    columns = ["mz=Where", "rt=When", "rt_start=From", "rt_end=To"]
    transfer_in_tables(
        table, folder, ids=inputs / "ids.tsv", columns=columns, time_unit="s", workers=1
    )
    ask = asker(folder)
    assert not ask("outline")["spectra"]
    for sheet in (0, 1):
        row = ask.rows(sheet, show="transferred")[0]
        run = [cell.get("transferred") for cell in row["cells"]].index(True)
        species = ask(f"tables/{sheet}/{row['row']}")["species"]
        assert "transferred" in [one["runs"][run]["source"] for one in species]
    assert "made from tables" in ask.traces(0, 0, [0])[0]["problem"]
    assert_same_tables(exported(ask, method="default"), folder, {*MAIN, "peptides.tsv"})
    table.unlink()
    assert_same_tables(exported(asker(folder), method="default"), folder)
    as_format_1(folder)
    assert "no longer there" in asker(folder)("transfer/export", method="default")["problem"]
    features.write_csv(table)
    assert_same_tables(exported(asker(folder), method="default"), folder)


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.6])
def test_a_study_that_is_worked_out_again_gives_what_the_stored_one_does(
    asker, copied, lcms_results, rate
):
    old = as_format_1(copied(lcms_results))
    files = [exported(asker(one), method="default", q_value=rate) for one in (lcms_results, old)]
    assert files[0] == files[1]


def test_a_stored_study_is_not_aligned_again(asker, labelled_results, monkeypatch):
    for name in ("assign_identifications", "match_runs", "search_features", "score_transfers"):
        monkeypatch.setattr(ions, name, None)
    ask = asker(labelled_results)
    assert exported(ask, method="default", q_value=0.02).keys() >= MAIN
    assert exported(ask, method="published").keys() >= MAIN


def test_what_cannot_be_repeated_is_not_exported(asker, copied, labelled_results):
    folder = as_format_1(copied(labelled_results))
    text = (folder / "settings.toml").read_text("utf-8")
    changed = text.replace('tie_tolerance_ppm = "auto"', "tie_tolerance_ppm = 1.0")
    (folder / "settings.toml").write_text(changed, "utf-8")
    assert "cannot be repeated" in asker(folder)("transfer/export", method="default")["problem"]
