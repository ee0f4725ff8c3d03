"""A rerun redoes what has changed and nothing else, and gives what a first run would."""

import os
import shutil
import time
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.outcome import Outcome
from isotrace.core.progress import no_progress
from isotrace.core.settings import Settings
from isotrace.formats.spectra.sources import folder_digest
from isotrace.pipeline import batch
from isotrace.pipeline.maldi.series import plan_series
from isotrace.pipeline.opening import open_results
from isotrace.pipeline.store import cache, checksums, file_states
from isotrace.pipeline.store.cache import Cache
from isotrace.pipeline.store.file_states import CACHE
from pipeline.tiny import FULL, RUNS, SAMPLES, TWO, tables_in, write_design, write_ids, write_run

UNCHANGED = "Nothing has changed"


def same_as_fresh(command_line, line, folder):
    shutil.rmtree("fresh", ignore_errors=True)
    command_line(f"{line} -o fresh")
    warnings = (open_results(one).manifest["warnings"] for one in (folder, "fresh"))
    return tables_in(Path(folder)) == tables_in(Path("fresh")) and next(warnings) == next(warnings)


def test_moved_and_touched_files_are_known_by_their_content(here, originals, command_line, done):
    assert command_line(f"{TWO} -o two")[0] == 0
    assert open_results("two").manifest["runs"]["a1"]["path"] == str(here / "a1.mzML")
    os.utime("a1.mzML", (1e9, 1e9))
    assert UNCHANGED in command_line(f"{TWO} -o two")[1]
    assert done == [] and tables_in(here / "two") == tables_in(originals / "two")


def test_a_changed_file_is_redone_though_its_size_and_time_are_kept(here, command_line, done):
    command_line(f"{TWO} -o two")
    before, run = os.stat("a2.mzML"), here / "a2.mzML"  # noqa: PTH116
    run.write_bytes(run.read_bytes().replace(b'value="119.0"', b'value="119.5"'))
    os.utime(run, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run.stat().st_size == before.st_size
    command_line(f"{TWO} -o two")
    assert done == ["detect a2", "quality a2"]


def test_one_new_run_detects_one_run(here, originals, command_line, done):
    assert command_line(f"{FULL} -o two")[0] == 0
    assert [one for one in done if "detect" in one] == ["detect b1", "detect b2"]
    assert tables_in(here / "two") == tables_in(originals / "full")


def test_a_new_design_or_new_identifications_detect_nothing(here, originals, command_line, done):
    write_design(here / "design.tsv", dict(zip(RUNS, "xyxy", strict=True)))
    command_line(f"{FULL} -o full")
    assert done == []
    assert set(open_results("full").tables["differential"]["contrast"]) == {"y vs x"}
    write_ids(here / "ids.tsv", ["a2"], every=2)
    command_line(f"{FULL} -o full")
    assert done and all(one.startswith("extract") for one in done)
    assert same_as_fresh(command_line, FULL, "full")


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ("--label silac", ["quality", "pairs"]),
        ("--max-charge 2", ["detect", "quality"]),
        ("--set quality.mass_deviance_da=0.001", ["quality"]),
    ],
)
def test_a_setting_redoes_its_own_stages(here, originals, command_line, done, change, stages):
    assert command_line(f"{TWO} {change} -o two")[0] == 0
    assert done == [f"{stage} {run}" for run in ("a1", "a2") for stage in stages]
    assert same_as_fresh(command_line, f"{TWO} {change}", "two")
    done.clear()
    command_line(f"{TWO} -o two")
    assert done == [] and tables_in(here / "two") == tables_in(originals / "two")
    assert not (here / "two" / "pairs.tsv").exists()


def test_exports_of_earlier_results_are_removed(here, command_line):
    assert "earlier results" not in command_line(f"{TWO} --export dinosaur -o two")[1]
    assert "Removed the exports" in command_line("run a1.mzML -o two")[1]
    assert not (here / "two" / "exports").exists()


def test_another_version_of_the_code_redoes_all(here, command_line, done, monkeypatch):
    monkeypatch.setattr(cache, "code_version", lambda: "next")
    command_line("run a1.mzML -o two")
    assert done == ["detect a1", "quality a1"]


