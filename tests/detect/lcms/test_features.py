"""The detector on runs whose every ion is known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from drawn_runs import PEPTIDES, PROTON, Ion, as_profile, draw_run, features_of, some_ions
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from isotrace import DetectSettings, Run, detect_features
from isotrace.core.run import Channel
from isotrace.core.tables.features import FEATURES


def assert_exactly(run, ions, rel=0.05, settings=None, ppm=5):
    features = detect_features(run, settings or DetectSettings()).features
    for ion in ions:
        found = features_of(features, ion, ppm)
        assert len(found) == 1, (ion, ion.mz, features)
        assert found["intensity"][0] == pytest.approx(ion.area, rel=rel), ion
    assert len(features) == len(ions), features
    return features


@pytest.mark.parametrize(("noise", "ppm"), [(0, 0), (0.1, 1.5), (0.1, 8)])
def test_each_ion_is_one_feature_with_its_area(noise, ppm):
    assert_exactly(draw_run(some_ions(), noise=noise, ppm=ppm), some_ions(), rel=0.08, ppm=8)


def test_columns_describe_the_peak():
    ion = Ion("LVNELTEFAK", rt_s=61.4)
    features = assert_exactly(draw_run([ion]), [ion], rel=0.02)
    row = features.row(0, named=True)
    assert features.schema == FEATURES
    assert row["mz"] == pytest.approx(582.31897, abs=2e-4)
    assert row["mass"] == pytest.approx(1162.62339, abs=4e-4)
    assert row["rt_s"] == pytest.approx(61.4, abs=0.1)
    assert row["fwhm_s"] == pytest.approx(10, rel=0.1)
    assert 44 < row["rt_start_s"] < 52
    assert 71 < row["rt_end_s"] < 79
    assert row["isotopes"] >= 4


@given(
    peptide=st.text("ADEFGHIKLNPQRSTVWYCM", min_size=7, max_size=30).filter(
        lambda text: len(set(text)) >= 6 and text.count("C") + text.count("M") <= 2
    ),
    charge=st.integers(1, 5),
    fwhm_s=st.floats(4, 25),
    seed=st.integers(0, 99),
)
def test_any_lone_peptide_is_found_once(peptide, charge, fwhm_s, seed):
    ion = Ion(peptide, charge, fwhm_s=fwhm_s)
    # Sulphur moves up to a tenth of the ions into peaks that an average pattern does not expect.
    assert_exactly(draw_run([ion], noise=0.05, ppm=1, seed=seed), [ion], rel=0.15)


@pytest.mark.parametrize("charge", range(1, 9))
def test_every_default_charge(charge):
    ion = Ion("".join(PEPTIDES)[: 6 * charge + 1], charge)
    assert_exactly(draw_run([ion], noise=0.05, ppm=1), [ion])


def test_higher_charges_on_request():
    ubiquitin = "MQIFVKTLTGKTITLEVEPSDTIENVKAKIQDKEGIPPDQQRLIFAGKQLEDGRTLSDYNIQKESTLHLVLRLRGG"
    ion = Ion(ubiquitin, 11)
    run = draw_run([ion], noise=0.03, ppm=0.5)
    assert_exactly(run, [ion], settings=DetectSettings(max_charge=12))
    assert 11 not in detect_features(run, DetectSettings(max_charge=8)).features["charge"]


def test_a_sulphur_rich_peptide_leaves_no_ghost():
    ion = Ion("MCCMDECK")
    assert_exactly(draw_run([ion], noise=0.03, ppm=0.5), [ion], rel=0.2)


# One step apart and with no delay, the two would be a single envelope to any detector.
@pytest.mark.parametrize(("isotope", "delay_s"), [(1, 5), (2, 0), (2, 5), (3, 0), (3, 5)])
@pytest.mark.parametrize("share", [0.5, 1, 2])
def test_an_envelope_that_starts_on_anothers_isotope(isotope, share, delay_s):
    first = Ion("LVNELTEFAK")
    at_mz = first.mz + isotope * 1.0029 / 2
    second = Ion("HLVDEPQNLK", 2, 60 + delay_s, share * first.area, at_mz=at_mz)
    assert_exactly(draw_run([first, second], noise=0.02, ppm=0.5), [first, second], rel=0.2)


@pytest.mark.parametrize("peptide", ["LVNELTEFAKHLVDEPQNLIK", "DAFLGSFLYEYSRAEFVEVTKYLR"])
def test_a_heavy_pair_two_units_apart_is_not_read_as_one_between_them(peptide):
    light = Ion(peptide, 3)
    heavy = light._replace(at_mz=light.mz + 2.00425 / 3)
    assert_exactly(draw_run([light, heavy], noise=0.02, ppm=0.5), [light, heavy], rel=0.25)


@pytest.mark.parametrize("offset", [0.0, 0.17, 1.0029 / 2])
def test_interleaved_envelopes_of_two_charges(offset):
    double = Ion("LVNELTEFAK")
    triple = Ion("KVPQVSTPTLVEVSRA", 3, 66, 7e7, at_mz=double.mz + offset)
    assert_exactly(draw_run([double, triple], noise=0.02, ppm=0.5), [double, triple], rel=0.25)


def test_isomers_split_at_their_valley():
    ions = [Ion("LVNELTEFAK", rt_s=45), Ion("LVNELTEFAK", rt_s=66, area=3e7)]
    assert_exactly(draw_run(ions, noise=0.05, ppm=1), ions, rel=0.1)


def test_a_spray_dropout_does_not_split_a_peak():
    ions = some_ions()
    run = draw_run(ions, noise=0.05, ppm=1)
    scans = [([], []) if scan == 60 else run.scan(scan) for scan in range(run.scan_count)]
    assert_exactly(Run.from_scans("dropout", run.rt_s, scans), ions, rel=0.1)


@pytest.mark.parametrize("interval_s", [0.1, 0.5, 3])
def test_area_does_not_depend_on_the_scan_rate(interval_s):
    steps = interval_s * np.random.default_rng(0).uniform(0.5, 1.5, int(125 / interval_s))
    run = draw_run(some_ions(), times=np.cumsum(steps), noise=0.03, ppm=1)
    assert_exactly(run, some_ions(), rel=0.06)


@pytest.mark.parametrize("strays", [[20.0], [2000.0], [1500.0, 2500.0, 4000.0]])
def test_lone_points_far_from_the_rest_change_nothing(strays):
    run = draw_run(some_ions(), noise=0.05, ppm=1)
    scans = [run.scan(scan) for scan in range(run.scan_count)]
    scans[60] = np.append(scans[60][0], strays), np.append(scans[60][1], [1e5] * len(strays))
    found = detect_features(Run.from_scans(run.name, run.rt_s, scans)).features
    columns = "mz", "charge", "intensity"
    assert_frame_equal(found.select(columns), detect_features(run).features.select(columns))


def test_side_lobes_are_no_feature():
    ion = Ion("LVNELTEFAK", area=1e10)
    lobes = [ion._replace(area=2e8, at_mz=ion.mz * (1 + side * 18e-6)) for side in (-1, 1)]
    assert_exactly(draw_run([ion, *lobes], noise=0.03, ppm=0.5), [ion])


@pytest.mark.parametrize("declared", [None, True, False])
@pytest.mark.parametrize("profile", [True, False])
def test_profile_data_is_recognised_whatever_the_flag(profile, declared):
    run = draw_run(some_ions(), noise=0.03, ppm=1)
    run = replace(as_profile(run) if profile else run, declared_profile=declared)
    assert_exactly(run, some_ions())
    detection = detect_features(run)
    assert detection.summary["positive"]["spectra"] == ("profile" if profile else "centroid")
    contradicted = any("the file says" in warning for warning in detection.warnings)
    assert contradicted == (declared == (not profile))


def test_channels_stay_apart():
    ion = Ion("LVNELTEFAK")
    channels = (Channel(1, -45.0), Channel(1, -65.0), Channel(-1))
    parts = [draw_run([ion._replace(area=area)], noise=0.02) for area in (1e8, 3e7, 5e6)]
    scans = [part.scan(scan) for scan in range(120) for part in parts]
    run = Run.from_scans("three", np.arange(360) / 3, scans)
    run = replace(run, channels=channels, scan_channel=np.arange(360) % 3)
    rows = detect_features(run).features.rows_by_key("channel", named=True, unique=True)
    assert [rows[channel.label]["intensity"] for channel in channels] == pytest.approx(
        [1e8, 3e7, 5e6], rel=0.05
    )
    assert rows["negative"]["mass"] == pytest.approx(2 * (ion.mz + PROTON), abs=1e-3)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**20])
def test_the_intensity_unit_changes_only_intensities(scale):
    run = draw_run(some_ions(), noise=0.15, ppm=2)
    scaled = detect_features(replace(run, intensity=run.intensity * np.float32(scale))).features
    assert_frame_equal(
        scaled.with_columns(pl.col("intensity") / scale), detect_features(run).features
    )


def test_a_small_crop_announces_its_fallback():
    detection = detect_features(draw_run(some_ions(), noise=0.05, ppm=1))
    assert detection.summary["positive"]["q_value_fallback"]
    assert any("Too few features to show an error rate of 1%" in w for w in detection.warnings)
    assert detection.features["q_value"].min() >= 1 / len(some_ions())


def test_clipped_peaks_and_pauses_draw_a_warning():
    run = draw_run(some_ions(), noise=0.05, ppm=1)
    clipped = replace(run, intensity=np.minimum(run.intensity, np.float32(2e6)))
    paused = replace(run, rt_s=run.rt_s + 80 * (run.rt_s > 50))
    for faulty, words in ((clipped, "saturated"), (paused, "no MS1 scans from 50 s to 131 s")):
        assert any(words in warning for warning in detect_features(faulty).warnings)
        assert not any(words in warning for warning in detect_features(run).warnings)


def test_given_tolerance_and_width_are_used():
    settings = DetectSettings(tolerance_ppm=12.0, peak_width_s=9.0)
    learned = detect_features(draw_run(some_ions()), settings).summary["positive"]
    assert (learned["tolerance_ppm"], learned["peak_width_s"]) == (12, 9)


def _noise_scans(count):
    rng = np.random.default_rng(0)
    return [(rng.uniform(400, 900, 3), rng.uniform(1, 9, 3)) for _ in range(count)]


@pytest.mark.parametrize(
    ("scans", "reason"),
    [
        ([([], [])] * 9, "has it at 0"),
        ([([500.0], [9.0])] * 2, "has it at 2"),
        (_noise_scans(30), "no m/z recurs"),
        ([([500.0], [1 + np.exp(5 - (k - 9) ** 2 / 9)]) for k in range(20)], "has isotopes"),
    ],
)
def test_an_empty_result_says_why(scans, reason):
    detection = detect_features(Run.from_scans("empty", np.arange(len(scans)), scans))
    assert detection.features.is_empty()
    assert detection.features.schema == FEATURES
    assert any("No features" in text and reason in text for text in detection.warnings)


@given(
    seed=st.integers(0, 10_000),
    scans=st.integers(3, 70),
    points=st.integers(0, 60),
    span=st.sampled_from([1e-4, 0.5, 4.0, 300.0]),
    grid=st.sampled_from([1e-9, 0.01, 0.25]),
)
def test_any_map_gives_a_sound_table(seed, scans, points, span, grid):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, points + 1, scans)
    drawn = [
        (np.round(rng.uniform(400, 400 + span, n) / grid) * grid, rng.lognormal(0, 3, n))
        for n in sizes
    ]
    run = Run.from_scans("random", rng.integers(0, 3 * scans, scans), drawn)
    features = detect_features(run, DetectSettings(q_value=1.0)).features
    assert features.select(pl.all_horizontal(pl.col(pl.Float64).is_finite()).all()).item()
    assert features["rt_s"].is_between(features["rt_start_s"], features["rt_end_s"]).all()
    assert (features["intensity"] > 0).all()
