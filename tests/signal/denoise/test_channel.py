"""What both methods promise of any run, and what they achieve on simulated TOF maps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.denoising.accuracy import (
    METHODS,
    background_and_areas,
    denoised,
    detected,
    has_feature,
    mimicked_monoisotope,
    on_streak,
    small_beside_large,
    streak_over_monoisotope,
)
from benchmarks.denoising.maps import ION, Peak, add_peaks, draw_peptides, peak_area, streaky_map
from isotrace import (
    DenoiseSettings,
    InputError,
    LcmsSimulation,
    Run,
    Settings,
    denoise_run,
    detect_features,
    simulate_lcms,
)
from isotrace.core.run import Channel
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared
from isotrace.signal.denoise import blocks

each_method = pytest.mark.parametrize("method", METHODS)


def denoise_and_detect(run, settings):
    return detect_prepared(denoise_and_prepare(run, settings), settings, None)


@pytest.fixture(scope="module")
def tof():
    return mimicked_monoisotope(0)[0]


def digest(**options):
    small = {"conditions": ("a",), "replicates": 1, "gradient_s": 150.0, "time_drift_s": 2.0}
    return simulate_lcms(LcmsSimulation(min_mz=500.0, max_mz=530.0, **small, **options)).runs[0]


def assert_same(one, other):
    for name in ("mz", "intensity", "offsets"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def assert_within(clean, run):
    for scan in range(run.scan_count):
        (mz, intensity), (raw_mz, raw) = clean.scan(scan), run.scan(scan)
        points = np.searchsorted(raw_mz, mz)
        np.testing.assert_array_equal(raw_mz[points], mz)
        assert (np.diff(points) > 0).all()
        assert ((intensity > 0) & (intensity <= raw[points])).all()


@given(
    seed=st.integers(0, 1000),
    scans=st.integers(40, 90),
    method=st.sampled_from(METHODS),
    grid=st.sampled_from(["auto", "resample", "bucket"]),
)
def test_no_point_is_made_up_raised_or_negative(seed, scans, method, grid):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, 60, scans)
    spectra = [(rng.uniform(500, 500.3, size), rng.lognormal(0, 3, size)) for size in sizes]
    run = Run.from_scans("wild", np.cumsum(rng.exponential(3, scans)), spectra)
    assert_within(denoised(run, method, grid=grid), run)


@each_method
def test_the_result_scales_with_the_input(tof, method):
    clean = denoised(tof, method)
    assert_within(clean, tof)
    for factor in np.float32([2.0**-30, 2.0**40]):
        scaled = denoised(replace(tof, intensity=tof.intensity * factor), method)
        assert_same(scaled, replace(clean, intensity=clean.intensity * factor))
    scaled = denoised(replace(tof, intensity=tof.intensity * np.float32(0.0137)), method)
    assert scaled.intensity.sum() == pytest.approx(0.0137 * clean.intensity.sum(), rel=1e-5)


@each_method
@pytest.mark.parametrize("grid", ["ticks", "resample"])
def test_workers_and_block_borders_leave_no_mark(tof, method, grid, monkeypatch):
    settings = Settings(denoise=DenoiseSettings(method=method, grid=grid))
    whole = denoise_run(tof, settings, workers=1).run
    monkeypatch.setattr(blocks, "CELLS_PER_BLOCK", 1)
    monkeypatch.setattr(blocks, "BLOCKS_PER_TASK", 3)
    assert_same(denoise_run(tof, settings, workers=3).run, whole)


@each_method
@pytest.mark.parametrize("uneven", [0.0, 0.9])
def test_background_goes_and_areas_stay(method, uneven):
    removed, errors = background_and_areas(7, method, uneven=uneven, high=620.0)
    assert removed > 0.95
    assert np.median(abs(errors)) < 0.1


@pytest.mark.parametrize("stray", [1.0, 20.0])
def test_peaks_survive_when_the_background_fills_every_tick(stray):
    removed, errors = background_and_areas(7, "default", stray=stray, scans=300, high=610.0)
    assert removed > 0.95
    assert np.median(abs(errors)) < 0.1


def test_an_unsteady_spray_does_not_narrow_the_measured_peaks(tof):
    flicker = np.random.default_rng(0).lognormal(0, 0.4, tof.scan_count).astype(np.float32)
    counts = np.rint(tof.intensity / ION * np.repeat(flicker, np.diff(tof.offsets)))
    run = replace(tof, intensity=np.float32(ION) * np.maximum(counts, 1))
    assert denoise_run(run).summary["positive"]["peak_width_s"] == pytest.approx(14, rel=0.25)


def test_a_peak_five_times_as_wide_as_the_rest_keeps_its_area():
    peak = Peak(603.55, 400.0, 70.0, 100)
    run, added = on_streak(7, [peak], [])
    assert peak_area(denoised(run, "default"), peak) == pytest.approx(added[0], rel=0.1)


@each_method
def test_small_peaks_beside_a_large_one_survive(method):
    np.testing.assert_allclose(small_beside_large(7, method), 1, atol=0.25)


@each_method
def test_a_streak_no_longer_mimics_a_monoisotope(method):
    run, mz = mimicked_monoisotope(7)
    assert streak_over_monoisotope(run, mz) > 1
    assert streak_over_monoisotope(denoised(run, method), mz) < 0.1
    features = detected(run, method)
    assert has_feature(features, mz, 2, 400, 20)
    assert not has_feature(features, mz - 0.5017, 2, 400, 20)


@each_method
@pytest.mark.parametrize("grid", ["resample", "bucket"])
def test_the_other_grids_keep_a_peak_and_drop_its_streak(method, grid):
    peak = Peak(603.55, 400.0, 14.0, 500)
    run, added = on_streak(0, [peak], [(603.55, 50)])
    clean = denoised(run, method, grid=grid, step_ppm=15.0)
    assert peak_area(clean, peak) == pytest.approx(added[0], rel=0.1)
    assert peak_area(clean, peak._replace(rt_s=150.0)) < 0.1 * peak_area(
        run, peak._replace(rt_s=150.0)
    )


def test_a_pause_between_two_levels_of_a_streak_is_no_peak():
    run = on_streak(0, [], [(603.55, 200)])[0]
    late = np.arange(run.scan_count) >= 200
    steps = np.repeat(np.where(late, 3, 1), np.diff(run.offsets)) ** (abs(run.mz - 603.55) < 0.1)
    run = replace(run, rt_s=run.rt_s + 1e6 * late, intensity=run.intensity * np.float32(steps))
    after = Peak(603.55, run.rt_s[210], 14.0, 0)
    skip_the_pause = np.arange(201, run.scan_count)
    clean, raw = (part.take_scans(skip_the_pause) for part in (denoised(run, "default"), run))
    assert peak_area(clean, after) < 0.02 * peak_area(raw, after)


@pytest.mark.parametrize(("profile", "grid"), [(True, "resample"), (False, "bucket")])
def test_ft_runs_are_denoised_on_request_but_not_by_default(profile, grid):
    run = digest(profile=profile)
    clean = denoise_run(run)
    assert clean.summary["positive"]["grid"] == grid
    assert clean.run.intensity.max() > 0.95 * run.intensity.max()
    found = denoise_and_detect(run, Settings())
    assert found.summary["positive"]["denoising"]["method"] == "off"
    assert found.features.equals(detect_features(run).features)
    with pytest.raises(InputError, match="no TOF clock-tick grid"):
        denoised(run, "published", grid="ticks")


def test_weak_peptides_among_streaks_are_found_by_default():
    background, clock = streaky_map(1, scans=300, high=620.0)
    rng = np.random.default_rng(1)
    peptides = draw_peptides(background, 25, 14.0, rng)
    peaks = [peak._replace(height=12 * peak.height) for *_, own in peptides for peak in own]
    found = denoise_and_detect(add_peaks(background, clock, peaks, rng)[0], Settings())
    assert found.summary["positive"]["denoising"]["method"] == "default"
    assert sum(has_feature(found.features, *peptide[:3], 30) for peptide in peptides) >= 21
    assert len(found.features) <= 32


def test_saturation_is_still_told_when_the_run_is_denoised(tof):
    ceiling = np.sort(tof.intensity)[-200]
    clipped = replace(tof, intensity=np.minimum(tof.intensity, ceiling))
    for run, told in ((clipped, True), (tof, False)):
        found = denoise_and_detect(run, Settings())
        assert found.summary["positive"]["denoising"]["method"] == "default"
        assert any("saturated" in warning for warning in found.warnings) == told


def test_a_short_run_is_refused_on_request_and_left_alone_by_default(tof):
    short = tof.take_scans(np.arange(195, 207))
    with pytest.raises(InputError, match="16 or more times"):
        denoise_run(short)
    assert (
        "too short"
        in denoise_and_detect(short, Settings()).summary["positive"]["denoising"]["reason"]
    )


def test_channels_are_denoised_apart_and_a_stray_one_is_kept(tof):
    own = np.arange(tof.scan_count) % 2
    own[7] = 2
    run = replace(tof, channels=(Channel(1, -45), Channel(1, -65), Channel(-1)), scan_channel=own)
    clean = denoise_run(run)
    for index in (0, 1):
        assert_same(clean.run.channel_run(index), denoise_run(run.channel_run(index)).run)
    assert_same(clean.run.channel_run(2), run.channel_run(2))
    assert any("not denoised" in warning for warning in clean.warnings)
    summary = denoise_and_detect(run, Settings()).summary
    assert [own["denoising"]["method"] for own in summary.values()] == ["default", "default", "off"]


@each_method
def test_a_map_with_nothing_but_background_says_so(method):
    run = streaky_map(0, scans=100, high=603.0, streaks=0)[0]
    settings = Settings(denoise=DenoiseSettings(method=method, threshold=50.0))
    found = denoise_and_detect(run, settings)
    assert found.features.is_empty()
    assert any("left no points" in warning for warning in found.warnings)
