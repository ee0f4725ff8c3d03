import numpy as np
import polars as pl
import pytest
from match.feature_tables import link_rates, measure, sample, table

from isotrace.core.settings import MatchSettings
from isotrace.match.ions.linking import match_runs


def bend(rt_s):
    return rt_s + 200 + 120 * np.sin(rt_s / 500)


def match(*runs, **settings):
    features = pl.concat(runs)
    return match_runs(features, sorted(features["run"].unique()), MatchSettings(**settings))


def a_to_b(matched, rt_s):
    return matched.alignments["b"].time.inverse()(matched.alignments["a"].time(rt_s))


@pytest.mark.parametrize(
    "warp",
    [bend, lambda t: bend(t) / 2, lambda t: 2.5 * t - 400, lambda t: t * t / 6000 + t / 2],
    ids=["bent", "half as long", "much longer", "quadratic"],
)
def test_the_time_curve_is_recovered(warp):
    analytes = sample(3000)
    matched = match(measure(analytes, "a", 1), measure(analytes, "b", 2, warp=warp))
    rt_s = np.linspace(600, 3600, 50)
    assert abs(a_to_b(matched, rt_s) - warp(rt_s)).max() < 5
    assert link_rates(matched)[0] > 0.98
    assert matched.warnings == []


def test_a_crowded_tof_run_aligns_though_most_candidates_are_wrong():
    analytes = sample(30000)
    matched = match(
        measure(analytes, "a", 1, ppm=10, share=0.6),
        measure(analytes, "b", 2, ppm=10, share=0.6, warp=bend, drift=lambda mz, t: 35),
    )
    found, wrong = link_rates(matched)
    assert found > 0.97
    assert wrong < 0.03
    figures = matched.summary["runs"]["b"]
    assert figures["mass_scatter_ppm"] == pytest.approx(10 * 2**0.5, rel=0.1)
    assert figures["decoy_anchors"] / figures["anchors"] == pytest.approx(wrong, rel=0.4)


def test_mass_drift_in_time_and_mz_is_removed_and_the_odd_run_does_not_set_the_scale():
    analytes = sample(3000)
    matched = match(
        measure(analytes, "a", 1, share=1, drift=lambda mz, t: -40 + t / 400 + mz / 150),
        measure(analytes, "b", 2),
        measure(analytes, "c", 3),
    )
    assert matched.summary["reference"] == "a"
    assert link_rates(matched)[0] > 0.98
    assert matched.summary["runs"]["b"]["mass_scatter_ppm"] < 1.6
    rows = matched.quantities.join(matched.matrix, on="ion", suffix="_ion")
    rows = rows.join(analytes, on="feature", suffix="_true")
    assert abs(rows["mz_ion"] / rows["mz_true"] - 1).quantile(0.95) < 2e-6


def test_each_polarity_has_its_own_mass_offset():
    positive, negative = sample(1500), sample(500, seed=1)
    label = pl.lit("negative").alias("channel")
    matched = match(
        measure(positive, "a", 1),
        measure(positive, "b", 2),
        measure(negative, "a", 3).with_columns(label),
        measure(negative, "b", 4, drift=lambda mz, t: 25).with_columns(label),
    )
    assert link_rates(matched)[0] > 0.98


def test_held_out_scatter_follows_the_truth_along_the_run():
    analytes, rng = sample(4000), np.random.default_rng(0)
    matched = match(
        measure(analytes, "a", 1, jitter_s=0),
        measure(analytes, "b", 2, jitter_s=0, warp=lambda t: rng.normal(t, 3 + 12 * (t > 2000))),
    )
    scatter_s = matched.alignments["b"].scatter.time_s(np.array([1000.0, 3000.0]))
    assert scatter_s == pytest.approx([3, 15], rel=0.2)


def test_crops_are_joined_through_their_overlaps():
    analytes, rt_s = sample(6000), pl.col("rt_s")
    matched = match(
        measure(analytes, "a", 1).filter(rt_s < 2300),
        measure(analytes, "b", 2, warp=bend).filter(rt_s.is_between(2000, 3200)),
        measure(analytes, "c", 3).filter(rt_s > 2600),
    )
    assert link_rates(matched)[0] > 0.98
    assert matched.warnings == []


def test_peaks_cut_by_the_end_of_a_run_link_but_do_not_bend_the_curve():
    analytes = sample(1500, span_s=400)
    whole, cut = (measure(analytes, run, ord(run), jitter_s=0.3, fwhm_s=30) for run in "ab")
    cut = cut.filter(pl.col("rt_start_s") < 490).with_columns(
        pl.col("rt_s", "rt_end_s").clip(upper_bound=500)
    )
    matched = match(whole, cut)
    assert a_to_b(matched, np.array([499.0, 515])) == pytest.approx([499, 515], abs=1)
    assert link_rates(matched)[0] > 0.98


