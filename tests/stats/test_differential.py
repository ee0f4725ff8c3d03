import json
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.stats.matrices import Case, design_of, ours
from benchmarks.stats.spike_ins import null_splits, spiked_calls
from isotrace.core.errors import InputError
from isotrace.core.fdr import benjamini_hochberg
from isotrace.core.settings import CompareSettings
from isotrace.core.tables.statistics import DIFFERENTIAL
from isotrace.stats.agreement import agreement
from isotrace.stats.design_checks import check_design
from isotrace.stats.differential import compare_matrix
from isotrace.stats.normalisation import normalise
from isotrace.stats.variances import constant_prior, fitted_prior

NAN = np.nan
METHODS = ["default", "moderated-t", "sam", "published"]


def compare(logs, design, ratios=False, **changes):
    chosen = CompareSettings(**changes)
    return compare_matrix(range(len(logs)), np.exp2(logs), design, chosen, ratios=ratios)


def rates(case, **changes):
    logs, design, truth = case.draw(3000, 1)
    called = ours(logs, design, contrasts=("B vs A",), **changes)["q_value"].to_numpy() <= 0.05
    return called[truth != 0].mean(), (truth[called] == 0).mean()


@pytest.mark.parametrize(
    "case",
    [
        Case((4, 3, 3), missing=True),
        Case((6, 6), missing=True, batches=True),
        Case((5, 5, 5), missing=True, batches=True, paired=True),
    ],
)
def test_the_plain_t_is_least_squares_with_a_shrunken_variance(case):
    logs, design, _ = case.draw(150, 0)
    found = compare(logs, design, method="moderated-t", contrasts=("B vs A",))
    prior = found.summary["contrasts"]["B vs A"]
    terms = design.select("condition", "batch", "pair").fill_null("").to_dummies()
    wanted = np.eye(terms.width)[1] - np.eye(terms.width)[0]
    tested = found.table.filter(status="tested")
    assert len(tested) > 80
    for row in tested.iter_rows(named=True):
        y = logs[int(row["id"])]
        x, y = terms.to_numpy().astype(float)[np.isfinite(y)], y[np.isfinite(y)]
        coefficients, _, rank, _ = np.linalg.lstsq(x, y)
        df = prior["prior_df"] + len(y) - rank
        squares = prior["prior_df"] * prior["prior_sd"] ** 2 + ((y - x @ coefficients) ** 2).sum()
        unscaled = wanted @ np.linalg.pinv(x.T @ x, rcond=1e-9) @ wanted
        t = wanted @ coefficients / np.sqrt(squares / df * unscaled)
        assert row["statistic"] == pytest.approx(t)
        assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(t), df))


def test_one_row_gives_the_classical_tests():
    logs = np.random.default_rng(0).normal(20, 1, (1, 9))
    design, groups = design_of(list("AAABBBCCC")), logs.reshape(3, 3)
    any_change = compare(logs, design, contrasts=("all",)).table
    assert any_change["p_value"][0] == pytest.approx(stats.f_oneway(*groups).pvalue)
    paired = design.with_columns(pair=pl.Series(list("pqr") * 3))
    assert compare(logs, paired).table["p_value"][0] == pytest.approx(
        stats.ttest_rel(groups[1], groups[0]).pvalue
    )
    table = compare(logs - 20, design, ratios=True).table.filter(contrast="C vs ratio 1")
    assert table["p_value"][0] == pytest.approx(stats.ttest_1samp(groups[2], 20).pvalue)


def test_priors_are_recovered():
    rng = np.random.default_rng(0)
    level, df = rng.uniform(0, 1, 8000), rng.integers(1, 7, 8000).astype(float)
    squares = 0.04 * 5 / rng.chisquare(5, 8000) * rng.chisquare(df)
    flat, sloped = constant_prior(squares, df), fitted_prior(squares * 9**level, df, [level], [])
    assert (flat.df, sloped.df) == pytest.approx((5, 5), rel=0.25)
    assert flat.variance[0] == pytest.approx(0.04, rel=0.1)
    np.testing.assert_allclose(sloped.variance, 0.04 * 9**level, rtol=0.2)


def test_q_values_are_benjamini_and_hochbergs():
    p_values = np.random.default_rng(0).random(50).round(2) ** 3
    q_values = benjamini_hochberg(np.append(p_values, NAN))
    np.testing.assert_allclose(q_values, [*stats.false_discovery_control(p_values), NAN])


@pytest.mark.parametrize(
    "case",
    [
        Case((12, 3), noise=(1, 2), change=1.5),
        Case((12, 3), own_variances=True),
        Case((3, 3, 3, 3), noise=(1, 1, 0.3, 0.3)),
        Case(drift=0.5),
    ],
)
def test_the_default_holds_its_rate_where_the_plain_form_does_not(case):
    found, false = rates(case)
    assert found > 0.55
    assert false < 0.075 < rates(case, method="moderated-t")[1]


def test_many_slight_changes_are_not_taken_for_drift():
    case = Case((4, 4), changed=0.3, change=0.6)
    assert rates(case)[0] > 0.9 * rates(case, allow_for_drift=False)[0]


@pytest.mark.parametrize("method", ["default", "sam"])
@pytest.mark.parametrize("blocks", ["batches", "paired"])
def test_blocks_with_missing_values(method, blocks):
    found, false = rates(Case((6, 6), missing=True, **{blocks: True}), method=method)
    assert found > 0.5
    assert false < 0.09


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_imputed(method):
    logs = np.random.default_rng(0).normal(20, 0.2, (30, 6))
    logs[0, :3] = logs[1, 3:] = logs[2] = logs[3, :2] = logs[4, 0] = NAN
    table = compare(logs, design_of(list("AAABBB")), method=method).table
    assert table.schema == DIFFERENTIAL
    assert table.select("status", "n_test", "n_control").rows()[:5] == [
        ("only_in_test", 3, 0),
        ("only_in_control", 0, 3),
        ("absent", 0, 0),
        ("too_few_values", 3, 1),
        ("tested", 3, 2),
    ]
    assert table["log2_fold_change"].is_null().arg_true().to_list() == [0, 1, 2]
    assert table["q_value"].null_count() == 4


