"""Spectra and settings are decoded as tables are."""

import gzip

import pytest

from isotrace.core.errors import FormatError
from isotrace.formats.settings_file import load_settings
from isotrace.formats.spectra.ascii import read_ascii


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


@pytest.mark.parametrize("encoding", ["utf-16", "cp1251"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_settings_as_they_are_pasted(tmp_path, encoding, pack):
    text = "```toml\r\n[series]\r\norder_file\u00a0= 'Порядок.csv'\r\n```\r\n"
    (tmp_path / "s.toml").write_bytes(pack(text.encode(encoding)))
    assert load_settings(tmp_path / "s.toml").series.order_file.endswith("Порядок.csv")
