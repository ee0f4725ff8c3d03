"""Bruker flex spectra and their calibration."""

import numpy as np
import pytest
from formats.spectra.spectrum_files import load, names

from isotrace.core.errors import FormatError
from isotrace.formats.spectra.bruker_flex import FLEX, read_flex
from isotrace.formats.spectra.maldi import list_spectra

CONSTANTS = {"DELAY": 36272, "DW": 0.5, "ML1": 414786.7, "ML2": 219.4, "ML3": -0.056, "TD": 500}


def write_flex(folder, order="<", **changes):
    folder.mkdir(parents=True)
    entries = CONSTANTS | {"BYTORDA": int(order == ">"), "SPType": 0} | changes
    (folder / "acqu").write_text("".join(f"##${k}= {v} \r\n" for k, v in entries.items()))
    np.arange(500, dtype=f"{order}i4").tofile(folder / "fid")
    return folder


@pytest.mark.parametrize("order", "<>")
def test_flex_axis_obeys_the_flight_time_law(tmp_path, order):
    mz, intensity = load(write_flex(tmp_path / "0_A1/1/1SRef", order))
    time_ns = 219.4 + np.sqrt(1e12 / 414786.7 * mz) - 0.056 * mz
    assert time_ns == pytest.approx(36272 + 0.5 * np.arange(500), rel=1e-12)
    assert intensity.tolist() == list(range(500))


def test_flex_cubic_calibration(tmp_path):
    stated = "<V1.0CTOF2CalibrationConstants 36272 0.5 3884.8 1164157 6.17 -0.063 -34.4 2 >"
    root = np.sqrt(load(write_flex(tmp_path / "a", NTBCal=stated))[0] - 34.4)
    time_ns = np.polyval([-0.063, 6.17, np.sqrt(1e12 / 1164157), 3884.8], root)
    assert time_ns == pytest.approx(36272 + 0.5 * np.arange(500), rel=1e-12)


def test_flex_polynomial_applies_within_its_range(tmp_path):
    plain = load(write_flex(tmp_path / "a"))[0]
    entries = {"HPClUse": "yes", "HPClOrd": 1, "HPClBLo": 545, "HPClBHi": 4000}
    stated = "< Order 1 vCoeff V1.0VectorDouble 2 0.01 -2e-005  c2 0 c0 0 >"
    mz = load(write_flex(tmp_path / "b", HPCStr=stated, **entries))[0]
    assert (plain - mz)[plain >= 545] == pytest.approx(0.01 - 2e-5 * plain[plain >= 545])
    assert abs(plain[0] - mz[0]) < 1e-9


def test_flex_tree_skips_ms2_and_keeps_damaged_spots(tmp_path):
    write_flex(tmp_path / "0_A1/1/1SRef")
    write_flex(tmp_path / "0_A1/1/1249.5.LIFT/1SRef", SPType=2)
    write_flex(tmp_path / "0_A2/1/1SRef", TD=900)
    (write_flex(tmp_path / "0_A3/1/1SRef") / "acqu").unlink()
    (tmp_path / "0_A4").mkdir()
    assert [(s.name, s.well) for s in list_spectra(tmp_path)] == [
        (f"0_A{n}", f"A{n}") for n in (1, 2, 3, 4)
    ]
    assert names(tmp_path / "0_A1") == names(tmp_path / "0_A1/1/1SRef/fid") == ["0_A1"]
    for number, words in ((1, "500 of its 900"), (2, "acqu"), (3, "acqu")):
        with pytest.raises(FormatError, match=words):
            load(tmp_path, number)


def test_bruker_spectra_equal_their_conversions(shared_data):
    maldi = shared_data / "maldi"
    assert names(maldi / "bsa-lcmaldi/100 fmol BSA") == ["0_B1", "0_B2", "0_B3"]
    for spot in range(3):
        mz, intensity = load(maldi / "bsa-lcmaldi/100 fmol BSA", spot)
        converted = load(maldi / "bsa-lcmaldi/100 fmol BSA.mzML", spot)
        np.testing.assert_allclose(mz, converted[0], rtol=2e-7)
        np.testing.assert_array_equal(intensity, converted[1])
    mz, intensity = load(maldi / "angiotensin-hpc/fid")
    converted = load(maldi / "angiotensin-hpc/mzXML")
    np.testing.assert_array_equal(intensity[intensity > 0], converted[1])
    np.testing.assert_allclose(mz[intensity > 0], converted[0], rtol=1e-6)


@pytest.mark.parametrize("stated", [501, 550])
def test_a_slightly_short_fid_is_read_with_a_warning(tmp_path, stated):
    remarks, folder = [], write_flex(tmp_path / "a", TD=stated, END="\r\n##END=")
    short = read_flex(folder, remarks.append)
    np.testing.assert_array_equal(short, read_flex(write_flex(tmp_path / "b"), remarks.append))
    assert len(remarks) == 1 and f"500 of the {stated} points" in remarks[0]
    assert FLEX.ending(folder).state == "unmarked"
    (folder / "fid").write_bytes((folder / "fid").read_bytes()[:-1])
    with pytest.raises(FormatError, match="499 of its"):
        read_flex(folder)
