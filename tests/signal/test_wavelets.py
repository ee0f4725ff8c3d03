import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from isotrace.signal.wavelets import daubechies, decompose, denoise, reconstruct

seeds = st.integers(0, 2**32 - 1)


def noise(seed, size):
    return np.random.default_rng(seed).normal(size=size).astype(np.float32)


@pytest.mark.parametrize("moments", [1, 2, 4, 8])
def test_filters_are_those_of_pywavelets(moments):
    assert daubechies(moments) == pytest.approx(pywt.Wavelet(f"db{moments}").rec_lo, abs=1e-6)


@given(seeds, st.integers(1, 5000), st.integers(1, 6), st.integers(1, 5))
def test_the_transform_inverts_at_any_length(seed, size, depth, moments):
    signal, taps = noise(seed, size), daubechies(moments)
    assert np.allclose(reconstruct(decompose(signal, taps, depth), taps), signal, atol=1e-4)


def test_denoising_agrees_with_pywavelets():
    signal = noise(0, 4096)
    signal[1000:1006] += 30
    ours, sigma = denoise(signal, daubechies(4), 4, 3.0)
    rough, *details = pywt.swt(signal.astype(float), "db4", 4, trim_approx=True)
    kept = [pywt.threshold(row, 3.0 * sigma, "hard") for row in details]
    assert sigma == pytest.approx(1, abs=0.06)
    assert np.allclose(ours[200:-200], pywt.iswt([rough, *kept], "db4")[200:-200], atol=1e-3)
