import re

import numpy as np
import polars as pl
import pytest

from isotrace.core.errors import InputError
from isotrace.core.settings import CompareSettings
from isotrace.formats.design import plain_design
from isotrace.stats.normalisation import normalise

NAN = np.nan
LOADS = np.array([0, 0.2, -0.2, 0.1, -0.3, 0.0])


def loaded(changed=0.0, loads=LOADS, rows=2000):
    rng = np.random.default_rng(1)
    logs = rng.normal(24, 2, (rows, 1)) + rng.normal(0, 0.25, (rows, len(loads))) + loads
    logs[: int(changed * rows), 3:] += 1
    return np.exp2(logs)


def run(values, proteins=None, ratios=False, **settings):
    names = [f"s{at}" for at in range(values.shape[1])]
    return normalise(values, names, CompareSettings(**settings), proteins, ratios=ratios)


def error(result, loads=LOADS):
    return np.ptp(np.log2(result.factors) + loads)


def test_a_one_sided_change_moves_the_median_but_not_the_default():
    values = loaded(changed=0.35)
    assert error(run(values)) < 0.06
    assert error(run(values, normalise="median")) > 0.2
    assert run(values).warnings == []


def test_a_dilution_is_measured_through_the_detection_limit_and_told():
    loads = np.array([0, -1, -2, -3.0])
    values = loaded(loads=loads)
    values[values < 2**22] = NAN
    result = run(values)
    assert error(result, loads) < 0.12
    assert "'s3' is multiplied by 2." in result.warnings[0]


def test_samples_are_linked_through_others():
    values = loaded()
    values[:1000, 0] = values[1000:, 1] = 0
    assert error(run(values)) < 0.08


def test_tic_none_and_an_empty_sample():
    values = np.array([[1, 2, 6, NAN], [1, 2, 2, 0]])
    result = run(values, normalise="tic")
    np.testing.assert_allclose(result.factors, [2, 1, 0.5, 1])
    assert "Not normalised" in result.warnings[0]
    assert run(values, normalise="none").factors.tolist() == [1] * 4


def test_reference_proteins():
    values = np.array([[1, 2, 4.0], [5, 5, 5], [9, 9, 9]])
    proteins = pl.Series(["X;sp|P1.2|ALBU", "P1x2", "P1.23"])
    chosen = {"normalise": "reference", "reference_proteins": ("p1.2",)}
    np.testing.assert_allclose(run(values, proteins, **chosen).factors, [2, 1, 0.5])
    with pytest.raises(InputError, match="no row belongs"):
        run(values, None, **chosen)


def test_ratios_are_centred_on_one():
    logs = np.random.default_rng(0).normal(2, 0.2, (1000, 1))
    logs[:300] += 1
    result = run(np.exp2(logs), ratios=True)
    assert result.factors[0] == pytest.approx(0.25, rel=0.02)
    assert "mixed unequally" in result.warnings[0]


def shift_warnings(loads, conditions="aaabbb", pairs=None, **settings):
    names = [f"s{at}" for at in range(len(loads))]
    design = plain_design(names).with_columns(
        condition=pl.Series(list(conditions)),
        pair=pl.Series(list(pairs or [None] * len(names)), dtype=pl.String),
    )
    values = loaded(loads=np.array(loads), rows=500)
    return normalise(values, names, CompareSettings(**settings), design=design).warnings


@pytest.mark.parametrize("fold", [1.3, 1.5, 4.0])
@pytest.mark.parametrize("method", ["robust", "median", "tic"])
def test_a_removed_difference_between_conditions_is_told_once(fold, method):
    loads = np.log2([1, 1, 1, fold, fold, fold]) + np.tile([0, 0.03, -0.03], 2)
    (warning,) = shift_warnings(loads, normalise=method)
    told = re.search(r"'b' were as a whole (\S+) times those of 'a'", warning)
    assert float(told[1]) == pytest.approx(fold, rel=0.05)
    assert not shift_warnings(loads, normalise="none")


def test_a_shift_is_seen_within_pairs_and_without_replicates():
    assert "1.5 times" in shift_warnings([0, 1, 2, 0.58, 1.58, 2.58], pairs="123123")[0]
    assert "as a whole 1." in shift_warnings([0, 0.58], "ab")[0]


def test_unequal_loading_is_seldom_taken_for_a_shift():
    loads = np.random.default_rng(0).normal(0, 0.2, (60, 6))
    assert sum("as a whole 1" in "".join(shift_warnings(one)) for one in loads) <= 3
