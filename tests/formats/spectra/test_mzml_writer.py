"""The mzML that we write, as we and other programs read it."""

import gzip
import hashlib
import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pyopenms
import pytest
from formats.spectra.spectrum_files import points
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from psims.controlled_vocabulary import ControlledVocabulary
from pyteomics import mzml

from isotrace.core.run import Channel, Run
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.formats.spectra.runs import read_run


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


def test_written_file_reads_back(run, written):
    back = read_run(written)
    assert points(back) == points(run)
    assert np.array_equal(back.rt_s, run.rt_s)
    assert np.array_equal(back.scan_channel, run.scan_channel)
    assert (back.channels, back.declared_profile) == (run.channels, True)


def test_pyopenms_reads_what_we_write(run, written):
    experiment = load(written)
    assert openms_points(experiment) == points(run)
    assert [item.getRT() for item in experiment] == pytest.approx(run.rt_s, rel=1e-14)
    assert experiment[0].getDriftTime() == -62.5


def test_pyteomics_reads_what_we_write(run, written):
    # Without a vocabulary of its own, pyteomics would download one.
    with gzip.open(files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz") as file:
        vocabulary = ControlledVocabulary.from_obo(file, import_resolver=lambda _: None)
    with mzml.MzML(str(written), cv=vocabulary, use_index=False) as reader:
        spectra = list(reader)
    found = [(item["m/z array"].tolist(), item["intensity array"].tolist()) for item in spectra]
    assert found == points(run)
    assert {"negative scan", "profile spectrum"} <= spectra[2].keys()
    assert spectra[2]["scanList"]["scan"][0]["scan start time"].unit_info == "second"


def test_written_file_meets_the_schema(written):
    schema = etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzML1.1.2_idx.xsd"))
    schema.assertValid(etree.parse(written))


def test_index_and_checksum(run, written):
    data = written.read_bytes()
    offsets = re.findall(rb'<offset idRef="([^"]+)">(\d+)<', data)
    assert len(offsets) == run.scan_count
    for index, (name, offset) in enumerate(offsets):
        assert data.startswith(b'<spectrum index="%d" id="%s"' % (index, name), int(offset))
    assert data.startswith(b"<indexList ", int(re.search(rb"<indexListOffset>(\d+)", data)[1]))
    checksum = re.search(rb"<fileChecksum>(\w+)", data)
    assert hashlib.sha1(data[: checksum.start(1)]).hexdigest().encode() == checksum[1]


def test_same_run_same_bytes(written, tmp_path):
    write_mzml(read_run(written), tmp_path / "другой.mzML", profile=True)
    assert (tmp_path / "другой.mzML").read_bytes() == written.read_bytes()


# Whatever is not damage.
POINTS = st.tuples(st.floats(1, 2**21, width=32), st.floats(0, 2**59, exclude_min=True, width=32))
SCANS = st.lists(st.lists(POINTS, max_size=5), min_size=1, max_size=5)


@given(SCANS, st.floats(-10, 1e5))
def test_round_trip(tmp_path_factory, scans, start_s):
    arrays = [tuple(np.reshape(pairs, (-1, 2)).T) for pairs in scans]
    original = Run.from_scans("trip", start_s + np.arange(len(scans)), arrays)
    path = tmp_path_factory.getbasetemp() / "trip.mzML"
    write_mzml(original, path)
    back = read_run(path)
    assert (points(back), back.rt_s.tolist()) == (points(original), original.rt_s.tolist())
    assert back.declared_profile is False
