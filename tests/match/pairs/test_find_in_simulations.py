"""Pairs, their q-values and their ratios against simulated truth and public data."""

import numpy as np
import polars as pl
import pytest

from benchmarks.pairs import icat as pairs_demo
from benchmarks.pairs import public as pairs_public
from benchmarks.pairs import simulated as pairs_simulated
from isotrace import LcmsSimulation, simulate_lcms
from isotrace.chemistry.proforma import proforma_mass
from isotrace.commands import demo
from isotrace.core.settings import PairSettings
from isotrace.core.tables.ions import IDENTIFICATIONS
from isotrace.match.pairs import partners
from isotrace.match.pairs.find import find_pairs
from isotrace.simulate.lcms.identifications import simulate_identifications
from isotrace.simulate.truth import check_ratios, trace_pairs, true_pairs


@pytest.fixture(scope="module")
def dimethyl():
    return pairs_simulated.detect("dimethyl", "ft", 900, seed=5)


def test_q_values_are_calibrated():
    """A crowded run in which most ions have no partner, so that chance pairs are many."""
    simulation = LcmsSimulation(
        label="silac",
        largest_ratio=1e5,
        instrument="tof",
        peptides=4000,
        gradient_s=150,
        singletons=5000,
        conditions=("a",),
        replicates=1,
    )
    experiment = simulate_lcms(simulation)
    ready, features = pairs_demo.detect(experiment)
    found = find_pairs(features["a_1"], ready["a_1"], PairSettings(label="silac", q_value=1))
    pairs = trace_pairs(found.pairs, true_pairs(experiment.truth))
    for rate in (0.05, 0.1):
        kept = pairs.filter(pl.col("q_value") <= rate)
        expected = rate * len(kept)
        assert kept["true_pair"].null_count() <= expected + 2 * np.sqrt(expected)
    assert len(kept) > 200
    assert kept["true_pair"].null_count() >= expected / 3


def test_pairs_are_found_once_and_measured(dimethyl):
    ions, ready, features = dimethyl
    truth = true_pairs(ions)
    pairs = trace_pairs(find_pairs(features, ready, PairSettings(label="dimethyl")).pairs, truth)
    assert pairs["true_pair"].null_count() <= 0.02 * len(pairs)
    assert pairs["true_pair"].drop_nulls().is_unique().all()
    assert (
        truth.filter("both_detectable")["true_pair"].is_in(pairs["true_pair"].implode()).mean()
        > 0.8
    )
    assert (pairs["ratio"] / pairs["true_ratio"] - 1).abs().median() < 0.1
    holds = pl.coalesce(
        pl.col("true_ratio") <= pl.col("ratio_below"), pl.col("true_ratio") >= pl.col("ratio_above")
    )
    assert pairs.select(holds).to_series().mean() > 0.85


def test_workers_and_the_order_of_features_change_nothing(dimethyl, monkeypatch):
    _, ready, features = dimethyl
    monkeypatch.setattr(partners, "ANCHORS_PER_STRETCH", 300)
    one, other = (
        find_pairs(own, ready, PairSettings(label="dimethyl"), workers)
        for own, workers in ((features, 1), (features.reverse(), 3))
    )
    assert one.pairs.equals(other.pairs)
    assert one.lone.equals(other.lone)


def test_a_rounded_difference_is_refined_and_its_deuterium_learned(dimethyl):
    _, ready, features = dimethyl
    learned = find_pairs(features, ready, PairSettings(label="4")).summary["positive"]
    assert learned["mass_difference"] == pytest.approx(4.0251, abs=0.001)
    assert learned["deuterium_lead_s"] == pytest.approx(0.25, abs=0.06)


def test_the_wrong_label_gives_no_pairs_and_names_the_right_one(dimethyl):
    _, ready, features = dimethyl
    pairing = find_pairs(features, ready, PairSettings(label="icat"))
    assert pairing.pairs.is_empty()
    assert "dimethyl-0-4" in pairing.warnings[-1]
    assert "dimethyl-0-4" in pairing.summary["positive"]["better_labels"]


def test_simulated_identifications():
    simulation = LcmsSimulation(label="silac", peptides=400, gradient_s=80, replicates=1)
    experiment = simulate_lcms(simulation)
    found = simulate_identifications(experiment, share=0.4, wrong_share=0.1, seed=1)
    assert found.schema == IDENTIFICATIONS
    assert found.equals(simulate_identifications(experiment, share=0.4, wrong_share=0.1, seed=1))
    masses = np.array([proforma_mass(peptide) for peptide in found["peptide"]])
    assert found["mz"].to_numpy() == pytest.approx(
        masses / found["charge"].to_numpy() + 1.007276, abs=1e-3
    )
    key, truth = ["run", "peptide", "charge"], experiment.truth.filter("detectable")
    wrong = found.filter(~pl.col("decoy")).join(truth, on=key, how="anti")
    assert len(wrong) / (~found["decoy"]).sum() == pytest.approx(0.1, abs=0.03)
    assert found["decoy"].sum() == pytest.approx(len(wrong), rel=0.35)
    seen = truth.join(found, on=key, how="semi")
    assert len(seen) / len(truth) == pytest.approx(0.4, abs=0.04)
    assert seen["intensity"].median() > 1.5 * truth["intensity"].median()
    ratios = true_pairs(experiment.truth).group_by("run", "protein").agg(pl.col("ratio").n_unique())
    assert ratios["ratio"].max() == 1


def test_the_demo_meets_the_papers_figures(monkeypatch, tmp_path):
    smaller = demo.ICAT_DEMO.model_copy(update={"peptides": 250, "gradient_s": 150.0})
    monkeypatch.setattr(demo, "ICAT_DEMO", smaller)
    experiment = demo.simulate_icat()
    runs, ids = demo.write_icat(experiment, tmp_path)
    assert [path.stem for path in runs] == [f"sample{number}" for number in range(1, 8)]
    identifications = pl.read_csv(ids, separator="\t").with_columns(scan=None)
    ratios = pairs_demo.tabulate(
        *pairs_demo.detect(experiment), identifications.cast(IDENTIFICATIONS)
    )
    check = check_ratios(ratios.pair_ratios, experiment.truth)
    assert check.median_error < 0.1
    assert check.peptides_after > 1.4 * check.peptides_before
    assert check.false_transfers <= 0.015 * check.transfers
    swapped = ratios.pair_ratios.with_columns(pl.col("peptide").str.reverse())
    assert check_ratios(swapped, experiment.truth).false_transfers == check.transfers


def test_the_public_crops(shared_data):
    folder = shared_data / "lcms" / "labelled"
    groups = pl.DataFrame(
        [row for n in pairs_public.LABELS for row in pairs_public.compare(folder, n)]
    )
    assert groups["found"].mean() >= 0.9
    assert ((groups["isotrace"] / groups["plain"] - 1).abs() <= 0.15).mean() >= 0.85
