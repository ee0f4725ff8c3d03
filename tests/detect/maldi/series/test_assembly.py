import numpy as np
import polars as pl
import pytest
from detect.maldi.series.peak_lists import (
    STANDARDS,
    TIC,
    analyse,
    at,
    bell,
    crowd,
    profile,
    standards_in,
)
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.tables.features import FEATURES

METHODS = pytest.mark.parametrize("method", ["default", "published"])


@pytest.mark.parametrize(("missing", "features"), [(5, 1), (6, 2)])
def test_the_paper_bridges_five_missing_fractions(missing, features):
    rows = profile(1500.7, 3, [900, 900, *[0] * missing, 900, 900])
    assert len(analyse(rows, 30, method="published").features) == features


@pytest.mark.parametrize(("gap_da", "features"), [(0.29, 1), (0.31, 2)])
def test_the_paper_divides_masses_at_a_gap(gap_da, features):
    rows = profile(1500.7, 3, [900, 900]) + profile(1500.7 + gap_da, 5, [900, 900])
    assert len(analyse(rows, 30, method="published").features) == features


def test_the_paper_drops_lone_peaks_and_what_lasts_over_25_minutes():
    rows = profile(1000.5, 0, [900] * 200) + profile(1100.5, 0, [900] * 201)
    rows += profile(1200.5, 9, [900]) + profile(1300.5, 9, [900, 0, 900])
    found = analyse(rows, 300, method="published")
    assert found.features["mz"].to_list() == pytest.approx([1000.5])
    assert found.discarded["reason"].to_list() == ["contaminant", "lone", "lone"]


def test_equation_5_and_the_cluster_statistics():
    rows = [(1, 1500.70, 1000.0), (2, 1500.72, 4000.0), (4, 1500.74, 2000.0)]
    tic, density = np.array([1, 1, 2, 1, 4, 1]) * 1e6, np.array([1.0, 2, 3, 1, 4, 9])
    found = analyse(rows, 6, method="published", tic=tic, density=density)
    feature = found.features.row(0, named=True)
    assert feature["intensity"] == pytest.approx((2 * 1e-3 + 3 * 2e-3 + 4 * 0.5e-3) / 20)
    assert feature["mz"] == pytest.approx(1500.72)
    assert feature["mass"] == pytest.approx(1500.72 - 1.007276)
    assert feature["mz_sd_ppm"] == pytest.approx(0.02 / 1500.72 * 1e6)
    assert feature["rt_s"] == pytest.approx((11.25 + 18.75 + 33.75) / 3)
    assert (feature["rt_start_s"], feature["rt_end_s"]) == (7.5, 37.5)
    assert (feature["scans"], feature["missing_fractions"], feature["ion_count"]) == (3, 1, 7000)
    assert (feature["best_fraction"], feature["best_spectrum"]) == (3, "f3")
    assert found.features.columns[: len(FEATURES)] == FEATURES.names()


@METHODS
def test_a_peptide_in_two_primary_fractions_is_one_feature(method):
    primary, secondary = np.divmod(np.arange(96), 48)
    rt_s = 240.0 * primary + 7.5 * secondary
    shared = bell(1500.7, 40, 6000) + bell(1500.7, 48 + 8, 1000)
    # Adjacent spots, but two minutes apart in time.
    apart = profile(1800.9, 45, [900, 2000, 900]) + profile(1800.9, 48, [900, 2000, 900])
    found = analyse(shared + apart, 96, method=method, rt_s=rt_s, primary=primary)
    assert at(found.features, 1500.7)["ion_count"].item() == pytest.approx(
        sum(count for _, _, count in shared)
    )
    assert at(found.features, 1500.7)["rt_s"].item() == pytest.approx(300)
    assert len(at(found.features, 1800.9)) == 2


