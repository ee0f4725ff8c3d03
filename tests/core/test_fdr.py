import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.fdr import decoy_q_values, expected_q_values


@given(st.lists(st.tuples(st.integers(0, 12), st.booleans()), max_size=60), st.integers(1, 4))
def test_q_is_the_best_rate_of_any_cut_that_accepts_the_row(rows, searches):
    scores = np.array([score for score, _ in rows], float)
    decoy = np.array([is_decoy for _, is_decoy in rows], bool)

    def rate(cut):
        kept = decoy[scores >= cut]
        return min((kept.sum() / searches + 1) / max((~kept).sum(), 1), 1)

    expected = [min(rate(cut) for cut in scores[scores <= score]) for score in scores]
    assert decoy_q_values(scores, decoy, searches).tolist() == pytest.approx(expected)


def test_the_stated_rate_holds_on_average():
    rng = np.random.default_rng(0)
    scores = np.concatenate([rng.normal(3, 1, 20_000), rng.normal(0, 1, 40_000)])
    kind = np.repeat(["real", "chance", "decoy"], 20_000)
    accepted = kind[(decoy_q_values(scores, kind == "decoy") <= 0.05) & (kind != "decoy")]
    assert np.mean(accepted == "chance") == pytest.approx(0.05, abs=0.006)


def test_expected_q_values_are_running_means_that_treat_ties_alike():
    found = expected_q_values(np.array([0.3, np.nan, 0.0, 0.3, 0.9]))
    assert np.allclose(found, [0.2, np.nan, 0.0, 0.2, 0.375], equal_nan=True)
