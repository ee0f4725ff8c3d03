"""Logarithms, fillers and slips among the numbers of a matrix."""

import numpy as np
import pytest

from isotrace.core.errors import InputError
from isotrace.formats.matrix_values import Cells, make_linear

RNG = np.random.default_rng(0)
LOGS = RNG.normal(22, 2, (200, 1)) + RNG.normal(0, 0.3, (200, 6))
LINEAR = np.exp2(LOGS)
SOME = RNG.random(LOGS.shape) < 0.1
ONE = np.arange(LOGS.size).reshape(LOGS.shape) == 43


def read(values, scale=None, ratios=False):
    values = np.array(values, dtype=np.float64)
    return values, make_linear(Cells("m", values, "abcdef", "P{}".format), scale, ratios)


@pytest.mark.parametrize(
    "values",
    [
        np.where(ONE, 999, LOGS),
        np.where(ONE, 999, LOGS)[6:9],
        np.where(SOME, 9999, LOGS),
        np.where(SOME, LOGS * 1000, LOGS),
        np.where(SOME, 999, LOGS - 22),
        np.where(ONE, 1e308, np.log10(LINEAR)),
        np.column_stack([LOGS[:, :3], LINEAR[:, 3:]]),
        np.column_stack([LOGS[:, :1], LINEAR[:, 1:]]),
    ],
)
def test_large_cells_do_not_hide_logarithms(values):
    with pytest.raises(InputError, match="like logarithms"):
        read(values)


@pytest.mark.parametrize(
    ("values", "scale", "ratios"),
    [
        (LINEAR, None, False),
        (LINEAR / 2**19, None, False),
        (LINEAR / LINEAR.sum(axis=0), None, False),
        (np.ceil(LINEAR / 2**21), None, False),
        (np.vstack([LINEAR, np.full(6, 1e14)]), None, False),
        (LOGS.round(1), "log2", False),
        (LOGS - 22, "log2", True),
    ],
)
def test_sound_values_stay_and_draw_no_warning(values, scale, ratios):
    found, warnings = read(values, scale, ratios)
    assert warnings == []
    assert found == pytest.approx(np.exp2(values) if scale else values)


@pytest.mark.parametrize(
    ("where", "filler", "scale"),
    [
        (SOME, 1, None),
        (SOME, 0.001, None),
        (SOME, 1000, None),
        (SOME, np.linspace(0.8, 1.2, 6), None),
        (SOME, 1e12, None),
        (SOME, 5, "log2"),
        (SOME, -999, "log2"),
        (ONE, 999, "log2"),
        *((ONE, value, None) for value in (1, 1e-300, 1e20, 3e38, 1e308, np.inf)),
    ],
)
def test_values_far_from_all_others_are_missing(where, filler, scale):
    found, (warning,) = read(np.where(where, filler, LOGS if scale else LINEAR), scale)
    assert found == pytest.approx(np.where(where, np.nan, LINEAR), nan_ok=True)
    assert ("row 'P7', column 'b'" if where is ONE else f"{where.sum()} cells") in warning


@pytest.mark.parametrize(
    ("values", "ratios"),
    [
        (np.where(SOME, LINEAR.min(axis=0) / 2, LINEAR), False),
        (np.minimum(LINEAR, 2**24), False),
        (np.where(SOME, 100, LINEAR / LINEAR[:, ::-1]), True),
    ],
)
def test_a_floor_or_cap_stays_but_is_told(values, ratios):
    found, (warning,) = read(values, ratios=ratios)
    assert found == pytest.approx(values) and "limit or a filler" in warning


@pytest.mark.parametrize(
    ("values", "scale"),
    [(np.where(SOME, LINEAR * 1e200, LINEAR), None), (LOGS - 6, "log10"), (LINEAR, "log2")],
)
def test_impossible_values_are_named(values, scale):
    with pytest.raises(InputError, match=r"cannot be a .* row 'P\d+', column"):
        read(values, scale)
