import numpy as np
import pytest

from isotrace.report.similarity import measure_similarity, principal_components


def test_similarity_against_numpy():
    rng = np.random.default_rng(0)
    logs = rng.normal(20, 2, (400, 1)) + rng.normal(0, 0.3, (400, 4)) + np.arange(4)
    complete = measure_similarity(logs).logs
    scores, shares = principal_components(complete)
    centred = complete - complete.mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(centred - centred.mean(axis=0), full_matrices=False)
    assert shares == pytest.approx(sizes[:2] ** 2 / (sizes**2).sum(), abs=1e-3)
    assert abs(scores) == pytest.approx(abs(axes[:2].T * sizes[:2]) / 20, abs=1e-3)

    logs[rng.random(logs.shape) < 0.3] = np.nan
    one, other = logs[np.isfinite(logs[:, [0, 3]]).all(axis=1)][:, [0, 3]].T
    similarity = measure_similarity(logs[np.isfinite(logs).any(axis=1)])
    assert similarity.correlation[0, 3] == pytest.approx(np.corrcoef(one, other)[0, 1], abs=1e-5)
    assert similarity.variance[0, 3] == pytest.approx(np.var(one - other), abs=1e-5)
