"""Recovering the clock ticks and the intensity of an ion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.denoising.maps import ION, streaky_map
from isotrace import Run, denoise_run, read_run
from isotrace.signal.grid import find_spacing, find_ticks, positions, step_at


def run_of(spectra):
    return Run.from_scans(
        "run", np.arange(len(spectra)), [(mz, np.ones(len(mz))) for mz in spectra]
    )


def assert_on_ticks(run, ticks):
    axis = find_ticks(run)
    for scan, own in enumerate(ticks):
        places = positions(axis, scan, run.scan(scan)[0])
        assert abs(places - np.rint(places)).max() < 0.1
        np.testing.assert_array_equal(np.diff(np.rint(places)), np.diff(own))


@given(
    step=st.floats(5e-5, 3e-4),
    bend=st.floats(-1e-9, 1e-9),
    points=st.integers(1500, 6000),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_ticks_are_counted_through_gaps_bends_and_drift(step, bend, points, dtype):
    rng = np.random.default_rng(points)
    ticks = [np.unique(rng.integers(60_000, size=points)) for _ in range(8)]
    roots = [
        (20 + step * (own + bend * own**2 + rng.random())) * rng.normal(1, 3e-6) for own in ticks
    ]
    assert_on_ticks(run_of([(root**2).astype(dtype) for root in roots]), ticks)


@pytest.mark.parametrize("power", [0.0, 1.5, 2.0])
def test_other_grids_are_not_taken_for_ticks_but_their_spacing_is_found(power):
    rng = np.random.default_rng(0)
    grid = np.linspace(400.0 ** (1 - power), 1200.0 ** (1 - power), 200_000) ** (1 / (1 - power))
    starts = rng.integers(len(grid) - 9, size=(20, 100, 1))
    run = run_of([grid[np.unique(own + np.arange(9))] for own in starts])
    assert find_ticks(run) is None
    for point in (10, 190_000):
        spacing = grid[point + 1] - grid[point]
        assert step_at(find_spacing(run), grid[point]) == pytest.approx(spacing, rel=0.01)


def test_centroids_have_no_ticks():
    assert find_ticks(run_of(np.random.default_rng(0).uniform(400, 1200, (30, 2000)))) is None


@pytest.mark.parametrize("name", ["PeakPickerIterative_1_input", "OpenSwathMzMLFileCacher_1_input"])
def test_every_point_of_a_real_map_has_a_tick_of_its_own(shared_data, name):
    run = read_run(shared_data / "lcms" / "tof-profile" / f"{name}.mzML.gz")
    roots = [np.sqrt(run.scan(scan)[0]) for scan in range(run.scan_count)]
    assert_on_ticks(run, [np.cumsum(np.rint(np.diff(x, prepend=x[0]) / 7.0572e-5)) for x in roots])


@pytest.mark.parametrize("stray", [0.01, 1.0, 30.0])
def test_the_intensity_of_an_ion_is_found_in_sparse_and_filled_maps(stray):
    run = streaky_map(0, scans=60, high=605.0, stray=stray)[0]
    assert denoise_run(run).summary["positive"]["ion_intensity"] == pytest.approx(ION, rel=0.15)
