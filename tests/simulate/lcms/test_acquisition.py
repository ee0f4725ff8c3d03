import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from isotrace.simulate.lcms.acquisition import draw_drift
from isotrace.simulate.lcms.settings import LcmsSimulation


@given(st.integers(0, 1000), st.floats(0, 2000))
def test_drift_keeps_the_order_of_elution_and_its_limits(seed, time_drift_s):
    drift = draw_drift(LcmsSimulation(time_drift_s=time_drift_s), np.random.default_rng(seed))
    time = np.linspace(-10, 610, 500)
    assert (np.diff(drift.run_time(time)) > 0).all()
    assert np.abs(drift.run_time(time) - time).max() <= time_drift_s + 1e-9
    assert np.abs(drift.mass_error_ppm(np.linspace(350, 1400, 500), time)).max() <= 4
