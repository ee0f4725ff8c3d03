import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import exponnorm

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
