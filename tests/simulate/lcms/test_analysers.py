import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.simulate.lcms.analysers import absorbing_peaks, choose_analyser
from isotrace.simulate.lcms.settings import LcmsSimulation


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
