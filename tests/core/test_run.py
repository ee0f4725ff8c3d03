import numpy as np
import pytest

from isotrace import Run


def test_scans_and_points_are_put_in_order_and_empty_points_dropped():
    scans = [([600, 500, 550, 700], [1, 2, 0, np.nan]), ([], []), ([400], [3])]
    run = Run.from_scans("a", [20, 30, 10], scans)
    assert run.rt_s.tolist() == [10, 20, 30]
    assert run.offsets.tolist() == [0, 1, 3, 3]
    assert (run.mz.tolist(), run.intensity.tolist()) == ([400, 500, 600], [3, 2, 1])


@pytest.mark.parametrize(
    ("times", "scans"), [([1, 2], [([1], [1])]), ([np.nan], [([1], [1])]), ([1], [([1, 2], [1])])]
)
def test_arrays_that_disagree_are_refused(times, scans):
    with pytest.raises(ValueError, match="scan needs"):
        Run.from_scans("a", times, scans)
