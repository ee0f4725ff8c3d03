"""Arrays as other programs encode them."""

import struct
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyopenms
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import FormatError
from isotrace.core.run import Channel, Run
from isotrace.formats.spectra import decoding
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.formats.spectra.runs import read_run
from isotrace.formats.spectra.stream import open_scans


@pytest.fixture(scope="module")
def run():
    random = np.random.default_rng(1)
    sizes = [40, 0, 1, 2, *random.integers(3, 60, 596)]
    scans = [(random.uniform(200, 2000, size), random.lognormal(8, 3, size)) for size in sizes]
    plain = Run.from_scans("run", np.arange(600) / 3, scans)
    channels = (Channel(1, -62.5), Channel(1, -45.0), Channel(-1))
    return replace(plain, channels=channels, scan_channel=np.arange(600) % 3)


@pytest.fixture(scope="module")
def written(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("written") / "run.mzML"
    write_mzml(run, path, profile=True)
    return path


def load(path):
    experiment = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(path), experiment)
    return experiment


def openms_points(experiment):
    return [tuple(values.tolist() for values in item.get_peaks()) for item in experiment]


def test_we_read_the_mzxml_of_pyopenms(run, written, tmp_path):
    pyopenms.MzXMLFile().store(str(tmp_path / "run.mzXML"), load(written))
    back = read_run(tmp_path / "run.mzXML")
    assert np.array_equal(back.offsets, run.offsets)
    assert np.array_equal(back.mz, run.mz.astype(np.float32))
    assert np.array_equal(back.intensity, run.intensity)
    assert back.rt_s == pytest.approx(run.rt_s, rel=1e-5)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("scheme", ["pic", "slof"])
def test_we_read_the_numpress_of_pyopenms(written, tmp_path, scheme, packed):
    def config(name):
        chosen = pyopenms.NumpressConfig()
        chosen.setCompression(name)
        chosen.estimate_fixed_point, chosen.numpressErrorTolerance = True, -1.0
        return chosen

    store, path = pyopenms.MzMLFile(), tmp_path / "numpress.mzML"
    options = store.getOptions()
    options.setCompression(packed)
    options.setNumpressConfigurationMassTime(config("linear"))
    options.setNumpressConfigurationIntensity(config(scheme))
    store.setOptions(options)
    store.store(str(path), load(written))
    assert path.read_bytes().count(b"MS-Numpress") > 1000
    with open_scans(path) as stream:
        for scan, (mz, intensity) in zip(stream, openms_points(load(path)), strict=True):
            assert scan.mz.tolist() == mz
            assert np.allclose(scan.intensity, intensity, rtol=1e-6, atol=0)


@given(st.sampled_from(["linear", "pic", "slof"]), st.floats(), st.binary(max_size=30))
def test_damaged_numpress_gives_numbers_or_a_clear_error(scheme, scale, data):
    with suppress(FormatError):
        assert np.isfinite(decoding._numpress(scheme, struct.pack(">d", scale) + data)).all()
