import numpy as np
import pytest
from drawn_runs import as_profile
from hypothesis import given
from hypothesis import strategies as st

from isotrace import Run, read_run
from isotrace.signal import centroid as module
from isotrace.signal.centroid import centroid, looks_like_profile, measure_peak_width


def sticks(seed, scans=5):
    rng = np.random.default_rng(seed)
    drawn = [
        (400 + 20 * np.arange(50) + rng.uniform(0, 9, 50), rng.lognormal(9, 1, 50))
        for _ in range(scans)
    ]
    return Run.from_scans("sticks", np.arange(scans), drawn)


@given(st.integers(0, 99), st.sampled_from([10_000, 60_000, 240_000]), st.integers(3, 10))
def test_centroids_recover_position_and_sum(seed, resolution, points_per_width):
    truth = sticks(seed)
    run = as_profile(truth, resolution, points_per_width)
    assert looks_like_profile(run)
    assert not looks_like_profile(truth)
    width = measure_peak_width(run)
    assert width.mz / width.fwhm == pytest.approx(resolution, rel=0.06)
    found = centroid(run, width)
    assert found.offsets.tolist() == truth.offsets.tolist()
    assert found.mz == pytest.approx(truth.mz, rel=0.01 / resolution)
    assert found.intensity == pytest.approx(truth.intensity, rel=0.01)


def test_two_peaks_part_at_their_valley():
    pair = Run.from_scans("pair", [0], [([500.0, 500.0 * (1 + 2 / 30_000)], [3e5, 1e5])])
    run = as_profile(pair)
    found = centroid(run, measure_peak_width(as_profile(sticks(0))))
    assert found.mz == pytest.approx(pair.mz, rel=2e-6)
    assert found.intensity == pytest.approx(pair.intensity, rel=0.1)


def test_scattered_single_ions_make_one_peak():
    width = module.PeakWidth(0.04, 750.0, 1.0)
    run = Run.from_scans("ions", [0], [([749.98, 750.0, 750.01, 750.4], [1, 1, 1, 1])])
    assert centroid(run, width).intensity.tolist() == [3, 1]


def test_tasks_and_workers_change_nothing(monkeypatch):
    run = as_profile(sticks(1, scans=20))
    whole = centroid(run, measure_peak_width(run), workers=1)
    monkeypatch.setattr(module, "POINTS_PER_TASK", 1500)
    parted = centroid(run, measure_peak_width(run), workers=3)
    for name in ("mz", "intensity", "offsets"):
        assert np.array_equal(getattr(whole, name), getattr(parted, name))


def test_real_tof_peaks_agree_with_the_openms_picker(shared_data):
    stem = shared_data / "lcms" / "tof-profile" / "PeakPickerIterative_1"
    run, theirs = read_run(f"{stem}_input.mzML.gz"), read_run(f"{stem}_output.mzML.gz")
    ours = centroid(run, measure_peak_width(run))
    errors = []
    for scan, time in enumerate(theirs.rt_s):
        mz, heights = theirs.scan(scan)
        own = ours.scan(int(np.argmin(abs(ours.rt_s - time))))[0]
        errors += [abs(own / m - 1).min() for m in mz[heights > np.median(theirs.intensity)]]
    assert np.quantile(errors, 0.9) < 10e-6
