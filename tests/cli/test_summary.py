"""The last lines of `isotrace run`."""

from pathlib import Path

from isotrace.cli.console import Console
from isotrace.cli.summary import sum_up

PLAIN = {
    "runs": {"a": {}, "b": {}},
    "matching": {"ions": 900, "complete_ions": 500},
    "inputs": {"ids": {"ids.tsv": ""}},
    "transfer": {"peptides": 200, "transferred": 94},
    "files": {},
    "set_aside": {},
}


def told(capsys, **more):
    sum_up(PLAIN | more, Path("out"), Console(quiet=False))
    return capsys.readouterr().err


def test_a_label_that_gives_no_ratio_is_not_told_as_a_lack_of_names(capsys):
    text = told(capsys, ratios={"pairs": 906, "peptides": 0})
    assert "No identified peptide has a ratio" in text
    assert "Done: 0 pairs in 2 runs" in text
    assert "transfer" not in text


def test_the_tests_of_the_medium_channel_are_told_too(capsys):
    def tests(changed):
        counts = {"no_replicates": 0, "differential": changed, "tested": 80, "up": None}
        return {"tests": {"ratios": {"q_value": 0.05, "contrasts": {"b vs a": counts}}}}

    ratios = {"pairs": 300, "peptides": 70}
    runs = {run: {"pairs": {"positive": {"pairs": 120}}} for run in "ab"}
    text = told(capsys, runs=runs, ratios=ratios, comparison=tests(0), comparison_medium=tests(31))
    assert "Done: 240 pairs in 2 runs" in text
    assert "\nb vs a: 0 of 80" in text
    assert "\nMedium channel: b vs a: 31 of 80" in text


def test_nothing_that_is_empty_or_absent_is_pointed_to(capsys):
    text = told(capsys, targets={"targets": 0})
    assert "targets.csv" not in text
    assert "report.html" not in text
