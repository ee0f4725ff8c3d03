from itertools import combinations

import numpy as np
import pytest

from isotrace.core.settings import ProteinSettings
from isotrace.stats import proteins as maxlfq
from isotrace.stats.proteins import assign_groups, combine_ions, max_lfq

NAN = np.nan


def with_gaps(rng, ions, samples, noise):
    truth = np.exp(rng.normal(0, 1, samples))
    values = np.exp(rng.normal(12, 2, (ions, 1)) + rng.normal(0, noise, (ions, samples))) * truth
    values[1:][rng.random((ions - 1, samples)) < 0.4] = NAN
    return values, truth


def plain_max_lfq(values, hubs=None):
    """The paper's equations, one row for each pair of samples."""
    rows, ratios = [], []
    for a, b in combinations(range(values.shape[1]), 2):
        if hubs is None or a in hubs or b in hubs:
            rows.append(np.eye(values.shape[1])[a] - np.eye(values.shape[1])[b])
            ratios.append(np.nanmedian(np.log(values[:, a] / values[:, b])))
    levels = np.exp(np.linalg.lstsq(np.array(rows), np.array(ratios))[0])
    return levels * np.nansum(values) / levels.sum()


@pytest.mark.parametrize("seed", range(8))
def test_max_lfq_is_the_least_squares_solution_of_the_median_ratios(seed):
    values, _ = with_gaps(np.random.default_rng(seed), 2 + seed, 9, 0.3)
    assert max_lfq(values) == pytest.approx(plain_max_lfq(values))
    assert max_lfq(values[::-1, ::-1])[::-1] == pytest.approx(max_lfq(values))


def test_a_cohort_is_solved_against_its_best_covered_samples():
    values, _ = with_gaps(np.random.default_rng(1), 12, 90, 0.3)
    order = np.lexsort((-np.nansum(values, axis=0), np.isnan(values).sum(axis=0)))
    assert max_lfq(values) == pytest.approx(plain_max_lfq(values, set(order[: maxlfq.HUBS])))
    assert np.std(np.log(max_lfq(values) / plain_max_lfq(values))) < 0.03


def test_a_cohort_joined_only_through_poor_samples_stays_whole():
    truth = np.exp(np.random.default_rng(0).normal(0, 1, 100))
    values = np.full((4, 100), NAN)
    values[:3, :70], values[3, 69:] = truth[:70], 5 * truth[69:]
    values[1:3, 69] = NAN
    assert np.ptp(np.log(max_lfq(values) / truth)) < 1e-9


def test_gaps_do_not_look_like_changes_and_samples_without_a_shared_ion_get_no_value():
    values = np.array([[100, 100, NAN, NAN], [10, 10, 10, NAN], [NAN, NAN, NAN, 900]])
    assert max_lfq(values) == pytest.approx([230 / 3] * 3 + [NAN], nan_ok=True)
    assert max_lfq(values, 2) == pytest.approx([110, 110, NAN, NAN], nan_ok=True)


def test_twins_merge_subsets_vanish_and_shared_peptides_follow_the_rule():
    proteins_of = {
        "a": {"A", "twin", "part"},
        "b": {"A", "twin"},
        "shared": {"A", "twin", "B"},
        "c": {"B"},
        "orphan": set(),
    }
    unique = {"a": "A;twin", "b": "A;twin", "c": "B"}
    assert assign_groups(proteins_of, razor=False) == unique
    assert assign_groups(proteins_of, razor=True) == unique | {"shared": "A;twin"}


def test_charge_states_become_peptides_and_forms_count_as_one_sequence():
    peptides = ["AMK", "AMK", "[Acetyl]-AM[Oxidation]K", "CCK", None, "DDK", "EEK"]
    proteins = ["P", "P", "P", "P;Q", None, "Q", None]
    values = np.array([[8, 16], [2, NAN], [1, 2], [50, 1], [7, 7], [3, 3], [4, 4]], float)
    combined = combine_ions(peptides, proteins, values)
    assert combined.peptides.table(["x", "y"]).row(0) == pytest.approx(
        ("AMK", "P", "P", 2, 26 / 3, 52 / 3)
    )
    assert combined.proteins.rows.rows() == [("P", 1, 3), ("Q", 1, 1)]
    assert combined.proteins.values[:, 1] / combined.proteins.values[:, 0] == pytest.approx([2, 1])
    assert combined.summary["shared_peptides_omitted"] == 1
    assert combined.summary["peptides_without_protein"] == 1


def test_ratios_are_combined_by_their_median():
    values = np.array([[2, 1], [8, NAN], [100, NAN], [1, NAN]], float)
    arguments = ["AK", "CK", "DK", "EK"], ["P"] * 4, values
    assert combine_ions(*arguments, ratios=True).proteins.values[0] == pytest.approx([4, 1])
    strict = combine_ions(*arguments, ProteinSettings(min_ratios=2), ratios=True)
    assert strict.proteins.values[0] == pytest.approx([4, NAN], nan_ok=True)
    assert strict.summary["protein_cells_not_comparable"] == 1
