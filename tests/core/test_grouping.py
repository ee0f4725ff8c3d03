import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage

from isotrace.core.grouping import best_rows, split_at_gaps, stable_order


def partition(label):
    return {tuple(np.flatnonzero(label == one)) for one in set(label)}


@given(st.lists(st.integers(0, 300), min_size=2, max_size=40))
def test_gaps_cluster_as_single_linkage_does(numbers):
    values = np.array(numbers, float)
    expected = fcluster(linkage(values[:, None], "single"), 7.5, "distance")
    ours = split_at_gaps(np.zeros(len(values), np.int64), values, 7.5)
    assert partition(ours) == partition(expected)
    assert stable_order(values).tolist() == sorted(range(len(values)), key=numbers.__getitem__)


def test_the_best_row_of_each_group_is_the_first_highest_though_labels_are_unused():
    label, values = np.array([5, 2, 5, 2, 5]), np.array([1.0, 3.0, 4.0, 3.0, 4.0])
    assert best_rows(label, values).tolist() == [1, 2]
    assert best_rows(label[:0], values[:0]).tolist() == []
