"""No command replaces a file that it did not write, and each replaces its own all or none."""

import shutil
from pathlib import Path

import pytest

from isotrace.commands import compare
from isotrace.core.errors import InputError
from isotrace.formats.results import STUDY
from pipeline.tiny import FULL, TWO

MINE = b"name\tremark\nmy own\twork\n"
COMPARE = "compare full/matrix.tsv --design design.tsv"
TRANSFER = "transfer full/features.tsv --ids ids.tsv --workers 1"


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if ".isotrace-cache" not in path.parts)
    return {path: path.is_file() and path.read_bytes() for path in paths}


@pytest.mark.parametrize(
    ("line", "names"),
    [
        (f"{TWO} -o out", ["samples.tsv", "matrix.tsv", "report.html", "manifest.json", STUDY]),
        (f"{TWO} -o out", ["settings.toml", "qc.parquet"]),
        (f"{FULL} -o out", ["targets.csv", "proteins.tsv"]),
        (f"{TRANSFER} -o out", ["peptides.tsv", "settings.toml"]),
        (f"{COMPARE} -o out/d.tsv", ["d.tsv", "d_samples.tsv", "d_summary.json", "d_report.html"]),
        ("qc two/features.tsv -o out", ["qc.tsv", "summary.json", "report.html"]),
        ("export full --format msstats,dinosaur -o out", ["msstats.csv", "b1.features.tsv"]),
        ("detect a1.mzML -o out/f.tsv", ["f.tsv"]),
        ("pairs a1.mzML --label silac -o out/p.tsv --lone out/l.tsv", ["p.tsv", "l.tsv"]),
        ("peaks s1/spot_1.txt -o out/p.parquet", ["p.parquet"]),
    ],
)
def test_a_users_file_stays_and_our_own_is_replaced(here, command_line, line, names):
    shutil.copytree("full/.isotrace-cache", "out/.isotrace-cache")  # It spares the detection.
    for name in names:
        (path := Path("out", name)).write_bytes(MINE)
        status, said = command_line(line)
        assert status == 2 and name in said and files_in("out") == {path: MINE}, said
        path.unlink()
    assert command_line(line)[0] == 0
    # As if they were of an earlier result, with other numbers.
    for path in Path("out").glob("*.?sv"):
        path.write_bytes(path.read_bytes() + b"\n")
    assert command_line(line)[0] == 0


@pytest.mark.parametrize(
    ("line", "name"),
    [("denoise a1.mzML -o out/a.mzML", "a.mzML"), ("demo -o out", "simulated/design.tsv")],
)
def test_spectra_and_designs_are_not_replaced(here, command_line, line, name):
    (path := Path("out", name)).parent.mkdir(parents=True)
    shutil.copy("a2.mzML", path)
    status, said = command_line(line)
    assert status == 2 and "did not write" in said
    assert path.read_bytes() == Path("a2.mzML").read_bytes()


def test_a_new_table_does_not_replace_a_users_in_a_result_folder(here, command_line):
    Path("two/targets.csv").write_bytes(MINE)
    before = files_in("two")
    assert command_line(f"{FULL} -o two")[0] == 2 and files_in("two") == before


def test_results_whose_manifest_was_lost_are_known_by_their_checksums(here, command_line):
    Path("two/manifest.json").write_text("{cut off")
    assert command_line("run a1.mzML -o two")[0] == 0
    Path("two/manifest.json").unlink()
    Path("two/matrix.tsv").write_bytes(MINE)
    assert command_line(f"{TWO} -o two")[0] == 2


def test_a_comparison_is_replaced_whole_or_not_at_all(here, command_line, monkeypatch):
    assert command_line(f"{COMPARE} -o out/d.tsv")[0] == 0
    before = files_in("out")

    def full(content, path):
        raise InputError(path, "the disk is full", "Free some space")

    with monkeypatch.context() as patch:
        patch.setattr(compare, "write_bytes", full)
        status, said = command_line(f"{COMPARE} --control b -o out/d.tsv")
    assert status == 2 and "d_report.html: the disk is full" in said and files_in("out") == before
    for name in ("d.parquet", "d.tsv"):
        assert command_line(f"{COMPARE} --control b -o out/{name}")[0] == 0
    assert files_in("out").keys() > before.keys()
