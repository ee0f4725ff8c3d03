"""The verdict names the runs with planted faults, and no others."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.report.verdict import (
    FAULTS,
    SIMULATION,
    SOUND_MATRICES,
    SWAPPED,
    judge_experiment,
    judge_matrix,
    reasons_of,
    swapped,
    with_faults,
)
from benchmarks.stats.matrices import Case
from isotrace.formats.design import plain_design
from isotrace.report.outliers import RUN_RULES, stand_out

RULES = {rule.measure: rule for rule in RUN_RULES}


def named(measure, values, conditions=None):
    measures = {f"r{n}": {"peak_width": 10, measure: value} for n, value in enumerate(values)}
    labels = dict(zip(measures, conditions or "", strict=False))
    return [name for name, _ in stand_out(RULES[measure], measures, list(measures), labels, "s")]


def test_faults_planted_in_spectra(tmp_path):
    reasons = judge_experiment(with_faults(SIMULATION), tmp_path)
    assert set(reasons) == set(FAULTS)
    assert [run for run, (_, words) in FAULTS.items() if words not in reasons[run]] == []
    assert {run for run, text in reasons.items() if SWAPPED in text} == {"control_4", "treated_4"}
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "7 of 12 runs need a look" in page


@pytest.mark.parametrize("name", SOUND_MATRICES)
def test_sound_matrices_raise_no_alarm(name):
    for seed in (100, 101):
        assert judge_matrix(*SOUND_MATRICES[name].draw(1000, seed)[:2]) == {}


def test_faults_planted_in_a_matrix():
    logs, design, _ = Case(sizes=(5, 5), bad_sample=3).draw(1500, 100)
    logs = swapped(logs, 1, 5)
    logs[:, 2] -= 2.5
    logs[::2, 6] = np.nan
    reasons, names = judge_matrix(logs, design), design["sample"]
    words = {0: "agrees poorly", 1: SWAPPED, 5: SWAPPED, 2: "normalisation", 6: "750 values"}
    assert set(reasons) == {names[place] for place in words}
    assert all(text in reasons[names[place]] for place, text in words.items())


@pytest.mark.parametrize(
    ("measure", "values", "conditions", "expected"),
    [
        ("features", [1000, 1020, 400], None, ["r2"]),
        ("features", [1000, 1020, 3000], None, []),
        ("features", [1000, 1001, 1002, 1003, 1004, 900], None, []),  # far out, but harmless
        ("features", [400, 600, 900, 1400, 2000, 3000], None, []),  # all differ
        ("features", [1000, 500], None, []),
        ("features", [1000, 300], None, ["r1"]),
        ("features", [1000] * 6 + [400, 420], None, ["r6", "r7"]),
        ("features", [1000] * 6 + [400, 420], "AAAAAABB", []),
        ("features", [1000] * 6 + [400, 990], "AAAAAABB", ["r6"]),
        ("tic", [1, 1.1, 9], None, ["r2"]),
        ("tic", [10, 1], None, ["r1"]),
        ("mass_drift", [0, 30], None, []),
        ("mass_drift", [0, 1, -1, 30], None, ["r3"]),
        ("time_shift", [0, 10, -5, 60], None, []),
        ("time_shift", [0, 10, -5, 200], None, ["r3"]),
        ("time_scatter", [0.1, 0.1, 0.1, 0.9], None, []),  # small beside the peak width
        ("time_scatter", [1, 1, 1, 9], None, ["r3"]),
    ],
)
def test_rules(measure, values, conditions, expected):
    assert named(measure, values, conditions) == expected


@given(st.lists(st.integers(1, 10_000), min_size=1, max_size=12), st.sampled_from([7, 1000]))
def test_the_best_half_is_never_blamed_whatever_the_scale(counts, scale):
    blamed = named("features", counts)
    assert all(counts[int(name[1:])] <= np.median(counts) for name in blamed)
    assert named("features", [scale * count for count in counts]) == blamed


def test_fractions_are_compared_with_their_like():
    counts = {"a1": 5000, "b1": 5100, "c1": 4900, "a2": 900, "b2": 950, "c2": 300}
    fraction = pl.col("run").str.tail(1).cast(pl.Int64)
    design = plain_design(list(counts)).with_columns(
        sample=pl.col("run").str.head(1), fraction=fraction
    )
    manifest = {"runs": {run: {"features": count} for run, count in counts.items()}}
    assert reasons_of({"design": design}, manifest) == {
        "c2": "It has 300 features, against the usual 925."
    }


def test_a_dropout_is_placed_in_time():
    ions = pl.DataFrame({"ion": range(600)}).with_columns(
        rt_s=6.0 * pl.col("ion"),
        mz=500.0,
        intensity=1.0,
        source=pl.lit("unidentified"),
        extracted=False,
    )
    cut = ions.filter(~pl.col("rt_s").is_between(1200, 1500))
    runs = {"a": ions, "b": ions.gather_every(2), "c": cut, "d": ions}
    cells = pl.concat(own.with_columns(run=pl.lit(run)) for run, own in runs.items())
    reasons = reasons_of({"quantities": cells}, {"runs": {run: {} for run in runs}})
    assert set(reasons) == {"b", "c"}
    assert reasons["b"].startswith("It lacks")
    assert re.match(r"From about (19.[89]|20.[012]) to (24.[89]|25.[012]) min", reasons["c"])


def test_a_bent_gradient_shows_though_it_shifts_nothing_on_average():
    rt_s, bends_s = np.linspace(0, 3600, 100), {"a": 0, "b": 40, "c": -60, "d": 500, "e": 20}
    curves = pl.concat(
        pl.DataFrame({"run": run, "rt_s": rt_s + s * np.sin(rt_s / 573), "common_rt_s": rt_s})
        for run, s in bends_s.items()
    )
    assert list(reasons_of({"alignment": curves}, {"runs": {run: {} for run in bends_s}})) == ["d"]


def test_faults_that_need_no_comparison():
    sound = {"features": 500, "sha256": "1"}
    manifest = {
        "runs": {
            "first": sound,
            "copy": sound,
            "empty": {"features": 0},
            "dirty": {"features": 500, "quality": {"judged": 500, "low_confidence": 300}},
            "foreign": {"features": 500},
        },
        "ties": {"foreign": {"identifications": 200, "on_features": 9}},
        "set_aside": {"cut": {"cause": "it ends early", "remedy": "Copy it again"}},
    }
    assert reasons_of({}, manifest) == {
        "cut": "It is not in these results: it ends early.",
        "copy": "It is a copy of first.",
        "empty": "It has no features.",
        "dirty": "60% of its features do not look like peptides as reported.",
        "foreign": "Only 9 of its 200 identifications lie on a feature.",
    }