def test_a_real_valley_splits_a_profile_and_ripples_do_not():
    _, rows = crowd(80, 100)
    twins = profile(1502.7, 20, [300, 2500, 5000, 2500, 500, 400, 2000, 4000, 2000, 300])
    rippled = profile(1602.7, 20, [300, 2500, 5000, 4500, 4000, 4400, 4800, 2000, 300])
    features = analyse(rows + twins + rippled, 80).features
    assert at(features, 1502.7)["best_fraction"].sort().to_list() == [23, 28]
    assert at(features, 1502.7)["ion_count"].sum() == sum(count for _, _, count in twins)
    assert len(at(features, 1602.7)) == 1
    assert len(at(analyse(twins, 80, method="published").features, 1502.7)) == 1


@pytest.mark.parametrize("cause", ["poor spot", "crowded spot", "unusable spots", "one miss"])
def test_a_dent_that_the_spot_explains_is_no_valley(cause):
    _, rows = crowd(80, 100)
    rows += bell(1502.7, 40, sigma=3)
    tic, unusable = np.full(80, TIC), ()
    if cause == "poor spot":
        rows, tic[40] = [(f, mz, c / 8 if f == 40 else c) for f, mz, c in rows], TIC / 8
    elif cause == "crowded spot":
        tic[40] *= 8
    elif cause == "unusable spots":
        unusable = range(38, 43)
    else:
        rows = [row for row in rows if row[:2] != (40, 1502.7)]
    feature = at(analyse(rows, 80, tic=tic, unusable=unusable).features, 1502.7)
    assert feature["rt_s"].item() == pytest.approx(40.5 * 7.5, abs=2)
    assert feature["unusable_fractions"].item() == len(unusable)


def test_masses_that_the_paper_merges_stay_apart():
    _, rows = crowd(80, 100)
    rows += bell(1502.7, 40) + bell(1502.9, 42)
    assert len(at(analyse(rows, 80).features, 1502.8, 0.2)) == 2
    assert len(at(analyse(rows, 80, method="published").features, 1502.8, 0.2)) == 1


def test_a_clipped_top_is_flagged_and_does_not_move_the_mass():
    _, rows = crowd(80, 100)
    rows += [(f, mz + 0.1 * (f == 40), c) for f, mz, c in bell(1502.7, 40)]
    clipped = np.array([f == 40 and abs(mz - 1502.8) < 0.01 for f, mz, _ in rows])
    found = analyse(rows, 80, saturated=clipped)
    feature = found.features.filter("saturated")
    assert feature["mz"].item() == pytest.approx(1502.7, abs=0.001)
    assert len(at(found.features, 1502.75, 0.2)) == 1


def test_a_feature_is_doubly_charged_if_most_of_its_peaks_are():
    rows = profile(1000.5, 3, [900, 2000, 900]) + profile(1200.5, 3, [900, 2000, 900])
    found = analyse(rows, 10, doubly_charged=np.array([1, 1, 0, 0, 1, 0], bool))
    assert found.features["doubly_charged"].to_list() == [True, False]
    assert found.warnings == []  # A single one may be chance.
    rows = [row for step in range(5) for row in profile(1000.5 + 50 * step, 3, [900, 2000, 900])]
    assert "doubly charged" in analyse(rows, 10, doubly_charged=np.ones(15, bool)).warnings[-1]


def test_a_peptide_on_top_of_a_contaminant_is_kept():
    rows = [(f, 1502.7, 200 + 20_000 * np.exp(-0.5 * (f - 150) ** 2)) for f in range(300)]
    rows += [(f, 1702.7, 200.0) for f in range(300) if f % 12 < 4]
    found = analyse(rows, 300)
    assert found.features["best_fraction"].to_list() == [151]
    assert found.discarded["reason"].to_list() == ["contaminant"] * 2