@pytest.mark.parametrize("method", METHODS)
def test_technical_replicates_give_fold_changes_only(method):
    logs = np.random.default_rng(0).normal(20, 0.2, (10, 4))
    design = design_of(list("AABB")).with_columns(replicate=pl.lit("1"))
    table = compare(logs, design, method=method).table
    assert set(table["status"]) == {"no_replicates"}
    np.testing.assert_allclose(table["log2_fold_change"], logs @ [-0.5, -0.5, 0.5, 0.5])


def test_subjects_may_be_paired_in_time_and_differ_in_genotype():
    rng = np.random.default_rng(0)
    subjects = np.array([0, 1, 2, 0, 1, 2, 3, 4, 5, 3, 4, 5])
    logs = rng.normal(20, 1, (1, 6))[:, subjects] + rng.normal(0, 0.1, (1, 12))
    design = design_of(list("AAABBBCCCDDD")).with_columns(pair=pl.Series(subjects).cast(str))
    first, later, other = logs.reshape(4, 3)[:3]
    assert compare(logs, design).table["p_value"][:2].to_list() == pytest.approx(
        [stats.ttest_rel(later, first).pvalue, stats.ttest_ind(other, first).pvalue]
    )


def test_sam_against_a_count_of_every_permutation():
    logs = Case((4, 3), changed=0.2).draw(60, 0)[0]
    found = compare(logs, design_of(list("AAAABBB")), method="published")
    fudge = found.summary["contrasts"]["B vs A"]["fudge_factor"]

    def d(chosen):
        test, control = logs[:, chosen], np.delete(logs, chosen, axis=1)
        difference = test.mean(axis=1) - control.mean(axis=1)
        return difference / (difference / stats.ttest_ind(test, control, axis=1).statistic + fudge)

    observed = d([4, 5, 6])
    null = np.concatenate([d(list(chosen)) for chosen in combinations(range(7), 3)])
    beyond = np.array([(np.sign(one) * null >= abs(one) - 1e-9).sum() for one in observed])
    np.testing.assert_allclose(found.table["statistic"], observed, rtol=1e-6)
    np.testing.assert_allclose(found.table["p_value"], np.minimum(2 * (beyond + 1) / 2101, 1))
    assert found.warnings == []


def test_sam_says_when_permutations_are_too_few():
    logs, design, _ = Case().draw(100, 0)
    assert "too few permutations" in compare(logs, design, method="sam").warnings[0]


def test_multiclass_sam_finds_a_change_in_any_condition():
    logs, design, truth = Case((4, 4, 4)).draw(1000, 0)
    table = ours(logs, design, method="sam", permutations=200).filter(contrast="all conditions")
    called = table["q_value"].to_numpy() <= 0.05
    assert called[truth != 0].mean() > 0.8
    assert (truth[called] == 0).mean() < 0.1


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(METHODS), st.booleans())
def test_any_design_and_matrix_give_a_sound_table_or_a_message(seed, method, ratios):
    rng = np.random.default_rng(seed)
    size, rows = rng.integers(2, 11), rng.choice([0, 1, 3, 70, 260])
    design = design_of(rng.choice(list("ABC")[: rng.integers(1, 4)], size).tolist())
    for column in ("batch", "pair", "replicate"):
        if rng.random() < 0.3:
            design = design.with_columns(pl.Series(column, rng.choice(list("123"), size)))
    values = np.exp2(rng.normal(5, rng.choice([0, 0.4, 1]), (rows, size)).round(rng.choice([0, 9])))
    values[rng.random(values.shape) < rng.choice([0, 0.3, 0.9])] = rng.choice([0, NAN])
    values[:, 0] *= rng.random() < 0.8
    chosen = CompareSettings(method=method, permutations=30, min_values=int(rng.integers(1, 4)))
    try:
        check_design(design, design["run"].to_list(), chosen, ratios=ratios)
    except InputError:
        return
    values *= normalise(values, design["run"].to_list(), chosen, ratios=ratios).factors
    found = compare_matrix(range(rows), values, design, chosen, ratios=ratios)
    json.dumps([found.summary, agreement(values, design).summary], allow_nan=False)
    tested = found.table.filter(status="tested")
    assert len(found.table) == rows * len(found.summary["contrasts"])
    assert found.table["q_value"].count() == len(tested)
    assert tested["q_value"].is_between(0, 1).all()
    assert np.isfinite(tested.select("log2_fold_change", "statistic").to_numpy()).all()


def test_equal_to_limma_and_samr(shared_data):
    folder = shared_data / "tables/ups-in-yeast"
    logs = pl.read_csv(folder / "log2_matrix.tsv", separator="\t")[:, 2:].to_numpy()
    reference = pl.read_csv(folder / "reference_limma_samr.tsv", separator="\t")
    plain, sam = (compare(logs, design_of(list("AAABBB")), method=m).table for m in METHODS[1:3])
    np.testing.assert_allclose(plain["statistic"], reference["limma_t"], atol=1e-8)
    np.testing.assert_allclose(plain["q_value"], reference["limma_bh"], rtol=1e-6)
    np.testing.assert_allclose(sam["statistic"], reference["sam_d"], atol=1e-6)


def test_public_spike_ins(shared_data):
    spiked, others = spiked_calls("default")
    assert spiked >= 41
    assert others <= 5
    assert sum(null_splits("default")) <= 10
