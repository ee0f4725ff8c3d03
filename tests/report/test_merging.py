"""One cause gives one warning, and no figure goes to the wrong run."""

import pytest

from isotrace.report.merging import merge_warnings

RUNS = ["run_1", "run_2", "3", "a: b"]


def texts(*warnings, runs=RUNS):
    return [one.text for one in merge_warnings(warnings, runs)]


def test_the_same_words_are_said_once_in_the_order_of_the_runs():
    said = texts("a: b: It is odd.", "file.tsv: It is odd.", "3: It is odd.", "run_1: It is odd.")
    assert said == ["run_1, 3, a: b: Each is odd.", "file.tsv: It is odd."]


def test_one_amount_becomes_a_range():
    warnings = [
        f"{run}: {n} features saturate. Dilute." for run, n in (("run_1", "1,200"), ("3", 9))
    ]
    (merged,) = merge_warnings(warnings, RUNS)
    assert merged == ("run_1, 3: 9 to 1,200 features saturate. Dilute.", ["run_1", "3"], warnings)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("No scans from 3.0 to 4.5 min", "No scans from 7.0 to 4.5 min"),
        ("The standard at m/z 904.47 is lost", "The standard at m/z 1570.68 is lost"),
        ("Lost are 3 fractions (4, 7-8)", "Lost are 1 fraction (9)"),
        ("Like 'x. Y'", "Like 'z'"),
    ],
)
def test_other_figures_stay_with_their_runs(one, other):
    said = texts(f"run_1: {one}.", f"run_2: {other}.")
    assert said == [f"run_1, run_2: {one} (run_1). {other} (run_2)."]


def test_other_causes_stay_apart():
    apart = ["run_1: It fits silac3.", "run_2: It fits silac2.", "Only 3 rows.", "Only 4 rows."]
    assert texts(*apart) == apart
    two = [f"{run}: m/z {mz} is lost." for run in RUNS[:2] for mz in (904, 1570)]
    assert texts(*two) == [f"run_1, run_2: m/z {mz} is lost." for mz in (904, 1570)]


def test_a_cohort_gives_a_short_warning():
    runs = [f"r{number}" for number in range(500)]
    (said,) = texts(
        *(f"{run}: Gap from {n} to {n + 2} s. Look." for n, run in enumerate(runs)), runs=runs
    )
    assert said.startswith("All 500 runs: Gap from 0 to 2 s (r0).")
    assert said.endswith("Likewise 497 more. Look.")
