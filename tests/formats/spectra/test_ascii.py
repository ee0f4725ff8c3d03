"""Spectra as two columns of text."""

import gzip

import numpy as np
import pytest
from formats.spectra.spectrum_files import (
    load,
    save,
)
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import FormatError, InputError
from isotrace.formats.spectra.ascii import read_ascii
from isotrace.formats.spectra.ascii_rows import parse_rows
from isotrace.formats.spectra.runs import describe_spectra, read_run


def test_text_spectrum_is_described_but_is_no_run(tmp_path):
    path = save(tmp_path, "mass,intensity\n1000.5,6\n1001.5,0\n1002.5,8\n", "spot.csv")
    info = describe_spectra(path)
    assert (info.format, info.ms1_scans, info.ms1_points, info.ms1_intensity) == ("text", 1, 3, 14)
    with pytest.raises(InputError, match="isotrace peaks"):
        read_run(path)


ROWS = [(800.125, 27.0), (800.25, 1800.5), (800.375, -3.0), (800.5, 0.0)]
TEXT = "".join(f"{mz} {intensity}\n" for mz, intensity in ROWS)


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
def test_ambiguous_text_is_refused(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(FormatError, match=words):
        load(tmp_path / "a.txt")


@pytest.mark.parametrize(
    "text",
    [
        "m/z;Intensity\n999,5;12\n1.000,25;1.500\n",
        'mz,intensity\n999.5,12\n"1,000.25","1,500"\n',
        "```\nIntensity\tm/z\n12\t999,5\n1\u00a0500\t1\u00a0000,25\n```\n",
        "\uff19\uff19\uff19.5 12\n1000.25 1500\n",
    ],
)
def test_a_spectrum_as_a_spreadsheet_shows_it(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert [list(one) for one in read_ascii(tmp_path / "a.txt")] == [[999.5, 1000.25], [12, 1500]]


@pytest.mark.parametrize(
    "rows", ["800.1,5\n800.2,6\n800.", "800,1,5\n800,2,6\n", "8,5\n9,6\n10,NA\n"]
)
def test_headings_excuse_no_faulty_spectrum(tmp_path, rows):
    (tmp_path / "a.txt").write_text(f"mz,intensity\n{rows}")
    with pytest.raises(FormatError):
        read_ascii(tmp_path / "a.txt")


@pytest.mark.parametrize("gap", "\t,")
@pytest.mark.parametrize(
    ("counts", "grouped"),
    [
        ("12.000 7.000 3.500 9.000", False),
        ("0 0 12.000 3.500 0", False),
        ("12 3.125 14.375 9.625", False),
        ("987 1.234 850 700", True),
        ("987 1.234 2.345 1.050", True),
    ],
)
def test_three_decimals_are_told_from_grouped_digits(tmp_path, gap, counts, grouped):
    rows = (f"800.{n}25{gap}{count}\n" for n, count in enumerate(counts.split()))
    (tmp_path / "a.txt").write_text("".join(rows))
    if grouped:
        with pytest.raises(FormatError, match=r"'1\.234' seems to hold a thousands separator"):
            load(tmp_path / "a.txt")
    else:
        assert load(tmp_path / "a.txt")[1].tolist() == list(map(float, counts.split()))