@pytest.mark.parametrize(
    ("size", "warp", "model", "words"),
    [
        (20, lambda t: 1.2 * t, "line", "straight line"),
        (5, lambda t: t + 150, "shift", "constant shift"),
        (2, lambda t: t + 4, "identity", "as they are"),
    ],
)
def test_few_anchors_step_down_and_say_so(size, warp, model, words):
    analytes = sample(size)
    matched = match(
        measure(analytes, "a", 1, share=1), measure(analytes, "b", 2, share=1, warp=warp)
    )
    assert matched.summary["runs"]["b"]["time_model"] == model
    assert matched.summary["complete_ions"] == size
    assert [words in warning for warning in matched.warnings] == [True]


@pytest.mark.parametrize("size", [3, 100, 8000])
def test_an_unrelated_run_is_named_and_spoils_nothing_even_as_the_largest(size):
    analytes = sample(size)
    matched = match(
        measure(analytes, "a", 1, share=1),
        measure(analytes, "b", 2, share=1, warp=lambda t: t + 60),
        measure(sample(2 * size, seed=1), "stranger", 3, share=1),
    )
    assert link_rates(matched, ["a", "b"])[0] > 0.98
    assert matched.summary["runs"]["stranger"]["aligned"] is False
    assert matched.summary["runs"]["stranger"]["linked_features"] == 0
    assert "Run stranger could not be aligned" in matched.warnings[-1]


def test_unrelated_runs_share_one_warning():
    analytes = sample(300)
    matched = match(
        *(measure(analytes, run, ord(run)) for run in "ab"),
        *(measure(sample(200, seed=ord(run)), run, ord(run)) for run in "xy"),
    )
    assert [warning[:30] for warning in matched.warnings] == ["Runs x, y could not be aligned"]


def test_two_kinds_of_sample_link_within_their_kind():
    one, other = sample(500), sample(400, seed=1)
    matched = match(*(measure(one if run < "d" else other, run, ord(run)) for run in "abcde"))
    assert link_rates(matched) == pytest.approx((1, 0), abs=0.02)
    assert [warning[:31] for warning in matched.warnings] == ["Runs d, e align with each other"]


def test_a_run_that_shares_little_is_not_filled_with_chance_links():
    analytes = sample(30000)
    other = pl.concat([sample(30000, seed=1), analytes.head(1500)])
    matched = match(measure(analytes, "a", 1), measure(other, "b", 2, warp=bend))
    found, wrong = link_rates(matched)
    assert found > 0.6
    assert wrong < 0.15


def test_without_alignment_times_stay_and_given_tolerances_are_exact():
    mz = 400 + 7.31 * np.arange(60)
    rt_s = np.random.default_rng(0).uniform(100, 3000, 60)
    late_s, heavy_ppm = np.full(60, 10.0), np.zeros(60)
    late_s[:2], heavy_ppm[2:4] = (29, 31), (19, 21)
    columns = {"feature": np.arange(60)}
    matched = match(
        table(columns | {"run": "a", "mz": mz, "rt_s": rt_s}),
        table(columns | {"run": "b", "mz": mz * (1 + heavy_ppm / 1e6), "rt_s": rt_s + late_s}),
        align=False,
        tolerance_ppm=20.0,
        tolerance_s=30.0,
    )
    alone = matched.quantities.filter(pl.len().over("ion") == 1)
    assert set(alone["feature"]) == {1, 3}
    figures = matched.summary["runs"]["b"]
    assert (figures["time_shift_s"], figures["tolerance_s"], figures["tolerance_ppm"]) == (
        0,
        30,
        20,
    )


def test_real_runs_align_and_link_with_their_sequences_hidden(shared_data):
    ids = pl.read_csv(shared_data / "lcms/ft-two-runs/ids_whole_runs.tsv.gz", separator="\t")
    ions = ids.filter(pl.col("q_value") <= 0.01).group_by("run", "peptide", "charge")
    ions = ions.agg(pl.col("mz", "rt_s").median()).sort("run", "peptide", "charge")
    ions = ions.with_columns(feature=pl.struct("peptide", "charge").rank("dense"))
    matched = match(table(ions))
    found, wrong = link_rates(matched)
    assert found > 0.9
    assert wrong < 0.03
    both = ions.filter(run="S_1").join(ions.filter(run="S_10"), on="feature")
    first = matched.alignments["S_1"].time(both["rt_s"].to_numpy())
    second = matched.alignments["S_10"].time(both["rt_s_right"].to_numpy())
    assert np.median(abs(first - second)) < 10.9  # OpenMS LOWESS, given the sequences.