def test_maldi_tables_and_strays_redo_no_peaks(here, command_line, done):
    line = f"{SAMPLES} --weights od.tsv --order order.tsv"
    for density, order in (("1", range(1, 7)), ("3", (2, 1, 3, 4, 5, 6))):
        Path("od.tsv").write_text(f"fraction\tod\n1\t1\n2\t1\n3\t{density}\n4\t1\n5\t1\n6\t1\n")
        Path("order.tsv").write_text("spectrum\n" + "".join(f"spot_{n}\n" for n in order))
        assert command_line(f"{line} -o spots")[0] == 0
    shutil.copy("s1/spot_1.txt", "s1/calibrant.txt")
    assert "Left out: calibrant" in command_line(f"{line} -o spots")[1]
    both = ["detect s1", "quality s1", "detect s2", "quality s2"]
    assert done == [*both, *both, *both[:2]]
    assert same_as_fresh(command_line, line, "spots")


def test_a_changed_spectrum_redoes_its_own_peaks(here, command_line, done):
    shutil.copy("s2/spot_3.txt", "s1/spot_3.txt")
    command_line(f"{SAMPLES} -o spots")
    assert done == ["peaks s1/spot_3", "detect s1", "quality s1"]
    assert same_as_fresh(command_line, SAMPLES, "spots")
    sources = plan_series("s1", here / "s1", Settings().series).layout.present
    recorded = open_results("spots").manifest["runs"]["s1"]["sha256"]
    assert recorded == folder_digest(sources, 1, no_progress)


def test_a_file_that_changes_meanwhile_leaves_nothing_in_the_cache(here, command_line, monkeypatch):
    real, content = batch.visit_run, Path("b1.mzML").read_bytes()
    with monkeypatch.context() as patch:
        swap = lambda *how: write_run(Path("b1.mzML"), 9) and real(*how)  # noqa: E731
        patch.setattr(batch, "visit_run", swap)
        status, said = command_line("run b1.mzML -o out")
    assert status == 2 and "b1.mzML: it changed during the analysis" in said
    Path("b1.mzML").write_bytes(content)
    assert "from the cache" not in command_line("run b1.mzML -o out")[1]


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-40]),
    "zeros": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "foreign": lambda path: zipfile.ZipFile(path, "w").close(),
    "folder": lambda path: path.unlink() or path.mkdir(),
}


@pytest.mark.parametrize(
    ("line", "folder", "kinds"),
    [
        (FULL, "full", {"digests", "receipt", "detect", "quality", "extract"}),
        (f"{TWO} --label silac", "two", {"pairs"}),
        (SAMPLES, "spots", {"peaks", "detect"}),
    ],
)
def test_damaged_entries_are_rebuilt(here, command_line, done, line, folder, kinds):
    time.sleep(2 * file_states.FINE_STEP_S)
    command_line(f"{line} -o {folder}")
    expected, entries = tables_in(here / folder), sorted((here / folder / CACHE).glob("*.zip"))
    assert kinds <= {entry.name.partition("-")[0] for entry in entries}
    for number, entry in enumerate(entries):
        list(DAMAGE.values())[number % len(DAMAGE)](entry)
    (here / folder / "matrix.tsv").write_text("saved over in Excel")
    assert command_line(f"{line} -o {folder}")[0] == 0
    assert tables_in(here / folder) == expected
    done.clear()
    (here / folder / "matrix.tsv").unlink()
    command_line(f"{line} -o {folder}")
    assert done == []


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7))
def test_a_flipped_bit_never_gives_other_values(originals, tmp_path_factory, place, bit):
    features = open_results(originals / "two").features
    (folder := tmp_path_factory.mktemp("bit") / CACHE).mkdir()
    store = Cache(folder.parent)
    store.store("run", "detect", "key", Outcome(None, {"n": 1}, ["text"], {"features": features}))
    (entry,) = folder.iterdir()
    data = bytearray(entry.read_bytes())
    data[int(place * len(data))] ^= 1 << bit
    entry.write_bytes(data)
    if found := store.load("run", "detect", "key"):
        assert found.tables["features"].equals(features)
        assert (found.summary, found.warnings, found.notes) == ({"n": 1}, ["text"], [])


def test_an_unchanged_rerun_reads_no_input_and_loads_no_science(
    here, command_line, start, monkeypatch
):
    time.sleep(2 * file_states.FINE_STEP_S)
    first = command_line(f"{TWO} -o two")[1]
    out, said = start(f"{TWO} -o two").communicate()
    assert UNCHANGED in said and out.split() == ["loaded:"]
    assert {line for line in first.splitlines() if "Warning" in line} <= set(said.splitlines())
    monkeypatch.setattr(checksums, "file_digest", None)
    assert command_line(f"{TWO} --set match.tolerance_ppm=9.0 -o two")[0] == 0
