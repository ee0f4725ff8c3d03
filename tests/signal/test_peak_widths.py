import numpy as np
import pytest

from benchmarks.denoising.maps import RESOLUTION, Peak, add_peaks, streaky_map
from isotrace.signal.grid import find_ticks
from isotrace.signal.peak_widths import measure_tof_width


@pytest.mark.parametrize(("height", "error"), [(15, 0.25), (1000, 0.05)])
def test_peak_width_is_near_even_when_ions_are_few(height, error):
    background, clock = streaky_map(0, scans=100, high=610.0, streaks=0)
    peaks = [Peak(600.7 + n / 2, 20.0 + 10 * n, 14.0, height) for n in range(17)]
    run = add_peaks(background, clock, peaks, np.random.default_rng(0))[0]
    width = measure_tof_width(run, find_ticks(run))
    assert width.mz / width.fwhm == pytest.approx(RESOLUTION, rel=error)
