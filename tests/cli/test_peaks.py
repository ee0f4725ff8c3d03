import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyopenms
import pytest
from detect.maldi.spectrum.drawn_spectra import draw, envelope, tof_axis

from benchmarks.maldi import peaks as benchmark
from isotrace.cli.main import main
from isotrace.core.run import Run
from isotrace.core.settings import PeakSettings
from isotrace.core.tables.maldi import PEAKS
from isotrace.formats.spectra import maldi, registry
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.pipeline.maldi.peaks import peaks_of_spectra

MZ = tof_axis(1000, 1500, 20_000)
PEPTIDES = {"DRVYIHPF": 1046.542, "TGPNLHGLFGR": 1168.622, "DRVYIHPFHL": 1296.685}
SPECTRA = [draw(np.random.default_rng(0), MZ, [envelope(p)], [2e4]) for p in PEPTIDES]


@pytest.fixture
def isotrace(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    for number, intensity in zip((1, 2, 10), SPECTRA, strict=True):
        np.savetxt(f"s{number}.txt", np.c_[MZ, intensity], "%.4f")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["isotrace", "peaks", *words])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, capsys.readouterr().err

    return run


def write_xml(path, store):
    experiment = pyopenms.MSExperiment()
    for number, intensity in enumerate([SPECTRA[0], *SPECTRA]):
        spectrum = pyopenms.MSSpectrum()
        spectrum.setMSLevel(1 if number else 2)
        spectrum.set_peaks((MZ, intensity))
        experiment.addSpectrum(spectrum)
    store().store(str(path), experiment)
    return path


@pytest.mark.parametrize("method", ["default", "published"])
def test_the_table_is_the_same_for_any_order_and_worker_count(isotrace, method):
    assert isotrace("s*.txt", "-o", "a.tsv", "--method", method, "--workers", "1")[0] == 0
    assert isotrace("s2.txt", "s10.txt", ".", "-o", "b.tsv", "--method", method)[0] == 0
    assert Path("a.tsv").read_bytes() == Path("b.tsv").read_bytes()
    table = pl.read_csv("a.tsv", separator="\t").filter(pl.col("intensity") > 1e4)
    assert table.columns == PEAKS.names()
    assert table["spectrum"].to_list() == ["s1", "s2", "s10"]
    assert table["mz"].to_list() == pytest.approx(list(PEPTIDES.values()), abs=0.02)


def test_exit_status_tells_some_from_none(isotrace):
    Path("s3.txt").touch()
    Path("s4.txt").write_text("".join(f"{mz} 0\n" for mz in MZ))
    status, said = isotrace(".", "-o", "some.tsv")
    assert status == 3
    assert "s3: it is empty" in said
    assert "s4: it is flat" in said
    assert len(pl.read_csv("some.tsv", separator="\t")) == 3
    for inputs in (["s3.txt"], ["s3.txt", "s4.txt"], ["s1.txt", "absent.txt"]):
        assert isotrace(*inputs, "-o", "none.tsv")[0] == 2
    assert not Path("none.tsv").exists()


def test_a_spectrum_that_ends_early_is_named(isotrace):
    np.savetxt("s3.txt", np.c_[MZ, SPECTRA[0]][:9000], "%.4f")
    assert "s3: it ends well before m/z 1500" in isotrace(".", "-o", "a.tsv")[1]


def test_an_lcms_run_is_pointed_out_briefly(isotrace):
    centroids = [(np.array([500.0, 600.0]), np.array([1.0, 2.0]))] * 300
    for scans in (centroids, [(MZ, intensity) for intensity in SPECTRA]):
        write_mzml(Run.from_scans("a", np.arange(float(len(scans))), scans), Path("a.mzML"))
        said = isotrace("a.mzML", "-o", "a.tsv")[1]
        assert "a.mzML: it looks like an LC-MS run" in said
        assert len(said) < 1000


def test_a_maldi_folder_given_as_a_run_points_to_this_command(tmp_path):
    for name in ("flex/0_A1/1/1SRef/fid", "runs/a.mzML", "runs/notes.txt", "text/s1.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("words")
    np.savetxt(tmp_path / "text" / "s1.txt", np.c_[MZ, SPECTRA[0]], "%.4f")
    for folder, expected in (("flex", True), ("text", True), ("runs", False)):
        assert ("isotrace peaks" in registry._refuse_folder(tmp_path / folder).remedy) == expected


def test_inputs_are_never_overwritten(isotrace):
    Path("s3.txt").write_text("damaged")
    for target in ("s1.txt", "s3.txt"):
        before = Path(target).read_bytes()
        assert isotrace(".", "-o", target)[0] == 2
        assert Path(target).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "store"), [("a.mzML", pyopenms.MzMLFile), ("a.mzXML", pyopenms.MzXMLFile)]
)
def test_a_file_of_many_spectra_is_read_once_in_any_order(tmp_path, monkeypatch, name, store):
    sources = maldi.list_spectra(write_xml(tmp_path / name, store))[::-1]
    opened, read = [], maldi._ms1_scans
    monkeypatch.setattr(maldi, "_ms1_scans", lambda path: opened.append(path) or read(path))
    found = peaks_of_spectra(sources, PeakSettings())
    assert len(opened) == 1
    assert found.spectra["spectrum"].to_list() == ["a/3", "a/2", "a/1"]
    assert found.peaks["mz"].to_list() == pytest.approx(list(PEPTIDES.values())[::-1], abs=0.01)


def test_a_cut_off_file_keeps_its_whole_spectra_and_says_so(tmp_path):
    path = write_xml(tmp_path / "a.mzML", pyopenms.MzMLFile)
    path.write_bytes(path.read_bytes()[:-50_000])
    found = peaks_of_spectra(maldi.list_spectra(path), PeakSettings())
    assert found.spectra["peaks"].to_list() == [1, 1, 0]
    assert "cut off" in found.spectra["problem"][2]


def test_accuracy_on_real_spectra(shared_data):
    results = list(benchmark.spectra(PeakSettings()))
    zooms, cytochrome, polylysine, mix = benchmark.recall(results).iter_rows(named=True)
    assert zooms["found"] >= 70
    assert zooms["one_isotope_off"] <= 3
    assert zooms["moved_percent"] <= 5
    assert cytochrome["found"] >= 6
    assert polylysine["found"] >= 24
    assert mix["found"] == 10
    assert max(polylysine["median_peaks"], mix["median_peaks"]) < 300
    improved = [after < before for *_, before, after in benchmark.triplicate_cvs(results)]
    assert improved == [True, True]
