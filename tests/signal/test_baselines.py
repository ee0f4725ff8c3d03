import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from isotrace.core.arrays import FWHM_PER_SIGMA
from isotrace.signal.baselines import STRETCH, baseline_of_minima, levels, local_maxima, smooth

seeds = st.integers(0, 2**32 - 1)


def noise(seed, size):
    return np.random.default_rng(seed).normal(size=size).astype(np.float32)


@given(st.lists(st.integers(0, 4), max_size=60))
def test_maxima_agree_with_scipy_on_level_tops(values):
    assert local_maxima(np.array(values, np.float32)).tolist() == find_peaks(values)[0].tolist()


@given(seeds, st.sampled_from([0.0, 0.5]), st.floats(0.01, 30))
def test_baseline_is_the_moving_quantile_of_minima(seed, quantile, window):
    mz, signal = np.linspace(30, 30.5, 400) ** 2, noise(seed, 400).round(1)
    minima = find_peaks(-signal)[0]
    near = np.abs(mz[minima, None] - mz[minima]) <= window / 2
    expected = np.interp(mz, mz[minima], [np.quantile(signal[minima[n]], quantile) for n in near])
    assert np.allclose(baseline_of_minima(mz, signal, window, quantile), expected, atol=1e-5)


def test_each_stretch_is_smoothed_at_its_own_width():
    signal = noise(1, STRETCH + 300)
    ours = smooth(signal, FWHM_PER_SIGMA * np.array([1.5, 4.0]))
    assert np.allclose(ours[:STRETCH], gaussian_filter1d(signal, 1.5)[:STRETCH], atol=5e-3)
    assert np.allclose(ours[STRETCH:], gaussian_filter1d(signal, 4.0)[STRETCH:], atol=5e-3)


def test_levels_follow_a_sloping_baseline_and_growing_noise_under_peaks():
    place = np.linspace(0, 1, 50_000)
    scatter = (1 + 2 * place) * noise(2, len(place))
    scatter[::97] += 500
    excess, spread = levels((300 * np.exp(-3 * place) + scatter).astype(np.float32), 500, 0.0)
    assert np.abs((excess - scatter) / (1 + 2 * place)).max() < 0.6
    assert np.abs(spread / (1 + 2 * place) - 1).max() < 0.25
