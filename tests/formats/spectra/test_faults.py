"""Points that cannot be measurements are left out, and counted aloud."""

import numpy as np
import pytest
from formats.spectra.spectrum_files import (
    INTENSITY,
    MZ,
    array,
    ms1,
    mzml,
    mzxml,
    save,
    scan,
    spectrum,
)

from isotrace import detect_features
from isotrace.core.errors import FormatError, InputError
from isotrace.formats.spectra.maldi import list_spectra, spectrum_loaders
from isotrace.formats.spectra.runs import describe_spectra, read_run

WRITERS = {
    "mzML": lambda scans: mzml(*(spectrum(*one) for one in scans)),
    "mzXML": lambda scans: mzxml(*(scan(f"PT{t}S", *rest, bits=64) for t, *rest in scans)),
    "ms1": lambda scans: ms1(*scans),
}
DAMAGE = [
    (1, np.nan, "no number"),
    (1, -np.inf, "no number"),
    (0, np.inf, "no number"),
    (0, 1e12, "impossible m/z"),
    (0, 3e4, "impossible m/z"),
    (0, 1e-30, "impossible m/z"),
    (0, -500.0, "impossible m/z"),
    (1, 3e38, "high intensity"),
    (1, 1e11, "high intensity"),
]


def sound_points():
    """M/z and intensity, by scan and point."""
    rng = np.random.default_rng(0)
    mz = np.sort(rng.uniform(300, 1600, (10, 100)))
    return np.array([mz, 10 ** rng.uniform(2, 7, mz.shape)])


def save_run(folder, points, kind="mzML"):
    return save(folder, WRITERS[kind](zip(range(1, 11), *points, strict=True)), f"run.{kind}")


@pytest.mark.parametrize("kind", ["mzML", "mzXML"])
@pytest.mark.parametrize(("column", "value", "words"), DAMAGE)
def test_damaged_points_are_left_out_and_counted(tmp_path, kind, column, value, words):
    points = sound_points()
    points[column, [2, 7], [99, 0]] = value
    run = read_run(path := save_run(tmp_path, points, kind))
    assert run.mz.tolist() == np.delete(points[0], [299, 700]).tolist()
    assert np.diff(run.offsets).tolist() == [100, 100, 99, 100, 100, 100, 100, 99, 100, 100]
    (warning,) = run.warnings
    assert warning.startswith("2 of its 1,000 points are damaged") and words in warning
    assert describe_spectra(path).faults.in_words(1000) in warning


def test_text_runs_are_judged_alike(tmp_path):
    points = sound_points()
    points[0, 3, -1], points[1, 4, 5] = 1e12, 3e38
    (warning,) = read_run(save_run(tmp_path, points, "ms1")).warnings
    assert "1 with an impossible m/z, 1 with an impossibly high intensity" in warning


@pytest.mark.parametrize("value", [np.nan, 3e38, 1e22])
def test_much_damage_is_not_taken_for_signal(tmp_path, value):
    points = sound_points()
    points[1, :, :30] = value
    run = read_run(save_run(tmp_path, points))
    assert len(run.mz) == 700 and "(30%; " in run.warnings[0] and "too low" in run.warnings[0]


@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
def test_sound_data_draws_no_warning_in_any_unit(tmp_path, scale):
    points = sound_points()
    points[1] *= scale
    points[1, :, :5], points[1, :, 5:9] = 0, -scale
    points[0, :, 0] = 0  # padding
    path = save_run(tmp_path, points)
    assert not read_run(path).warnings and not any(describe_spectra(path).faults)


def test_a_value_beyond_single_precision_is_named(tmp_path):
    arrays = array(MZ, [400, 500, 600]) + array(INTENSITY, [1, 1e308, 3])
    with pytest.raises(InputError, match=r"t=2.*1e\+308"):
        read_run(save(tmp_path, mzml(spectrum(1), spectrum(2, arrays=arrays))))


def test_the_user_is_told(tmp_path, command):
    points = sound_points()
    points[1, 4, 5] = np.nan
    path, words = save_run(tmp_path, points), "1 of its 1,000 points is damaged"
    assert words in detect_features(read_run(path)).warnings[0]
    assert words in command("info", path).out
    assert f"run: {words}" in command("detect", path, "-o", tmp_path / "features.tsv").err


def maldi_points():
    mz = np.linspace(800**0.5, 1200**0.5, 4000) ** 2
    return np.array([mz, 50 + 10 * np.sin(mz)])


def load_spot(folder, points):
    remarks = []
    path = save(folder, mzml(spectrum(None, *points)))
    return next(spectrum_loaders(list_spectra(path)))[1](remarks.append), remarks


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [one for one in DAMAGE if one[0] or one[1] > 1] + [(1, -3e38, "high intensity")],
)
def test_a_maldi_spectrum_is_filled_in(tmp_path, column, value, words):
    points = maldi_points()
    points[column, [1000, -1]] = value
    mended, (remark,) = load_spot(tmp_path, points)
    np.testing.assert_allclose(mended, maldi_points()[:, :-1], rtol=1e-3)
    assert remark.startswith("2 of its 4,000 points") and words in remark


def test_a_maldi_spectrum_with_much_damage_is_unusable(tmp_path):
    points = maldi_points()
    assert not load_spot(tmp_path, points)[1]
    points[1, ::5] = np.nan
    with pytest.raises(FormatError, match="800 of its 4,000 points"):
        load_spot(tmp_path, points)
