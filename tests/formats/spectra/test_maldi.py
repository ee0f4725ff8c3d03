import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import FormatError
from isotrace.formats.spectra.ascii_rows import parse_rows
from isotrace.formats.spectra.maldi import list_spectra, spectrum_loaders

ROWS = [(800.125, 27.0), (800.25, 1800.5), (800.375, -3.0), (800.5, 0.0)]
TEXT = "".join(f"{mz} {intensity}\n" for mz, intensity in ROWS)
CONSTANTS = {"DELAY": 36272, "DW": 0.5, "ML1": 414786.7, "ML2": 219.4, "ML3": -0.056, "TD": 500}


def load(path, number=0):
    return dict(spectrum_loaders(list_spectra(path)))[number]()


def names(path):
    return [source.name for source in list_spectra(path)]


def write_flex(folder, order="<", **changes):
    folder.mkdir(parents=True)
    entries = CONSTANTS | {"BYTORDA": int(order == ">"), "SPType": 0} | changes
    (folder / "acqu").write_text("".join(f"##${k}= {v} \r\n" for k, v in entries.items()))
    np.arange(500, dtype=f"{order}i4").tofile(folder / "fid")
    return folder


@given(
    st.lists(
        st.floats(-1e30, 1e30).filter(lambda x: not 0 < abs(x) < 1e-30), min_size=2, max_size=2
    ),
    st.sampled_from(["{!r}", "{:.3f}", "{:+.18e}", "{:G}"]),
)
def test_numbers_are_parsed_as_python_does(pair, style):
    words = [style.format(number) for number in pair]
    text, columns = np.frombuffer("\t".join(words).encode(), np.uint8), np.empty((2, 1))
    assert parse_rows(text, 0, ord("."), columns) == (1, len(text))
    assert columns[:, 0] == pytest.approx([float(word) for word in words], rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", ", ").encode(),
        TEXT.replace(" ", ";").replace(".", ",").encode(),
        TEXT.replace(" ", "\t").replace(".", ",").encode(),
        "".join(f'"{a}","{b}"\n' for a, b in ROWS).replace(".", ",").encode(),
        TEXT.replace(" ", "    ").replace("\n", " \n\n").encode(),
        TEXT.replace("-", "\u2212").encode(),
        f"Spot 3, 20 µl\n# 1 2\nm/z\tIntensität\n{TEXT}".encode("cp1252"),
        f"500 2\nm/z counts\n{TEXT}".encode(),
        "".join(f"{b} {a}\n" for a, b in ROWS).encode(),
        gzip.compress(TEXT.encode(), mtime=0),  # The bytes name the test, in every worker.
    ],
)
def test_text_as_people_save_it(tmp_path, data):
    (tmp_path / "a.txt").write_bytes(data)
    assert list(zip(*load(tmp_path / "a.txt"), strict=True)) == ROWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT + "801 4x\n802 4\n", r"line 5 \('801 4x'\)"),
        (TEXT + "801 NaN\n", "line 5"),
        (TEXT + "801 1,234\n", "line 5"),
        (TEXT + "801,5 4\n", "line 5"),
        (TEXT + "801.", "cut off"),
        ("800,1;12\n800,2;1.234\n800,3;15\n800,4;15\n", "line 2"),
        ("800,1;12\n800,2;1,234\n800,3;15\n", "thousands separator"),
        ("1 800.1 5\n2 800.2 6\n", "two numbers"),
        ("\0\1\2\0\0\0\3", "not a text file"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(FormatError, match=words):
        load(tmp_path / "a.txt")


def test_notes_are_left_out_and_damaged_spectra_keep_their_place(tmp_path):
    files = {
        "f1.txt": TEXT,
        "f2.txt": "",
        "f3.txt": "export failed",
        "f4.txt": TEXT,
        "f5 again.txt": "\0\0\0\0",
        "README.txt": "Spectra of 2 May",
        "notes.txt": "",
        "design.tsv": "run\tcondition\na\tb\n",
        "od.txt": "".join(f"{n}\t0.{n}\n" for n in range(1, 1441)),
        ".f6.txt": TEXT,
        "plate.png": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert names(tmp_path) == ["f1", "f2", "f3", "f4", "f5 again"]


def test_names_are_distinct_and_wells_are_read(tmp_path):
    for name in ("x_B07.txt", "x_B07.csv", "fraction12.txt"):
        (tmp_path / name).write_text(TEXT)
    listed = {source.name: source.well for source in list_spectra(tmp_path)}
    assert listed == {"fraction12": None, "x_B07.csv": "B7", "x_B07.txt": "B7"}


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