def test_satellites_are_annotated_only_if_they_elute_with_the_peptide():
    _, rows = crowd(80, 100)
    shifts = {"oxidation": 15.99491, "sodium": 21.98194, "potassium": 37.95588}
    rows += bell(1502.7, 40) + bell(2002.9, 20) + bell(2002.9 + shifts["sodium"], 30, 900)
    for shift in shifts.values():
        rows += bell(1502.7 + shift, 40, 900)
    features = analyse(rows, 80).features
    annotated = features.drop_nulls("annotation")
    assert annotated["annotation"].to_list() == list(shifts)
    assert set(annotated["parent_feature"]) == {at(features, 1502.7)["feature"].item()}


def test_a_peptide_at_the_mass_of_a_standard_that_was_not_spotted_is_kept():
    rows = bell(STANDARDS[1], 20) + standards_in(range(60), np.delete(STANDARDS, 1))
    found = analyse(rows, 60, standards_mz=STANDARDS)
    assert found.features["best_fraction"].to_list() == [21]
    assert found.discarded["reason"].to_list() == ["standard"] * 4


def test_weights_from_the_standards_undo_suppression():
    response = np.where(np.arange(40) < 20, 1.0, 0.25)
    rows = bell(1502.7, 8) + bell(1702.7, 30) + standards_in(set(range(40)) - {30})
    rows = [(f, mz, c * response[f]) for f, mz, c in [*rows, (30, STANDARDS[1], 90.0)]]
    for weights, ratio in (("none", 0.25), ("standards", 1.0)):
        features = analyse(rows, 40, standards_mz=STANDARDS, weights=weights).features
        assert features["intensity"][1] / features["intensity"][0] == pytest.approx(ratio)


@pytest.mark.parametrize("seed", range(3))
def test_q_values_hold_when_noise_peaks_abound(seed):
    rng = np.random.default_rng(seed)
    masses, rows = crowd(150, 500, seed)
    noise = zip(
        rng.integers(0, 150, 4000),
        (rng.integers(180, 280, 4000) * 5 + rng.integers(2, 4, 4000)) * 1.0005,
        rng.uniform(80, 300, 4000),
        strict=True,
    )
    # Without q-values of the peaks' own, only the decoys stand between noise and the table.
    found = analyse([*rows, *noise], 150, q_value=np.nan)
    clusters = pl.concat([t.select("mz", "q_value") for t in (found.features, found.discarded)])
    false = abs(clusters["mz"].to_numpy()[:, None] - masses).min(axis=1) > 0.5
    q_values = clusters["q_value"].to_numpy()
    assert (false & (q_values <= 1)).sum() > 300
    for cut in (0.01, 0.05, 0.2):
        assert false[q_values <= cut].mean() <= 1.3 * cut + 0.005
    assert (~false & (q_values <= 0.01)).sum() > 450


def test_a_lone_peak_needs_more_evidence_where_peptides_span_fractions():
    _, rows = crowd(80, 100)
    lone = [(40, 1502.7, 900.0)]
    assert at(analyse(rows + lone, 80).discarded, 1502.7)["reason"].item() == "lone"
    narrow = [(f, 1000.5 + 7 * f, 900.0) for f in range(80)]
    assert len(at(analyse(narrow + lone, 80, q_value=0.005).features, 1502.7)) == 1


def test_a_lone_misreading_of_a_peptide_is_no_feature():
    rows = [(f, mz + 1.003 * (f == 12), c) for f, mz, c in bell(1502.7, 10)]
    found = analyse(rows, 30)
    assert (len(found.features), found.discarded["reason"].to_list()) == (1, ["echo"])


@METHODS
@given(
    rows=st.lists(
        st.tuples(st.integers(0, 11), st.floats(1500, 1501), st.floats(1, 1e6)), max_size=25
    )
)
def test_every_peak_is_accounted_for_whatever_the_order(method, rows):
    found = analyse(rows, 12, method=method)
    total = found.features["ion_count"].sum() + found.discarded["ion_count"].sum()
    assert total == pytest.approx(sum(count for _, _, count in rows))
    assert (found.peaks["feature"].is_null() != found.peaks["discarded"].is_null()).all()
    assert analyse(rows[::-1], 12, method=method).features.equals(found.features)
