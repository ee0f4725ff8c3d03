"""mzMLb, .ms1 and text spectra, and the times of all spectra."""

import base64
import gzip
import sys
import zlib

import h5py
import numpy as np
import pynumpress
import pytest
from formats.spectra.spectrum_files import (
    INTENSITY,
    MZ,
    TYPE_TERMS,
    array,
    cv,
    external_array,
    ms1,
    mzml,
    mzxml,
    points,
    raw_array,
    save,
    save_mzmlb,
    scan,
    spectrum,
)
from psims.mzml import binary_encoding

from isotrace.core.errors import InputError
from isotrace.core.run import Channel
from isotrace.formats import limits
from isotrace.formats.spectra import stream as spectrum_file
from isotrace.formats.spectra.runs import describe_spectra, read_run
from isotrace.formats.spectra.stream import open_scans, read_scan_times
from isotrace.pipeline.lcms.denoising import denoise_file

DOUBLE = cv("1000523")
SCANS = [(0.5, [100.5, 200.25], [1, 2]), (1, [], []), (1.5, [300.0], [7.5])]


def external(time=1, offset=0, length=3, name="mz", terms=DOUBLE):
    arrays = external_array(cv(MZ) + terms, name, offset, length)
    arrays += external_array(cv(INTENSITY) + cv("1000521") + cv("1000574"), "y", offset, length)
    return spectrum(time, arrays=arrays, declared=length)


def mzmlb(folder, *spectra, **more):
    datasets = {"mz": np.arange(100.0, 105), "y": np.arange(1, 6, dtype="<f4")} | more
    return save_mzmlb(folder, mzml(*spectra), "проба 1.mzMLb", **datasets)


def test_mzmlb(tmp_path):
    path = mzmlb(tmp_path, external(1), external(2, 3, 0), spectrum(3, level=2), external(4, 3, 2))
    run = read_run(path)
    assert points(run) == [([100, 101, 102], [1, 2, 3]), ([], []), ([103, 104], [4, 5])]
    assert (run.name, describe_spectra(path).format) == ("проба 1", "mzMLb")
    assert read_scan_times(path)["ms_level"].to_list() == [1, 1, 2, 1]


@pytest.mark.parametrize("dtype", ["u1", "V1"])
def test_mzmlb_with_numpress(tmp_path, dtype):
    packed = np.asarray(pynumpress.encode_linear(np.array([10.5, 11, 13]), 1e4), "u1")
    document = external(name="packed", terms=cv("1002746")).replace(
        "<binaryDataArray>", f'<binaryDataArray encodedLength="{len(packed)}">', 1
    )
    run = read_run(mzmlb(tmp_path, document, packed=packed.view(dtype)))
    assert run.mz.tolist() == [10.5, 11, 13]


@pytest.mark.parametrize("dtype", ["<f4", "<f8"])
@pytest.mark.parametrize(("kind", "term"), [("delta", "1003089"), ("linear", "1003090")])
def test_predictions_are_undone_as_psims_does(tmp_path, kind, term, dtype):
    mz = np.sort(np.random.default_rng(3).uniform(300, 1500, 500)).astype(dtype)
    stored = getattr(binary_encoding, f"{kind}_encode")(mz)
    expected = getattr(binary_encoding, f"{kind}_predict")(stored)
    terms = cv(TYPE_TERMS[dtype]) + cv(term, name=f"truncation, {kind} prediction and zlib")
    text = base64.b64encode(zlib.compress(stored.tobytes())).decode()
    inline = spectrum(1, mz, arrays=raw_array(cv(MZ) + terms, text) + array(INTENSITY, mz))
    for path in (
        save(tmp_path, mzml(inline)),
        mzmlb(tmp_path, external(length=500, terms=terms), mz=stored, y=mz.astype("<f4")),
    ):
        with open_scans(path) as stream:
            found = next(iter(stream)).mz
        assert found == pytest.approx(expected, rel=1e-6) and found == pytest.approx(mz, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("part of the HDF5 dataset 'mz' is missing", {"offset": 3}),
        ("part of the HDF5 dataset 'unwritten' is missing", {"name": "unwritten"}),
        ("dataset 'lost' is missing", {"name": "lost"}),
        ("stated number type", {"terms": cv("1000521")}),
        ("offset and length", {"offset": -1}),
        ("refers elsewhere", {"name": "linked"}),
        ("refers elsewhere", {"name": "outside"}),
        ("larger than the limit", {"length": limits.ARRAY_BYTES}),
    ],
)
def test_bad_mzmlb(tmp_path, words, changes):
    path = mzmlb(tmp_path, external(**changes))
    with h5py.File(path, "a") as file:
        file.create_dataset("unwritten", (5,), "<f8", chunks=(2,))[:2] = 1
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "mz")
        file.create_dataset("outside", (5,), "<f8", external=tmp_path / "other.bin")
    with pytest.raises(InputError) as caught:
        read_run(path)
    assert words in caught.value.cause


def test_mzmlb_without_h5py_and_other_hdf5(tmp_path, monkeypatch):
    h5py.File(tmp_path / "run.mz5", "w").close()
    with pytest.raises(InputError, match=r"other than mzMLb.*msconvert"):
        read_run(tmp_path / "run.mz5")
    path = mzmlb(tmp_path, external())
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"isotrace\[mzmlb\]"):
        read_run(path)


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


def test_text_spectrum_is_described_but_is_no_run(tmp_path):
    path = save(tmp_path, "mass,intensity\n1000.5,6\n1001.5,0\n1002.5,8\n", "spot.csv")
    info = describe_spectra(path)
    assert (info.format, info.ms1_scans, info.ms1_points, info.ms1_intensity) == ("text", 1, 3, 14)
    with pytest.raises(InputError, match="isotrace peaks"):
        read_run(path)


def test_denoise_says_why_it_cannot_copy(tmp_path):
    for path in (mzmlb(tmp_path, external()), save(tmp_path, ms1(*SCANS), "a.ms1")):
        with pytest.raises(InputError, match=r"carry over from mzML.*msconvert"):
            denoise_file(path, tmp_path / "clean.mzML")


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
