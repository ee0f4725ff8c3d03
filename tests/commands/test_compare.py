import json
import sys

import numpy as np
import polars as pl
import pytest

from isotrace.cli.main import main

RUNS = ["a1", "a2", "a3", "b1", "b2", "b3"]
LOGS = np.random.default_rng(0).normal(0, 0.1, (120, 6)) + np.linspace(20, 28, 120)[:, None]
LOGS[:8, 3:] += 2
IDS = [f"P{row}" for row in range(120)]


def columns(values, prefix=""):
    return {prefix + run: column for run, column in zip(RUNS, values.T, strict=True)}


def read(name="out.tsv"):
    return pl.read_csv(name, separator="\t")


def changes(name="out.tsv"):
    return read(name).filter(pl.col("q_value") < 0.001)["log2_fold_change"].to_list()


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(matrix, *options, name="matrix.tsv", design=None, status=0):
        pl.DataFrame(matrix).write_csv(name, separator="\t")
        design = design or {"run": RUNS, "condition": list("AAABBB")}
        pl.DataFrame(design).write_csv("design.csv")
        command = ["compare", name, "--design", "design.csv", "-o", "out.tsv", *options]
        monkeypatch.setattr(sys, "argv", ["isotrace", *command])
        with pytest.raises(SystemExit) as stop:
            main()
        told = capsys.readouterr().err
        assert stop.value.code == status, told
        return told

    return run


def test_a_matrix_with_annotations(compare, tmp_path):
    told = compare({"id": IDS, "note": "x", "flag": 1, **columns(2**LOGS)})
    assert "Warning" not in told
    assert changes() == pytest.approx([2] * 8, abs=0.25)
    assert read("out_samples.tsv")["factor"].to_list() == pytest.approx([1] * 6, abs=0.05)
    summary = json.loads((tmp_path / "out_summary.json").read_bytes())
    assert all((tmp_path / name).exists() for name in summary["files"])


def test_scales(compare):
    logs = {"id": IDS, **columns(np.where(LOGS[50, 0] == LOGS, 0, LOGS * np.log10(2)))}
    assert "look like logarithms" in compare(logs, status=2)
    assert "1 zeros among the logarithms" in compare(logs, "--scale", "log10")
    assert changes() == pytest.approx([2] * 8, abs=0.25)
    assert read()["n_control"][50] == 2
    assert "cannot be a log2" in compare({"id": IDS, **columns(2**LOGS)}, "--scale=log2", status=2)


def test_designs_that_do_not_fit(compare):
    matrix = {"id": IDS, **columns(2**LOGS)}
    part = {"run": RUNS[1:5], "condition": list("AABB")}
    assert "omits 'a1', 'b3'" in compare(matrix, design=part)
    assert "unknown run: 'b9'" in compare(
        matrix, design=part | {"run": [*RUNS[:3], "b9"]}, status=2
    )
    assert "'a1', 'a2'" in compare(matrix, design=part | {"run": list("wxyz")}, status=2)
    assert "ids first" in compare(columns(2**LOGS), status=2)
    assert "no conditions" in compare(matrix, design={"run": RUNS}, status=2)
    assert "no replicates" in compare(matrix, design={"run": RUNS[2:4], "condition": ["A", "B"]})
    assert read()["log2_fold_change"][0] == pytest.approx(2, abs=0.4)


def test_the_design_of_the_runs_serves_for_the_matrix_of_samples(compare):
    design = {
        "run": [f"{name}_{part}.mzML" for name in RUNS for part in (1, 2)],
        "sample": np.repeat(RUNS, 2),
        "fraction": [1, 2] * 6,
        "condition": list("A" * 6 + "B" * 6),
    }
    compare({"ion": range(120), **columns(2**LOGS)}, design=design)
    assert len(changes()) == 8


def test_maxquant_peptides_give_proteins(compare, tmp_path):
    matrix = {
        "Sequence": IDS,
        "Proteins": [f"Q{row // 2}" for row in range(120)],
        "Intensity": 1,
        **columns(np.exp2(LOGS).round(), "Intensity "),
        **columns(np.exp2(LOGS[::-1]).round(), "LFQ intensity "),
        "Reverse": ["+", "+"] + [None] * 118,
    }
    assert "2 reverse" in compare(matrix)
    assert read()["log2_fold_change"][0] > 1
    assert changes("out_proteins.tsv") == pytest.approx([2] * 3, abs=0.25)
    compare(matrix, "--quantity", "lfq", "--no-proteins")
    assert read()["log2_fold_change"][-1] > 1
    assert not (tmp_path / "out_proteins.tsv").exists()
    compare(matrix, "--reference", "Q1", "--reference", "Q2")
    assert read()["log2_fold_change"].median() == pytest.approx(-2, abs=0.2)


@pytest.mark.parametrize(
    ("name", "first", "prefix"),
    [("ratios.tsv", "ion", ""), ("pg.txt", "Protein IDs", "Ratio H/L ")],
)
def test_ratios_are_tested_against_one(compare, name, first, prefix):
    ratios = np.exp2(LOGS - np.linspace(20, 28, 120)[:, None] + 0.3)
    design = {"run": RUNS[3:], "condition": "B"}
    compare({first: IDS, **columns(ratios, prefix)}, name=name, design=design)
    assert set(read()["contrast"]) == {"B vs ratio 1"}
    assert changes() == pytest.approx([2] * 8, abs=0.25)


def test_an_input_is_never_overwritten(compare):
    told = compare({"id": IDS, **columns(2**LOGS)}, name="out_proteins.tsv", status=2)
    assert "would be overwritten" in told


def test_names_that_look_like_patterns_and_formulas(compare):
    names = ["^a.*$", "*", "=x", "+b", "protein id", "µ 3"]
    matrix = {"id": IDS, **dict(zip(names, 2**LOGS.T, strict=True))}
    compare(matrix, design={"run": names, "condition": ["^c$"] * 3 + ["+drug"] * 3})
    assert len(changes()) == 8
