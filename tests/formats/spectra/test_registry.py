"""The recipe for a new reader: its own module, which the toys stand for, and an entry in KINDS."""

import gzip
import io
import json
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from drawn_runs import PEPTIDES, Ion, draw_run

import isotrace
from isotrace.cli.info import info
from isotrace.commands.watch.arrivals import Arrivals
from isotrace.core.errors import InputError
from isotrace.formats.paths import name_inputs
from isotrace.formats.spectra import registry
from isotrace.formats.spectra.kind import CUT, WHOLE, Kind
from isotrace.formats.spectra.registry import Source, is_named_as_run, run_name
from isotrace.formats.spectra.scans import EncodedScan, ScanHeader, ScanLabel
from isotrace.formats.spectra.sources import are_series, files_of, spectra_of_sample

IONS = [Ion(p, z, 25.0 + 11 * k, 1e7 * (k + z)) for k, p in enumerate(PEPTIDES) for z in (1, 2, 3)]
RUN = draw_run(IONS, noise=0.05, ppm=1, seed=1)
START, END = b"TOY, a format for peptides\n", b"THE END"


def toy_scans(times, points):
    """MS1 scans have the odd numbers, and an empty MS2 scan follows each."""

    def spectra():
        for rt_s in times:
            header = ScanHeader(f"at {rt_s}", rt_s, profile=False)
            yield from (EncodedScan.of_points(header, *np.load(points)), None)

    labels = (
        ScanLabel(f"scan={2 * index + level}", level, rt_s)
        for index, rt_s in enumerate(times)
        for level in (1, 2)
    )
    return spectra(), labels


@contextmanager
def open_file(path, chunks, progress):
    content = io.BytesIO(b"".join(chunks).removeprefix(START))
    yield toy_scans(json.loads(content.readline()), content)


@contextmanager
def open_folder(path, chunks, progress):
    with (path / "points.bin").open("rb") as points:
        yield toy_scans(json.loads((path / "times.txt").read_text()), points)


def ending(file):
    return WHOLE if file.read_bytes().endswith(END) else CUT


TOY_FILE = Kind(
    "toy", (".toy",), begins=lambda head: head.startswith(START), open=open_file, ending=ending
)
# Its suffix is that of vendor folders too, as with timsTOF.
TOY_FOLDER = Kind(
    "toy folder",
    (".d",),
    members=("times.txt", "points.bin"),
    open=open_folder,
    ending=lambda folder: ending(folder / "points.bin"),
)


@pytest.fixture
def toys(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "KINDS", [*registry.KINDS, TOY_FILE, TOY_FOLDER])
    times, points = json.dumps(RUN.rt_s.tolist()).encode() + b"\n", io.BytesIO()
    for scan in range(RUN.scan_count):
        np.save(points, np.array(RUN.scan(scan)))
    file, folder = tmp_path / "in" / "a.TOY", tmp_path / "in" / "b.d"
    (folder / "method").mkdir(parents=True)
    (folder / "method" / "copy.toy").touch()
    file.write_bytes(START + times + points.getvalue() + END)
    (folder / "times.txt").write_bytes(times)
    (folder / "points.bin").write_bytes(points.getvalue() + END)
    return file, folder


def test_new_kinds_are_named_and_read(toys):
    file, folder = toys
    packed = file.with_name("c.toy.gz")
    packed.write_bytes(gzip.compress(file.read_bytes(), 1))
    named = name_inputs([packed, *toys])
    assert list(named) == ["a", "b", "c"] and not are_series(named.values())
    assert files_of(file) == [file]
    assert files_of(folder) == [folder / "times.txt", folder / "points.bin"]
    for name, path in named.items():
        run = isotrace.read_run(path)
        assert run.name == name and is_named_as_run(path.name)
        assert np.array_equal(run.mz, RUN.mz) and np.array_equal(run.rt_s, RUN.rt_s)


def test_new_kinds_are_described(toys, capsys):
    info(list(toys), as_json=True)
    facts = [(one["format"], one["ms1_scans"]) for one in json.loads(capsys.readouterr().out)]
    assert facts == [("toy", RUN.scan_count), ("toy folder", RUN.scan_count)]


def test_messages_know_new_kinds_and_still_refuse_the_others(toys, tmp_path):
    (tmp_path / "x.bin").write_bytes(b"words")
    with pytest.raises(InputError, match="neither mzML nor mzXML, mzMLb, MS1 or toy"):
        isotrace.read_run(tmp_path / "x.bin")
    (tmp_path / "agilent.d").mkdir()
    with pytest.raises(InputError, match=r"Bruker or Agilent raw data.*msconvert"):
        isotrace.read_run(tmp_path / "agilent.d")
    toys[0].unlink()
    with pytest.raises(InputError, match=r"holds LC-MS runs, such as b\.d"):
        spectra_of_sample(tmp_path / "in")


def test_new_kinds_arrive_once_they_are_complete(toys):
    file, folder = toys
    whole = {path: path.read_bytes() for path in (file, folder / "points.bin")}
    for path, content in whole.items():
        path.write_bytes(content[:-1])
    arrivals = Arrivals(file.parent, settle_s=0, patience_s=1e9)
    arrivals.poll(0)
    assert arrivals.waiting == [file, folder] and not arrivals.complete
    for path, content in whole.items():
        path.write_bytes(content)
    arrivals.poll(1)
    assert not arrivals.maldi and arrivals.inputs(one_sample=False) == [file, folder]


def test_a_folder_without_a_marked_end_needs_all_its_files(tmp_path):
    source = Source(tmp_path, Kind("two files", members=("a", "b")))
    for name, state in (("a", "cut"), ("b", "unmarked")):
        (tmp_path / name).touch()
        assert source.ending().state == state


def test_new_kinds_are_analysed_and_watched(toys, tmp_path):
    """The identifications cite the inputs by their full names, and have scans for times."""
    rows = (
        f"{path.name}\t{ion.peptide}\t{ion.charge}\t{2 * RUN.rt_s.searchsorted(ion.rt_s) + 2}\n"
        for path in toys
        for ion in IONS
    )
    ids = tmp_path / "ids.tsv"
    ids.write_text("run\tpeptide\tcharge\tscan\n" + "".join(rows))
    isotrace.run_analysis(toys, tmp_path / "run", ids=ids, workers=1)
    pace = isotrace.Pace(poll_s=0, settle_s=0, until_idle_s=0)
    isotrace.watch_folder(tmp_path / "in", tmp_path / "watch", ids=ids, pace=pace, workers=1)
    ran, watched = (isotrace.open(tmp_path / name) for name in ("run", "watch"))
    assert ran.matrix.equals(watched.matrix)
    named = ran.matrix.drop_nulls("peptide")
    assert len(named) > len(IONS) / 2 and named["a"].equals(named["b"])


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("a.b.mzML.gz", "a.b"),
        ("a.wiff2", "a"),
        ("a.xml", "a"),
        ("a.txt", "a.txt"),
        ("a.lcd", "a.lcd"),
    ],
)
def test_only_the_suffixes_of_runs_leave_a_name(name, run):
    assert run_name(name) == run


def test_no_reader_loads_a_heavy_library_by_being_listed():
    code = "import sys, isotrace.formats.spectra.sources; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "numba", "h5py"} & set(modules)
