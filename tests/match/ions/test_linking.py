import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from match.feature_tables import link_rates, measure, sample, table
from polars.testing import assert_frame_equal

from isotrace.core.errors import InputError
from isotrace.core.settings import MatchSettings
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES
from isotrace.match.ions.linking import match_runs

# Few distinct values, so that ties and crowding are the rule.
ROWS = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from([400.0, 400.001, 523.3, 611.8, 742.4, 903.5]),
    st.sampled_from([2, 3]),
    st.sampled_from(["positive", "negative"]),
    st.sampled_from([100.0, 104.0, 900.0]),
    st.sampled_from([0.0, 1e4, 1e6]),
    st.sampled_from([None, 0.0, 8.0]),
)
COLUMNS = ("run", "mz", "charge", "channel", "rt_s", "intensity", "fwhm_s")


def with_background(*extra):
    """Two runs that align well, and these features: (run, feature, rt_s, intensity)."""
    analytes = sample(500, seed=1)
    rows = pl.DataFrame(extra, ["run", "feature", "rt_s", "intensity"], orient="row")
    parts = [measure(analytes, "a", 1), measure(analytes, "b", 2)]
    matched = match_runs(pl.concat([*parts, table(rows.with_columns(mz=555.55))]), ["a", "b"])
    ions = matched.quantities.filter(mz=555.55).group_by("ion").agg("feature")
    return sorted(ions["feature"].to_list())


@given(st.lists(ROWS, min_size=1, max_size=40), st.randoms(use_true_random=False))
def test_invariants_hold_for_any_table_in_any_order(rows, random):
    frame = pl.DataFrame(rows, COLUMNS, orient="row").with_row_index("feature")
    features = table(frame)
    matched = match_runs(features, "abc")
    quantities = matched.quantities
    assert sorted(quantities["feature"]) == list(range(len(rows)))
    assert not quantities.select("ion", "run").is_duplicated().any()
    assert quantities.n_unique(["ion", "charge", "channel"]) == len(matched.matrix)
    json.dumps(matched.summary, allow_nan=False)
    again = match_runs(features[random.sample(range(len(rows)), len(rows))], "abc")
    assert_frame_equal(again.quantities, quantities, check_exact=True)
    assert_frame_equal(again.matrix, matched.matrix, check_exact=True)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0.5, 2), st.floats(-300, 300), st.floats(0, 150))
def test_fitted_time_maps_rise(seed, slope, shift_s, wave_s):
    analytes = sample(300, seed)
    warped = measure(
        analytes, "b", 2, warp=lambda t: slope * t + shift_s + wave_s * np.sin(t / 320)
    )
    matched = match_runs(pl.concat([measure(analytes, "a", 1), warped]), ["a", "b"])
    for run in "ab":
        assert (np.diff(matched.alignments[run].time(np.linspace(-1e3, 1e4, 999))) > 0).all()
    assert link_rates(matched)[0] > 0.9


def test_a_cohort_gives_the_same_bytes_for_any_order_and_worker_count():
    analytes, runs = sample(300), [f"r{number:02}" for number in range(12)]
    features = pl.concat(
        measure(analytes, run, seed, share=0.6, warp=lambda t, seed=seed: t + 20 * seed)
        for seed, run in enumerate(runs)
    )
    shares = []
    one = match_runs(features, runs, workers=1, progress=shares.append)
    other = match_runs(features.sample(fraction=1, shuffle=True, seed=1), runs[::-1], workers=3)
    assert one.quantities.write_csv() == other.quantities.write_csv()
    assert one.matrix.write_csv() == other.matrix.select(one.matrix.columns).write_csv()
    assert json.dumps(one.summary) == json.dumps(other.summary)
    assert other.matrix.columns[len(MATRIX_LEADING) :] == runs[::-1]
    assert shares == sorted(shares) and shares[-1] == 1
    # Two ions in five are absent from the reference.
    assert link_rates(one) == pytest.approx((1, 0), abs=0.02)


def test_the_tables_hold_the_features_as_measured():
    analytes = sample(200)
    features = pl.concat(
        [measure(analytes, "a", 1), measure(analytes, "b", 2, warp=lambda t: t + 99)]
    )
    matched = match_runs(features, ["b", "empty", "a"])
    assert matched.quantities.schema == QUANTITIES
    shared = [name for name in QUANTITIES if name in FEATURES]
    assert_frame_equal(matched.quantities[shared], features[shared], check_row_order=False)
    fixed = matched.quantities.select("peptide", "source", "extracted", "transfer_q")
    assert fixed.unique().rows() == [(None, "unidentified", False, None)]
    cells = matched.matrix.unpivot(
        ["b", "empty", "a"], index="ion", variable_name="run", value_name="intensity"
    ).drop_nulls()
    assert_frame_equal(cells, matched.quantities[cells.columns], check_row_order=False)
    assert matched.summary["complete_ions"] == 0
    assert matched.summary["runs"]["empty"]["aligned"] is False


@pytest.mark.parametrize("size", [0, 1, 50])
def test_one_run_alone_is_its_own_matrix(size):
    features = measure(sample(size), "a", 1, share=1)
    matched = match_runs(features, ["a"])
    assert matched.matrix.schema == pl.Schema({**MATRIX_LEADING, "a": pl.Float64()})
    assert matched.quantities.schema == QUANTITIES
    expected = features.sort("mz").select("mz", "rt_s", "intensity").rows()
    assert matched.matrix.select("mz", "rt_s", "a").rows() == expected
    assert matched.warnings == []


def test_a_large_peak_does_not_link_to_a_small_one_that_is_nearer():
    ions = with_background(("a", 0, 1000, 1e7), ("b", 0, 995, 1e7), ("b", 1, 1003, 1e5))
    assert ions == [[0, 0], [1]]


def test_a_thousandfold_change_links():
    assert with_background(("a", 0, 1000, 1e8), ("b", 0, 1008, 1e5)) == [[0, 0]]


def test_isomers_keep_their_own_rows_when_their_intensities_swap():
    ions = with_background(
        ("a", 0, 1000, 1e7), ("a", 1, 1025, 1e5), ("b", 0, 1002, 1e5), ("b", 1, 1026, 1e7)
    )
    assert ions == [[0, 0], [1, 1]]


def test_an_ion_does_not_creep_from_neighbour_to_neighbour():
    runs, analytes = "abcdefgh", sample(100, seed=1)
    steps = table({"run": list(runs), "feature": 0, "mz": 555.55, "rt_s": 15.0 * np.arange(8)})
    features = pl.concat([steps, *(measure(analytes, run, ord(run), share=1) for run in runs)])
    matched = match_runs(features, runs, MatchSettings(align=False, tolerance_s=20.0))
    spans = matched.quantities.filter(feature=0).group_by("ion").agg(pl.len())
    assert 2 <= spans["len"].max() <= 3


def test_bad_arguments_are_refused():
    features = measure(sample(5), "a", 1, share=1)
    with pytest.raises(InputError, match="matrix column"):
        match_runs(features, ["a", "mz"])
    with pytest.raises(ValueError, match="distinct"):
        match_runs(features, ["a", "a"])
    with pytest.raises(ValueError, match="not listed"):
        match_runs(features, ["b"])
    with pytest.raises(ValueError, match="rt_s"):
        match_runs(features.with_columns(rt_s=float("nan")), ["a"])
