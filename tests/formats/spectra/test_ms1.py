""".ms1 files."""

import gzip

import pytest
from formats.spectra.spectrum_files import (
    ms1,
    points,
    save,
)

from isotrace.core.errors import InputError
from isotrace.core.run import Channel
from isotrace.formats.spectra import stream as spectrum_file
from isotrace.formats.spectra.runs import read_run
from isotrace.formats.spectra.stream import read_scan_times

SCANS = [(0.5, [100.5, 200.25], [1, 2]), (1, [], []), (1.5, [300.0], [7.5])]


@pytest.mark.parametrize(
    "form",
    [
        str,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\t", " ").replace("RTime", "RetTime"),
        lambda text: text.replace(".", ","),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(" 1\n", " 1 2\n").replace(" 2\nS", " 2 0\n\nS"),
        lambda text: text.partition("\n")[2],
    ],
)
@pytest.mark.parametrize("chunk_bytes", [61, 1 << 20])
def test_ms1_forms(tmp_path, monkeypatch, form, chunk_bytes):
    monkeypatch.setattr(spectrum_file, "_CHUNK_BYTES", chunk_bytes)
    run = read_run(save(tmp_path, form(ms1(*SCANS)), "a b.ms1"))
    assert points(run) == [(mz, intensity) for _, mz, intensity in SCANS]
    assert (run.name, run.rt_s.tolist()) == ("a b", [30, 60, 90])


def test_ms1_times_that_may_be_seconds(tmp_path):
    scans = [(1.5 * number, [100], [1]) for number in range(30)]
    for work in (read_run, read_scan_times):
        with pytest.raises(InputError, match="H TimeUnit seconds"):
            work(save(tmp_path, ms1(*scans)))
    assert read_run(save(tmp_path, ms1(*scans, before="H TimeUnit seconds\n"))).rt_s[1] == 1.5
    assert read_run(save(tmp_path, ms1(*scans, before="H TimeUnit minutes\n"))).rt_s[1] == 90


def test_ms1_channels_stay_apart(tmp_path):
    text = ms1(*SCANS)
    for number, fact in enumerate(["- p NSI cv=-45.00", "+ p NSI cv=-45.00", "+ p cv=-60"], 1):
        text = text.replace(f"0{number}\nI", f"0{number}\nI\tScanFilter\tFTMS {fact} Full ms\nI")
    channels = read_run(save(tmp_path, text)).channels
    assert channels == (Channel(1, -60), Channel(1, -45), Channel(-1, -45))


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("cut off", ms1(*SCANS)[:-2]),
        ("2 points are declared but 1", ms1(*SCANS).replace("100.5 1\n", "")),
        ("not all lines", ms1(*SCANS).replace("100.5 1", "100.5")),
        ("not all lines", ms1(*SCANS).replace("S\t000002", "T\t000002")),
        ("no scan time", ms1(*SCANS).replace("RTime", "BPI")),
        ("no MS1 scans, only 1", "S\t1\t1\t500.2\nZ\t2\t999.4\n100 1\n"),
    ],
    ids=range(6),
)
def test_bad_ms1(tmp_path, words, text):
    with pytest.raises(InputError, match=words):
        read_run(save(tmp_path, text))
