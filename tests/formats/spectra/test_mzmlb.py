"""mzMLb, as psims and ProteoWizard write it."""

import base64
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
    points,
    raw_array,
    save,
    save_mzmlb,
    spectrum,
)
from psims.mzml import binary_encoding

from isotrace.core.errors import InputError
from isotrace.formats import limits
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
    with pytest.raises(InputError, match=r"pip install h5py"):
        read_run(path)


def test_denoise_says_why_it_cannot_copy(tmp_path):
    for path in (mzmlb(tmp_path, external()), save(tmp_path, ms1(*SCANS), "a.ms1")):
        with pytest.raises(InputError, match=r"carry over from mzML.*msconvert"):
            denoise_file(path, tmp_path / "clean.mzML")
