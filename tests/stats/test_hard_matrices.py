"""The default test must not invent changes. `benchmarks/stats/battery.py` has many more cases."""

import numpy as np
import pytest

from benchmarks.stats.battery import count_calls
from benchmarks.stats.matrices import Case, Factor, design_of, normalised
from isotrace.core.settings import CompareSettings
from isotrace.stats import hidden
from isotrace.stats.concerns import HIDDEN, NOISY, Concern, worded
from isotrace.stats.differential import compare_matrix

HARD = {
    "4:2 against 2:4": Case((6, 6), hidden=(Factor((2, 4)),), even_noise=0.25),
    "5:1 against 1:5": Case((6, 6), hidden=(Factor((1, 5)),)),
    "the same with no change": Case((6, 6), changed=0, hidden=(Factor((2, 4)),)),
    "in few rows": Case(hidden=(Factor((0, 2), 2, 0.05),), even_noise=0.25),
    "in a cohort": Case((20, 20), hidden=(Factor((6, 14)),), missing=True),
    "the small side alike by chance": Case((12, 3), hidden=(Factor((6, 0)),)),
    "seen only in other conditions": Case((3,) * 4, hidden=(Factor((0, 3, 1, 2), rows=0.1),)),
    "made uneven by gaps": Case((4, 4), hidden=(Factor((1, 3)),), lost=0.25),
    "in pairs": Case((4, 4), hidden=(Factor((0, 3), rows=0.3),), paired=True),
    "beside a bad sample": Case((6, 6), hidden=(Factor((2, 4)),), bad_sample=5),
    "2 against 2": Case((2, 2), change=1.5, lost=0.1),
}


def compared(logs, design, **changes):
    settings = CompareSettings(**changes)
    return compare_matrix(range(len(logs)), normalised(logs, settings), design, settings)


def with_sexes(males, conditions="AAAAAABBBBBB"):
    """The first 100 of 1,000 rows double in B, and sex shifts each row by its own amount."""
    rng = np.random.default_rng(0)
    logs = rng.normal(24, 2, (1000, 1)) + rng.normal(0, 0.25, (1000, len(conditions)))
    logs[:, males] += rng.normal(size=(1000, 1))
    logs[:100] += np.array(list(conditions)) == "B"
    return logs, design_of(list(conditions))


@pytest.mark.parametrize("name", HARD)
def test_the_false_share_stays_within_bounds(name):
    calls = count_calls(HARD[name], 1000, range(4))
    assert calls.excess <= 0
    assert calls.blow_ups == 0


def test_an_uneven_factor_is_not_taken_for_a_change_in_any_condition():
    calls = count_calls(Case((6, 6, 6), hidden=(Factor((1, 5, 1)),)), 1000, range(2), "all")
    assert calls.shares[0].mean() < 0.2 * calls.shares[1].mean()


@pytest.mark.parametrize("case", [Case(), Case((6, 6), response=0.3), Case((10, 10), change=0.3)])
def test_caution_costs_little_without_a_factor(case):
    default, plain = count_calls(case, 1000, range(3)).true.sum(axis=1)
    assert default > 0.92 * plain


def test_the_minority_sex_keeps_its_weight_and_is_named_once():
    logs, design = with_sexes([4, 5, 8, 9, 10, 11])
    found = compared(logs, design)
    called = found.table["q_value"].to_numpy() <= 0.05
    assert called[:100].sum() > 45
    assert called[100:].sum() <= 3
    assert set(found.summary["contrasts"]["B vs A"]["weights"].values()) == {1}
    assert found.warnings == worded([("B vs A", Concern(HIDDEN, ("s4", "s5", "s6", "s7")))])


def test_a_lone_sample_that_resembles_the_other_condition_keeps_its_weight():
    found = compared(*with_sexes([2, 3, 4, 5], "AAABBB"))
    assert (found.table["q_value"][100:] <= 0.05).sum() <= 3
    assert found.warnings == worded([("B vs A", Concern(HIDDEN, ("s2",)))])


def test_rows_beyond_those_learned_from_are_discounted_too(monkeypatch):
    monkeypatch.setattr(hidden, "_MOST_CELLS", 12 * 300)
    found = compared(*with_sexes([5, 7, 8, 9, 10, 11]))
    assert (found.table["q_value"][100:] <= 0.05).sum() <= 5


def test_a_bad_sample_counts_less():
    default, plain = count_calls(Case((4, 4), bad_sample=4), 1000, range(2)).true.sum(axis=1)
    assert default > 1.2 * plain


def test_bad_samples_of_several_contrasts_draw_one_warning():
    logs, design, _ = Case((4, 4, 4), bad_sample=5, even_noise=0.2).draw(600, 0)
    logs[:, 9] += np.random.default_rng(1).normal(size=600)
    assert compared(logs, design).warnings == worded([("", Concern(NOISY, ("s0", "s9")))])


def test_of_a_pair_both_are_named_as_either_may_be_off():
    logs, design, _ = Case((5, 5), bad_sample=6, paired=True).draw(600, 0)
    assert compared(logs, design).warnings == worded([("", Concern(NOISY, ("s0", "s5")))])


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (8, 3), (4, 4, 4)])
def test_sound_data_draw_no_warning(sizes):
    for seed in range(2):
        assert compared(*Case(sizes, missing=True).draw(600, seed)[:2]).warnings == []
