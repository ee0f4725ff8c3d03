"""The cleaned file as other programs see it, and the commands."""

import gzip
import hashlib
import json
import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pyopenms
import pytest
from lxml import etree
from typer.testing import CliRunner

from benchmarks.denoising.accuracy import mimicked_monoisotope
from isotrace import InputError, denoise_file, denoise_run, read_run, write_mzml
from isotrace.cli.main import app

FRAGMENTS = (np.array([150.5, 300.25]), np.array([7.0, 9.0], np.float32))


@pytest.fixture(scope="module")
def run():
    return mimicked_monoisotope(0)[0].take_scans(np.arange(120, 280))


@pytest.fixture(scope="module")
def sources(run, tmp_path_factory):
    """The run as OpenMS writes it: with MS2 spectra, a chromatogram and two scans out of order."""
    experiment = pyopenms.MSExperiment()
    for scan in [1, 0, *range(2, run.scan_count)]:
        survey, fragments, precursor = (
            pyopenms.MSSpectrum(),
            pyopenms.MSSpectrum(),
            pyopenms.Precursor(),
        )
        survey.setRT(float(run.rt_s[scan]))
        survey.set_peaks(tuple(array.copy() for array in run.scan(scan)))
        survey.setMetaValue("total ion current", 1.0)
        precursor.setMZ(604.05)
        precursor.setCharge(2)
        fragments.setMSLevel(2)
        fragments.setRT(float(run.rt_s[scan]) + 0.5)
        fragments.setPrecursors([precursor])
        fragments.set_peaks(FRAGMENTS)
        for spectrum in (survey, fragments):
            spectrum.setNativeID(f"scan={experiment.size() + 1}")
            experiment.addSpectrum(spectrum)
    instrument, chromatogram = pyopenms.Instrument(), pyopenms.MSChromatogram()
    instrument.setMetaValue("note", "Model <7>")
    experiment.setInstrument(instrument)
    folder = tmp_path_factory.mktemp("sources")
    chromatogram.setNativeID("TIC")
    chromatogram.set_peaks(FRAGMENTS)
    experiment.addChromatogram(chromatogram)
    pyopenms.MzMLFile().store(str(folder / "run.mzML"), experiment)
    instrument.setMetaValue("note", "Model 7")
    experiment.setInstrument(instrument)
    pyopenms.MzXMLFile().store(str(folder / "run.mzXML"), experiment)
    (folder / "run.mzML.gz").write_bytes(gzip.compress((folder / "run.mzML").read_bytes(), 1))
    return folder


def assert_valid(path):
    schema = etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzML1.1.2_idx.xsd"))
    schema.assertValid(etree.parse(path))
    text = path.read_bytes()
    offsets = re.findall(rb'<offset idRef="([^"]*)">(\d+)<', text)
    assert len(offsets) == len(re.findall(rb"<(?:spectrum|chromatogram) ", text))
    for name, offset in offsets:
        assert re.match(rb'<(spectrum|chromatogram) [^>]*id="%s"' % name, text[int(offset) :][:300])
    assert text[int(re.search(rb"<indexListOffset>(\d+)", text)[1]) :].startswith(b"<indexList ")
    end = text.index(b"<fileChecksum>") + len(b"<fileChecksum>")
    assert text[end : end + 40].decode() == hashlib.sha1(text[:end]).hexdigest()


@pytest.mark.parametrize("name", ["run.mzML", "run.mzML.gz", "run.mzXML"])
def test_the_copy_is_valid_and_keeps_all_but_the_noise(sources, tmp_path, name):
    target = tmp_path / "clean.mzML"
    denoise_file(sources / name, target)
    assert_valid(target)
    expected = denoise_run(read_run(sources / name)).run
    experiment = pyopenms.MSExperiment()
    pyopenms.MzMLFile().load(str(target), experiment)
    assert experiment.size() == 2 * expected.scan_count
    for spectrum in experiment:
        mz, intensity = spectrum.get_peaks()
        if spectrum.getMSLevel() == 2:
            np.testing.assert_array_equal((mz, intensity), FRAGMENTS)
            (precursor,) = spectrum.getPrecursors()
            assert (precursor.getMZ(), precursor.getCharge()) == (pytest.approx(604.05), 2)
            continue
        scan = abs(expected.rt_s - spectrum.getRT()).argmin()
        np.testing.assert_array_equal(
            (mz[intensity > 0], intensity[intensity > 0]), expected.scan(scan)
        )
        assert (intensity == 0).any() == bool(len(mz))
        assert spectrum.getDataProcessing()[-1].getMetaValue("grid") == "ticks"
        if "mzML" in name:
            assert spectrum.getMetaValue("total ion current") == pytest.approx(intensity.sum())
    assert experiment.getNrChromatograms() == ("mzML" in name)
    assert re.search(b"Model (&lt;)?7", target.read_bytes())


def test_a_cleaned_file_can_be_cleaned_again_and_workers_leave_no_mark(sources, tmp_path):
    for workers in (1, 3):
        denoise_file(sources / "run.mzML", tmp_path / f"{workers}.mzML", workers=workers)
    assert (tmp_path / "1.mzML").read_bytes() == (tmp_path / "3.mzML").read_bytes()
    denoise_file(tmp_path / "1.mzML", tmp_path / "again.mzML")
    assert_valid(tmp_path / "again.mzML")


@pytest.mark.parametrize(
    ("fault", "message"),
    [("short", "16 or more times"), ("no grid", "no TOF clock-tick"), ("ids", "more than one")],
)
def test_bad_input_is_named_and_leaves_no_file(run, tmp_path, fault, message):
    source = tmp_path / "bad.mzML"
    if fault == "no grid":
        shaken = run.mz + np.random.default_rng(0).uniform(0, 0.003, len(run.mz))
        run = replace(run, mz=shaken)
    write_mzml(run.take_scans(np.arange(10)) if fault == "short" else run, source)
    if fault == "ids":
        unsigned = re.sub(rb"<fileChecksum>.*", b"", source.read_bytes())
        source.write_bytes(unsigned.replace(b'id="scan=99"', b'id="scan=98"'))
    arguments = ["denoise", str(source), "-o", str(tmp_path / "clean.mzML"), "--grid", "ticks"]
    error = CliRunner().invoke(app, arguments).exception
    assert isinstance(error, InputError)
    assert error.source == str(source)
    assert message in error.cause
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(("name", "message"), [("run.mzML", "overwritten"), ("a.tsv", "an mzML")])
def test_a_wrong_target_is_refused(sources, name, message):
    with pytest.raises(InputError, match=message):
        denoise_file(sources / "run.mzML", sources / name)


@pytest.mark.parametrize(
    ("setting", "method", "reason"),
    [
        ("auto", "default", "TOF profiles"),
        ("published", "published", "settings"),
        ("off", "off", "settings"),
    ],
)
def test_the_manifest_says_what_was_chosen_and_why(sources, tmp_path, setting, method, reason):
    arguments = [
        str(sources / "run.mzML"),
        "-o",
        str(tmp_path),
        "--set",
        f"denoise.method={setting}",
    ]
    CliRunner().invoke(app, ["run", *arguments], catch_exceptions=False)
    manifest = json.loads((tmp_path / "manifest.json").read_bytes())
    account = manifest["runs"]["run"]["channels"]["positive"]["denoising"]
    assert account["method"] == method
    assert reason in account["reason"]
