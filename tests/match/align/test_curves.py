import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.match.align.curves import FOLDS, TimeMap, fit_curve
from isotrace.match.align.points import one_to_one
from isotrace.match.align.scatter import spread


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=30))
def test_a_time_map_rises_and_inverts_whatever_its_knots(to_s):
    time = TimeMap.through(np.arange(len(to_s)) * 60.0, np.array(to_s))
    rt_s = np.linspace(-500, 2500, 301)
    assert (np.diff(time(rt_s)) > 0).all()
    assert time.inverse()(time(rt_s)) == pytest.approx(rt_s, abs=1e-6)


def test_a_time_map_extrapolates_with_its_mean_slope_not_its_last():
    time = TimeMap(np.array([0.0, 90, 100]), np.array([0.0, 100, 200]))
    assert time(np.array([-10.0, 110])) == pytest.approx([-20, 220])


@pytest.mark.parametrize(
    ("shape", "truth"),
    [
        ("shift", lambda x: 0 * x + 7),
        ("line", lambda x: x / 20),
        ("curve", lambda x: 20 * np.sin(x / 100)),
    ],
)
def test_the_fit_is_as_stiff_as_the_truth_despite_a_third_of_wrong_points(shape, truth):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1000, 900)
    y = truth(x) + rng.normal(0, 1, 900)
    y[:300] += rng.uniform(-100, 300, 300)
    fit = fit_curve(x, y, truth(x) + 3, np.ones(900), np.arange(900) % FOLDS)
    assert fit.shape == shape
    assert abs(fit.curve(x) - truth(x)).mean() < 0.3
    assert fit.held_out[300:].std() == pytest.approx(1, abs=0.1)


def test_decoys_cancel_chance_pairs_in_the_spread():
    rng = np.random.default_rng(0)
    errors = np.append(rng.normal(0, 2, 2000), rng.uniform(-30, 30, 4000))
    assert spread(errors, np.arange(6000) >= 4000, least=0) == pytest.approx(2, rel=0.1)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 9)), max_size=40))
def test_one_to_one_equals_taking_the_cheapest_pair_again_and_again(pairs):
    expected = []
    for place in sorted(range(len(pairs)), key=lambda place: pairs[place][2]):
        if all(pairs[place][side] != pairs[other][side] for other in expected for side in (0, 1)):
            expected.append(place)
    left, right, cost = np.array(pairs, np.int64).reshape(-1, 3).T
    assert one_to_one(left, right, cost.astype(float)).tolist() == sorted(expected)
