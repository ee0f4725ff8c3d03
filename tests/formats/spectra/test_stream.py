"""The numbers and times of all spectra."""

import pytest
from formats.spectra.spectrum_files import (
    MZ,
    cv,
    ms1,
    mzml,
    mzxml,
    raw_array,
    save,
    scan,
    spectrum,
)

from isotrace.formats.spectra.stream import read_scan_times

DOUBLE = cv("1000523")
SCANS = [(0.5, [100.5, 200.25], [1, 2]), (1, [], []), (1.5, [300.0], [7.5])]


@pytest.mark.parametrize(
    ("ids", "numbers"),
    [
        ([f"controllerType=0 controllerNumber=1 scan={n}" for n in (7, 9)], [7, 9]),
        (["scanId=2811", "scanId=3500"], [2811, 3500]),
        (["S19", "20"], [19, 20]),
        ([f"function={n} process=0 scan=5" for n in (1, 2)], [1, 2]),
        ([f"sample=1 period=1 cycle=8 experiment={n}" for n in (3, 4)], [1, 2]),
        (["index=0", "index=1"], [1, 2]),
    ],
)
def test_scan_times_of_mzml(tmp_path, ids, numbers):
    broken = raw_array(cv(MZ) + DOUBLE, "!!")
    spectra = [
        spectrum(1, arrays=broken).replace("t=1", ids[0]),
        spectrum(2, level=2, unit='unitName="minute"').replace("t=2", ids[1]),
        spectrum(None, terms=cv("1000804")).replace("t=None", "controllerType=4 scan=7"),
    ]
    assert read_scan_times(save(tmp_path, mzml(*spectra))).rows() == [
        (0, ids[0], numbers[0], 1, 1.0),
        (1, ids[1], numbers[1], 2, 120.0),
        (2, "controllerType=4 scan=7", None, None, None),
    ]


def test_scan_times_of_mzxml_and_ms1(tmp_path):
    inner = scan("PT1M", level=2).replace('num="1"', 'num="5"')
    assert read_scan_times(save(tmp_path, mzxml(scan(inner=inner)))).rows() == [
        (0, "scan=1", 1, 1, 1.0),
        (1, "scan=5", 5, 2, 60.0),
    ]
    assert read_scan_times(save(tmp_path, ms1(*SCANS))).row(2) == (2, "scan=3", 3, 1, 90.0)
