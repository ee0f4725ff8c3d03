import numpy as np
import pytest

from benchmarks.stats.matrices import design_of
from isotrace.stats.agreement import agreement, ma_values

NAN = np.nan


def test_agreement_by_hand():
    values = np.array([[1, 3, 5], [100, 100, 5], [5000, NAN, 5], [0, 7, 5], [NAN, NAN, 5]])
    found = agreement(values, design_of(["A", "A", "B"]))
    assert found.samples["dynamic_range_db"][0] == pytest.approx(37, abs=0.02)  # as in the paper
    first, second = found.conditions.to_dicts()
    assert (first["in_any"], first["in_all"], first["in_one_only"]) == (4, 2, 2)
    assert first["cv_50"] == pytest.approx(2**0.5 / 2 / 2)
    assert second["cv_50"] is None
    assert found.pairs.row(0)[:6] == ("A", "s0", "s1", 2, 1, 1)
    np.testing.assert_allclose(ma_values(np.array([1000.0, 0]), np.array([10.0, 1])), [[2], [2]])
