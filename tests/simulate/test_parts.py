import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import exponnorm

from isotrace.simulate.lcms.acquisition import draw_drift
from isotrace.simulate.lcms.analysers import absorbing_peaks, choose_analyser
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.peptides import Elution


@given(st.floats(2, 60), st.floats(0.2, 3))
def test_a_peak_has_the_apex_width_and_borders_that_it_claims(fwhm_s, tailing):
    peak = Elution.from_apex(np.array([100.0]), np.array([fwhm_s]), np.array([tailing]))
    oracle = exponnorm(tailing, peak.centre_s[0], peak.sigma_s[0]).pdf
    time = 100 + fwhm_s * np.arange(-3, 8, 0.002)
    height = oracle(time)

    for rt_s in time[::1000]:
        assert peak.density(rt_s, np.array([0])) == pytest.approx(oracle(rt_s), abs=1e-12)
    assert time[height.argmax()] == pytest.approx(100, abs=0.01 * fwhm_s)
    assert np.ptp(time[height > height.max() / 2]) == pytest.approx(fwhm_s, rel=0.01)
    assert oracle(np.ravel(peak.borders())) == pytest.approx(0.01 * height.max(), rel=0.05)
    assert (1e6 * oracle(np.ravel(peak.reach(np.array([1e6]), 0.1))) < 0.1).all()


@given(st.integers(0, 1000), st.floats(0, 2000))
def test_drift_keeps_the_order_of_elution_and_its_limits(seed, time_drift_s):
    drift = draw_drift(LcmsSimulation(time_drift_s=time_drift_s), np.random.default_rng(seed))
    time = np.linspace(-10, 610, 500)
    assert (np.diff(drift.run_time(time)) > 0).all()
    assert np.abs(drift.run_time(time) - time).max() <= time_drift_s + 1e-9
    assert np.abs(drift.mass_error_ppm(np.linspace(350, 1400, 500), time)).max() <= 4


def test_close_peaks_merge_but_a_weak_trail_does_not_join_strong_ones():
    mz = np.array([0.0, 0.6, 1.2, 1.8, 5.0, 5.5, 9.0])
    signal = np.array([50.0, 1, 1, 80, 2, 2, 1])
    assert list(absorbing_peaks(mz, signal, np.ones(7))) == [0, 0, 3, 3, 4, 4, 6]


@given(st.lists(st.tuples(st.floats(0, 10), st.integers(1, 4)), max_size=30))
def test_summits_are_resolved_and_top_their_peaks(peaks):
    mz, signal = np.array(sorted(peaks), float).reshape(-1, 2).T
    summit = absorbing_peaks(mz, signal, np.ones(len(mz)))
    assert (np.diff(mz[np.unique(summit)]) >= 1).all()
    assert (signal[summit] >= signal).all()


@pytest.mark.parametrize(
    ("instrument", "mz", "resolution"),
    [("ft", 400, 30_000), ("ft", 1600, 15_000), ("tof", 400, 30_000), ("tof", 1600, 30_000)],
)
def test_a_profile_peak_has_the_stated_resolution_place_and_sum(instrument, mz, resolution):
    analyser = choose_analyser(LcmsSimulation(instrument=instrument, resolution=30_000))
    grid, signal = analyser.profile(np.array([mz * 1.0]), np.array([1e6]), np.random.default_rng(0))
    centre = np.average(grid, weights=signal)
    fwhm = 2.355 * np.sqrt(np.average((grid - centre) ** 2, weights=signal))
    assert signal.sum() == pytest.approx(1e6, rel=1e-4)
    assert centre == pytest.approx(mz, rel=1e-7)
    assert mz / fwhm == pytest.approx(resolution, rel=0.04)


@pytest.mark.parametrize(
    "settings",
    [
        {"peptide": 10},
        {"replicates": 0},
        {"conditions": ()},
        {"conditions": ("a", "A")},
        {"conditions": ("a/b",)},
        {"min_mz": 900, "max_mz": 500},
        {"gradient_s": 5},
        {"noise": float("nan")},
        {"instrument": "quadrupole"},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        LcmsSimulation(**settings)
