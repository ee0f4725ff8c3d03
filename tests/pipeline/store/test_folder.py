"""However a process ends, the folder holds one whole result, and the same command finishes."""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from pipeline.tiny import FULL, TWO, tables_in

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.formats.results import read_manifest
from isotrace.pipeline.opening import open_results
from isotrace.pipeline.store.file_states import CACHE
from isotrace.pipeline.store.folder import holding, is_intact, table_writers, write_results

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def runs_in(folder):
    """Reading a table checks it against the manifest."""
    results = open_results(folder)
    assert all(results.tables[name] is not None for name in results.tables)
    assert set(results.features["run"]) == set(results.manifest["runs"])
    assert results.settings == Settings()
    return len(results.manifest["runs"])


def leftovers(folder):
    return [*folder.rglob("*.part"), *folder.glob(".isotrace-unfinished")]


def test_killed_again_and_again_it_finishes_with_the_same_tables(
    here, originals, start, command_line
):
    earlier = tables_in(here / "two")
    for moment in ("quality-*.zip 1", "extract-*.zip 2", ".isotrace-unfinished/* 9"):
        process = start(f"{FULL} -o two", halt_at=moment)
        status, said = command_line(f"{TWO} -o two")
        assert status == 2 and "two: another isotrace process is writing results here" in said
        process.kill()
        process.wait()
        assert tables_in(here / "two") == earlier and runs_in("two") == 2
    process = start(f"{FULL} -o two", halt_at="two/* 9")
    process.kill()
    assert "Finding features" not in process.communicate()[1]
    assert runs_in("two") == 4
    assert command_line(f"{FULL} -o two")[0] == 0
    assert tables_in(here / "two") == tables_in(originals / "full")
    assert leftovers(here / "two") == []


def test_the_folder_is_whole_before_each_change_to_it(here, originals, monkeypatch):
    """A copy made at that moment is what a kill would leave."""
    new, moments = open_results(originals / "two"), []
    tables = {name: new.tables[name] for name in ("features", "quantities", "matrix")}

    def copying(real):
        def call(*arguments, **options):
            moments.append(here / f"moment{len(moments)}")
            shutil.copytree(
                "full", moments[-1], ignore=shutil.ignore_patterns(CACHE), copy_function=os.link
            )
            return real(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, copying(getattr(os, name)))
        write_results(here / "full", table_writers(tables), Settings(), new.manifest)
    counts = [runs_in(moment) for moment in moments]
    assert counts == sorted(counts, reverse=True) and min(counts.count(2), counts.count(4)) > 10
    for moment, count in zip(moments, counts, strict=True):
        with holding(moment):
            assert is_intact(moment, read_manifest(moment), Settings()) and not leftovers(moment)
        assert runs_in(moment) == count and (moment / "targets.csv").exists() == (count == 4)


class Disk:
    """Takes so many files, and is full from then on."""

    def __init__(self, monkeypatch):
        self.room, real = float("inf"), Path.open

        def opening(path, mode="r", *arguments, **options):
            if mode == "xb":
                self.room -= 1
                if self.room < 0:
                    real(path, mode).close()
                    return real(Path("/dev/full"), "wb")
            return real(path, mode, *arguments, **options)

        monkeypatch.setattr(Path, "open", opening)


@pytest.fixture
def disk(monkeypatch):
    if not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    return Disk(monkeypatch)


def test_a_disk_that_fills_at_any_entry_of_the_cache(here, originals, command_line, disk):
    earlier = tables_in(here / "two")
    for room in (0, 5, 3, 2, 3, 4):
        disk.room = room
        status, said = command_line(f"{FULL} -o two")
        assert status == 2 and "the disk is full" in said and ".isotrace" not in said
        assert tables_in(here / "two") == earlier and leftovers(here / "two") == []
    disk.room = float("inf")
    assert command_line(f"{FULL} -o two")[0] == 0
    assert tables_in(here / "two") == tables_in(originals / "full")


def test_a_disk_that_fills_at_any_file_of_the_results(here, originals, disk):
    earlier, new = tables_in(here / "full"), open_results(originals / "two")
    settings = Settings.model_validate({"detect": {"max_charge": 3}})
    files = len(table_writers(new.tables)) + 3  # with settings, manifest and spared inputs
    for room in range(files):
        disk.room = room
        with pytest.raises(InputError, match="the disk is full"):
            write_results(here / "full", table_writers(new.tables), settings, new.manifest)
        assert tables_in(here / "full") == earlier and leftovers(here / "full") == []
    disk.room = files
    write_results(here / "full", table_writers(new.tables), settings, new.manifest)
    assert tables_in(here / "full").items() < tables_in(originals / "two").items()


@posix
def test_ctrl_c_does_not_wait_for_busy_threads(here, start):
    earlier = tables_in(here / "two")
    process = start(f"{FULL} --workers 2 -q -o two", halt_at="work")
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]  # The threads would take twice as long.
    assert process.returncode == 130
    assert [line for line in said.splitlines() if not line.startswith("Warning")] == [
        "Stopped. Earlier results and finished work are kept."
    ]
    assert tables_in(here / "two") == earlier
    with holding(here / "two"):
        assert leftovers(here / "two") == []
