"""The table and the cell panel, against the folder's own tables read plainly."""

import json

import numpy as np
import polars as pl
import pytest

from isotrace.core.errors import InputError
from isotrace.formats.results import TABLES
from isotrace.pipeline.opening import open_results

pytest_plugins = ["browsers"]


def facts_of(sections):
    return {label: text for section in sections for label, text in section["facts"]}


def test_values_and_marks_are_those_of_the_tables(asker, lcms_results):
    results, ask = open_results(lcms_results), asker(lcms_results)
    outline = ask("outline")
    samples = outline["tables"][0]["samples"]
    runs = [outline["runs"][sample["runs"][0]]["name"] for sample in samples]
    cells = {(row["ion"], row["run"]): row for row in results.quantities.to_dicts()}
    rows = ask.rows()
    assert len(rows) == len(results.matrix)
    for shown, stored in zip(rows, results.matrix.to_dicts(), strict=True):
        for cell, sample, run in zip(shown["cells"], samples, runs, strict=True):
            own = cells.get((stored["ion"], run), {})
            whole = None if own.get("cut") else own.get("intensity")
            assert cell["value"] == stored[sample["name"]] == whole
            assert cell.get("transferred", False) == (own.get("source") == "transferred")
            assert cell.get("extracted") == own.get("extracted")
    borrowed = results.quantities.filter(source="transferred")["ion"]
    assert {row["leading"]["ion"] for row in ask.rows(show="transferred")} == set(borrowed) != set()


def test_sorting_and_searching(asker, lcms_results):
    matrix, ask = open_results(lcms_results).matrix, asker(lcms_results)
    values = [row["cells"][1]["value"] for row in ask.rows(sort=7, descending=True)]
    known = sorted(matrix[:, 7].drop_nulls(), reverse=True)
    assert values == known + [None] * (len(matrix) - len(known))
    one = matrix.drop_nulls("peptide").row(20, named=True)
    for search in (
        one["peptide"][1:].lower(),
        f"{one['mz']:.2f}".replace(".", ","),
        f"#{one['ion']}",
    ):
        found = [row["leading"]["ion"] for row in ask.rows(search=search)]
        assert one["ion"] in found and len(found) < 8
    assert ask.rows(search=".*") == ask.rows(search="[^") == []


def test_a_transferred_cell_tells_its_donor_and_quality(asker, lcms_results):
    results, ask = open_results(lcms_results), asker(lcms_results)
    cell = results.quantities.filter(source="transferred", extracted=False).row(5, named=True)
    run = list(results.manifest["runs"]).index(cell["run"])
    sections = ask(f"tables/0/{cell['ion']}/evidence", run=run)["sections"]
    judged = results.tables["qc"].filter(run=cell["run"], feature=cell["feature"])
    assert facts_of(sections)["Donor"] == cell["donor_run"]
    assert float(facts_of(sections)["Transfer q-value"]) == pytest.approx(cell["transfer_q"], 0.05)
    assert (sections[-1]["verdict"] == "Low confidence") == judged["low_confidence"].item()


def test_a_ratio_row_shows_heavy_beside_light(asker, labelled_results):
    results, ask = open_results(labelled_results), asker(labelled_results)
    pairs = results.tables["pair_ratios"].drop_nulls(["ratio", "peptide"])
    runs = list(results.manifest["runs"])
    for pair in pairs.sort("intensity_light").tail(5).to_dicts():
        row, run = pair["id"] - 1, runs.index(pair["run"])
        species = ask(f"tables/0/{row}")["species"]
        number = [one["charge"] for one in species].index(pair["charge"])
        (stretch,) = ask.traces(0, row, [run], number)[0]["stretches"]
        inside = pl.Series(stretch["own"]).is_between(pair["rt_start_s"], pair["rt_end_s"])
        light, heavy = (
            pl.Series(stretch["lines"][n]).filter(inside).sum() for n in ("light", "heavy")
        )
        assert heavy / light == pytest.approx(pair["ratio"], rel=0.3)
        forms = ask(f"tables/0/{row}/envelope", run=run, species=number)["forms"]
        assert [forms[0]["mz"][1], forms[1]["mz"][0]] == [pair["mz_light"], pair["mz_heavy"]]
        assert forms[0]["cosine"] > 0.95
    # An ion of the matrix is shown with its partner too.
    sheet = [table["name"] for table in ask("outline")["tables"]].index("matrix")
    ion = pairs.drop_nulls("ion_heavy")["ion_heavy"][0]
    assert ask(f"tables/{sheet}/{ion}")["species"][0]["forms"][1]["ion"] == ion


def test_bounds_stand_in_for_missing_ratios(asker, labelled_results):
    pairs = open_results(labelled_results).tables["pair_ratios"]
    cells = [cell for row in asker(labelled_results).rows() for cell in row["cells"]]
    shown = {cell["below"] for cell in cells if cell.get("below")}
    assert shown and shown <= set(pairs["ratio_below"])


def as_first_release(folder):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    for path in folder.glob("*.*"):
        if path.is_file() and path.stem not in (*TABLES, "settings"):
            path.unlink()
    kept = {key: manifest[key] for key in ("format_version", "isotrace_version", "runs")}
    (folder / "manifest.json").write_text(json.dumps(kept), "utf-8")
    return folder


def test_a_folder_of_the_first_release_opens(asker, copied, lcms_results):
    folder = as_first_release(copied(lcms_results))
    quantities = pl.read_parquet(folder / "quantities.parquet")
    quantities.drop("donor_run").write_parquet(folder / "quantities.parquet")
    ask, cell = asker(folder), quantities.filter(extracted=False).row(0, named=True)
    outline = ask("outline")
    run = [one["name"] for one in outline["runs"]].index(cell["run"])
    assert outline["transfer"] is None and not outline["aligned"]
    assert (
        ask(f"tables/0/{cell['ion']}/evidence", run=run)["sections"][-1]["verdict"] == "Not judged"
    )
    assert max(ask.traces(0, cell["ion"], [run])[0]["stretches"][0]["lines"][""]) > 0


def test_samples_named_like_patterns_and_paged_columns(asker, copied, lcms_results):
    folder = as_first_release(copied(lcms_results))
    leading = pl.read_parquet(folder / "matrix.parquet")[:, :6]
    names = ["^s.*$", "*", "row", "by", *(f"s{n}" for n in range(40))]
    values = np.random.default_rng(1).random((len(names), len(leading)))
    leading.hstack(list(map(pl.Series, names, values))).write_parquet(folder / "matrix.parquet")
    ask = asker(folder)
    for sample in (0, 1, 2, 43):
        rows = ask("tables/0", sort=6 + sample, first_sample=sample, samples=1, rows=3)["rows"]
        assert [row["cells"][0]["value"] for row in rows] == sorted(values[sample])[:3]


def test_damaged_and_replaced_results_are_not_shown(asker, copied, lcms_results):
    folder = copied(lcms_results)
    ask = asker(folder)
    (folder / "qc.parquet").write_bytes((folder / "features.parquet").read_bytes())
    ion = pl.read_parquet(folder / "quantities.parquet").filter(extracted=False)["ion"][0]
    problems = [ask(f"tables/0/{ion}/evidence", run=run).get("problem", "") for run in range(6)]
    assert any("qc.parquet: it is not the file" in problem for problem in problems)
    with (folder / "manifest.json").open("ab") as manifest:
        manifest.write(b"\n")
    assert "replaced" in ask("tables/0")["problem"]
    (folder / "matrix.parquet").unlink()
    with pytest.raises(InputError, match=r"matrix\.parquet"):
        asker(folder)
