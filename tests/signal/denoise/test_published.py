"""The transform and the published method, against PyWavelets and SciPy."""

import numba
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.denoising.speed import filter_chromatogram
from isotrace.signal.denoise import published
from isotrace.signal.denoise.blocks import HALO
from isotrace.signal.denoise.published import published_method, universal_threshold


@numba.njit
def there_and_back(rows, spare, out):
    published.decompose(rows, spare)
    published.reconstruct(rows, True, out, spare)


def transformed(trace, levels):
    rows = np.zeros((levels + 1, len(trace)), np.float32)
    rows[-1] = trace
    spare, out = np.zeros((2, len(trace)), np.float32)
    there_and_back(rows, spare, out)
    return rows, out


@pytest.mark.parametrize("levels", [1, 3, 6])
def test_coefficients_are_those_of_pywavelets(levels):
    trace = np.random.default_rng(levels).normal(size=1024).astype(np.float32)
    rows, _ = transformed(trace, levels)
    rest, *details = pywt.swt(trace.astype(float), "coif1", levels, trim_approx=True)
    for row, expected in enumerate([*details[::-1], rest]):
        spread = 2 ** min(row + 1, levels) - 1
        size = len(trace) - 5 * spread
        # PyWavelets centres its filters, and ours begin at the first scan.
        np.testing.assert_allclose(rows[row, :size], expected[2 * spread :][:size], atol=2e-6)


@given(st.integers(1, 300), st.integers(1, 7))
def test_a_trace_of_any_length_comes_back(scans, levels):
    trace = np.random.default_rng(scans).normal(size=scans)
    _, out = transformed(np.pad(trace, 5 * (2**levels - 1), mode="symmetric"), levels)
    np.testing.assert_allclose(out[:scans], trace, atol=5e-6)


@pytest.mark.parametrize(("scans", "level"), [(70, 6), (333, 6), (900, 6), (500, 4)])
def test_the_method_is_that_of_the_plain_version(scans, level):
    rng = np.random.default_rng(scans)
    time, columns = np.arange(scans)[:, None], 40
    streak = np.geomspace(0.02, 200, columns) * (1 + 0.5 * np.sin(time / 150))
    peaks = sum(
        10 ** rng.uniform(0, 3, columns) * np.exp(-(((time - apex) / 5) ** 2))
        for apex in rng.uniform(0, scans, (2, columns))
    )
    block = rng.poisson(streak + peaks).astype(np.float32)
    ours = block * published_method(scans, level, universal_threshold(scans))(block)
    plain = np.transpose([filter_chromatogram(ions, level) for ions in block.T.astype(float)])
    assert plain.sum() > 0.3 * peaks.sum()
    np.testing.assert_allclose(ours[:, HALO:-HALO], plain[:, HALO:-HALO], rtol=1e-4, atol=2e-3)
