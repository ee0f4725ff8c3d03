import json

import numpy as np
import polars as pl
import pytest
from match.feature_tables import link_rates, measure, sample, table
from polars.testing import assert_frame_equal

from isotrace.match.ions.linking import match_runs


def named(features, share=1.0, seed=0):
    rows = features.filter(np.random.default_rng(seed).random(len(features)) < share)
    return rows.select("run", "feature", "charge", peptide=pl.format("P{}", "feature"))


def a_to_b(matched, rt_s):
    return matched.alignments["b"].time.inverse()(matched.alignments["a"].time(rt_s))


def squeezed(rt_s):
    """Most of the gradient comes off in the last few minutes, as after a late start."""
    return np.interp(rt_s, [0, 500, 3000, 4000], [0, 3300, 3600, 4000])


def test_landmarks_follow_a_gradient_that_is_squeezed_into_minutes():
    analytes = sample(1500)
    features = pl.concat(
        [measure(analytes, "a", 1), measure(analytes, "b", 2, warp=squeezed, jitter_s=0.5)]
    )
    matched = match_runs(features, ["a", "b"], landmarks=named(features, 0.5))
    rt_s = np.linspace(700, 3600, 50)
    assert np.median(abs(a_to_b(matched, rt_s) - squeezed(rt_s))) < 1
    assert link_rates(matched)[0] > 0.95
    assert matched.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_identifications_alone_align_despite_strays_and_a_wash(seed):
    rng, size = np.random.default_rng(seed), 400
    rt_s = np.sort(300 + 3000 * rng.beta(3, 1.2, size))
    other_s = rt_s + 100 * np.sin(rt_s / 600) + 4 * rng.standard_t(2, size)
    stray = rng.random(size) < 0.15
    other_s[stray] = rng.uniform(300, 3300, stray.sum())
    other_s[:16:2] = 3400
    ions = {"feature": np.arange(size), "mz": sample(size)["mz"]}
    features = pl.concat(
        table(ions | {"run": run, "rt_s": times}, fwhm_s=0.0)
        for run, times in (("a", rt_s), ("b", other_s))
    )
    matched = match_runs(features, ["a", "b"], landmarks=named(features))
    grid = np.linspace(1500, 3200, 30)
    assert abs(a_to_b(matched, grid) - grid - 100 * np.sin(grid / 600)).max() < 10
    assert matched.summary["runs"]["b"]["landmarks"] == size


def test_landmarks_in_one_stretch_do_not_spoil_the_rest():
    analytes = sample(3000)
    bend = lambda t: t + 200 + 120 * np.sin(t / 500)  # noqa: E731
    features = pl.concat([measure(analytes, "a", 1), measure(analytes, "b", 2, warp=bend)])
    landmarks = named(features.filter(pl.col("rt_s") < 1000))
    assert link_rates(match_runs(features, ["a", "b"], landmarks=landmarks))[0] > 0.98


def test_different_peptides_are_never_linked_even_through_an_unidentified_feature():
    analytes = sample(600)
    features = pl.concat(measure(analytes, run, ord(run), share=1) for run in "abc")
    other = (pl.col("run") == "c") & (pl.col("feature") < 50)
    landmarks = named(features.filter(pl.col("run") != "b")).with_columns(
        peptide=pl.when(other).then(pl.col("peptide") + "x").otherwise("peptide")
    )
    matched = match_runs(features, list("abc"), landmarks=landmarks)
    rows = matched.quantities.drop("peptide").join(landmarks, on=["run", "feature"])
    assert rows.group_by("ion").agg(pl.col("peptide").n_unique())["peptide"].max() == 1
    assert matched.summary["complete_ions"] >= 545
    shuffled = features.sample(fraction=1, shuffle=True, seed=1)
    again = match_runs(shuffled, list("abc"), landmarks=landmarks.reverse(), workers=1)
    assert_frame_equal(again.quantities, matched.quantities, check_exact=True)


def test_the_same_peptide_is_preferred_to_a_nearer_stranger():
    analytes = sample(300)
    a, b = (measure(analytes, run, ord(run), share=1) for run in "ab")
    twins = a.head(20).with_columns(run=pl.lit("b"), feature=pl.col("feature") + 1000)
    matched = match_runs(pl.concat([a, b, twins]), ["a", "b"], landmarks=named(pl.concat([a, b])))
    alone = matched.quantities.filter(pl.len().over("ion") == 1)["feature"]
    assert set(twins["feature"]) <= set(alone)


