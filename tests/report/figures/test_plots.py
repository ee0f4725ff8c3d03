import numpy as np

from isotrace.report.figures import plots


def test_long_names_keep_what_tells_them_apart():
    names = [
        f"B03_{number}_150304_human_ecoli_{level}_3ul_column" for number, level in ("1A", "2B")
    ]
    assert plots.shortened(names) == ["1_A", "2_B"]


def test_thinning_keeps_points_that_lie_alone():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000))
    x[12_345] = 9
    kept = plots.outline(x, y, 3000)
    assert len(kept) <= 3000
    assert {12_345, int(y.argmax())} <= set(kept)