def test_features_stand_in_for_too_few_landmarks():
    analytes = sample(1000)
    features = pl.concat(measure(analytes, run, ord(run), share=1) for run in "ab")
    landmarks = named(features.filter(pl.col("feature") < 5))
    matched = match_runs(features, ["a", "b"], landmarks=landmarks)
    assert link_rates(matched)[0] > 0.98
    assert matched.summary["runs"]["b"]["landmarks"] == 5
    assert matched.warnings == []


def test_shared_peptides_in_another_order_are_no_landmarks():
    analytes = sample(300)
    mixed = analytes.with_columns(pl.col("rt_s").shuffle(seed=1))
    features = pl.concat([measure(analytes, "a", 1), measure(mixed, "b", 2)])
    matched = match_runs(features, ["a", "b"], landmarks=named(features))
    assert ["elute in another order" in text for text in matched.warnings] == [True]


def test_landmarks_align_runs_that_share_too_little_for_features():
    common = sample(40, seed=2)
    a = measure(pl.concat([common, sample(8000)]), "a", 1, ppm=10, share=1)
    b = measure(pl.concat([common, sample(8000, seed=1)]), "b", 2, ppm=10, warp=lambda t: 1.2 * t)
    features, rt_s = pl.concat([a, b]), np.array([1000.0, 3000])
    assert match_runs(features, ["a", "b"]).alignments == {}
    matched = match_runs(features, ["a", "b"], landmarks=named(features, 0.8))
    assert a_to_b(matched, rt_s) == pytest.approx(1.2 * rt_s, abs=10)


def test_match_groups_are_kept_apart_without_a_warning():
    analytes = sample(500)
    features = pl.concat(measure(analytes, run, ord(run)) for run in "abcde")
    design = pl.DataFrame({"run": list("abcde"), "match_group": ["x", "x", "y", "y", "z"]})
    matched = match_runs(features, list("abcde"), design=design)
    rows = matched.quantities.join(design, on="run")
    assert rows.group_by("ion").agg(pl.col("match_group").n_unique())["match_group"].max() == 1
    assert link_rates(matched, ["a", "b"])[0] > 0.98
    assert link_rates(matched, ["c", "d"])[0] > 0.98
    assert matched.warnings == []


@pytest.mark.parametrize("overlap", [0, 60])
def test_fractions_link_with_their_neighbours_only(overlap):
    analytes, runs, design = sample(2500), [], []
    everywhere = sample(1, seed=5)
    for fraction in (1, 2, 3, 6):
        own = analytes.slice(400 * (fraction - 1), 400 + overlap)
        for name in "ab":
            run, late_s = f"{name}{fraction}", 30 * fraction + 50 * (name == "b")
            mixture = pl.concat([own, everywhere])
            runs.append(measure(mixture, run, late_s, share=1, warp=lambda t, s=late_s: t + s))
            design.append({"run": run, "fraction": fraction})
    design = pl.DataFrame(design)
    matched = match_runs(pl.concat(runs), list(design["run"]), design=design)
    assert matched.warnings == []
    for fraction in (1, 2, 3, 6):
        assert link_rates(matched, [f"a{fraction}", f"b{fraction}"])[0] > 0.98
    rows = matched.quantities.join(design, on="run")
    spans = rows.group_by("ion").agg(pl.col("fraction").unique().sort())["fraction"].to_list()
    assert all(np.diff(span).max(initial=0) <= 1 for span in spans)
    assert sum(len(span) > 1 for span in spans) == pytest.approx(2 * overlap, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_invariants_hold_where_times_and_masses_are_mostly_equal(seed):
    rng, size = np.random.default_rng(seed), 150
    peptide, times = rng.integers(0, 45, size), rng.choice([1, 2, 4, 40])
    features = table(
        {
            "run": rng.choice(list("abc"), size),
            "feature": np.arange(size),
            "mz": 500 + (peptide // 2) * rng.choice([0, 2.5, 7.3]),
            "rt_s": 100.0 * (peptide * times // 45),
        }
    )
    landmarks = features.select("run", "feature", peptide=pl.Series(peptide).cast(pl.String))
    matched = match_runs(features, "abc", landmarks=landmarks[::2] if seed % 2 else landmarks)
    assert sorted(matched.quantities["feature"]) == list(range(size))
    assert not matched.quantities.select("ion", "run").is_duplicated().any()
    assert matched.ions["rt_s"].is_finite().all()
    json.dumps(matched.summary, allow_nan=False)
