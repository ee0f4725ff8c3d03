"""`isotrace watch`. A test acts between two looks at the folder, so nothing hangs on timing."""

import gzip
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.commands.watch.arrivals import Arrivals
from isotrace.commands.watch.watching import Pace, watch_folder
from isotrace.core.errors import InputError
from isotrace.core.progress import Reporter
from isotrace.formats.results import read_manifest
from isotrace.formats.spectra.registry import Source
from isotrace.pipeline.opening import open_results
from pipeline.tiny import tables_in, write_design

QUICK = Pace(poll_s=0, settle_s=0, patience_s=1e9)
FLAGS = "--poll 0.02 --settle 0.05 --workers 1"


class Warnings(Reporter, list):
    def warn(self, message):
        self.append(message)

    def having(self, text):
        return [message for message in self if text in message]


def watch(steps, output="in/results", **options):
    """The watch looks once at each `yield` of `steps`, and ends when they do."""
    stop = lambda: next(steps, "ended") == "ended"  # noqa: E731
    return watch_folder("in", output, pace=QUICK, stop=stop, workers=1, **options)


def runs_in(folder="in/results"):
    return list(read_manifest(Path(folder)).get("runs", ()))


@pytest.fixture
def inbox(here):
    (here / "in").mkdir()
    return here / "in"


def test_runs_come_one_by_one_with_a_pause_and_a_restart(inbox, originals, done):
    told, content = Warnings(), Path("a2.mzML").read_bytes()
    options = {"design": "design.tsv", "ids": "ids.tsv", "reporter": told}

    def first_day():
        yield
        shutil.copy("a1.mzML", inbox)
        (inbox / "a2.mzML").write_bytes(content[: content.index(b"</mzML>") + 8])
        yield from range(3)
        assert runs_in() == ["a1"] and (inbox / "results/report.html").exists()
        # The identifications are those of b1, and must not be taken for the only run's.
        assert open_results("in/results").matrix["peptide"].count() == 0
        assert told.having("not in these results: 'a2', 'b1', 'b2'")
        (inbox / "a2.mzML").write_bytes(content)
        yield
        assert runs_in() == ["a1", "a2"]

    def second_day():
        shutil.copy("b1.mzML", inbox)
        (inbox / "b2.mzML.gz").write_bytes(gzip.compress(Path("b2.mzML").read_bytes()))
        yield
        assert runs_in() == ["a1", "a2", "b1", "b2"]

    assert watch(first_day(), **options).lacking == ["ids.tsv", "b1", "b2"]
    assert watch(second_day(), **options).lacking == []
    assert tables_in(inbox / "results") == tables_in(originals / "full")
    assert [one[7:] for one in done if "detect" in one] == ["a1", "a2", "b1", "b2"]
    assert not told.having("set aside") and not told.having("not up to date")


def test_bad_files_and_a_table_open_in_excel_do_not_end_it(inbox, originals, monkeypatch):
    told, real = Warnings(), Path.open
    write_design(Path("design.tsv"), {"a1": "x", "a2": "x", "bad": "x"})

    def excel(path, mode="r", *rest, **options):
        if path.name == "matrix.tsv" and mode == "r+b":
            raise PermissionError(13, "Permission denied")
        return real(path, mode, *rest, **options)

    def steps():
        (inbox / "bad.mzML").write_text("<mzML></mzML>")
        for name in ("a1.mzML", "blank.mzML", "mz.mzML"):
            shutil.copy("a1.mzML", inbox / name)
        yield
        assert runs_in("out") == ["a1"] and told.having("bad was set aside")
        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", excel)
            shutil.copy("a2.mzML", inbox)
            yield from range(3)
        assert runs_in("out") == ["a1"] and len(told.having("open in Excel")) == 1
        yield
        assert runs_in("out") == ["a1", "a2"]
        inbox.rename("unplugged")
        yield
        assert runs_in("out") == ["a1", "a2"] and told.having("Check the disk or network drive")
        Path("unplugged").rename(inbox)

    results, lacking = watch(steps(), "out", design="design.tsv", reporter=told)
    assert lacking == ["mz.mzML", "blank.mzML"] and list(results.manifest["set_aside"]) == ["bad"]
    assert results.features.equals(open_results(originals / "two").features)


def test_spectra_come_one_by_one_and_each_is_picked_once(inbox, originals, done):
    told = Warnings()

    def steps():
        (inbox / "s1").mkdir()
        for number in range(1, 7):
            content, target = Path(f"s1/spot_{number}.txt").read_bytes(), f"in/s1/spot_{number}.txt"
            Path(target).write_bytes(content[: content.index(b"\n", len(content) // 2) + 1])
            yield
            assert f"peaks s1/spot_{number}" not in done
            Path(target).write_bytes(content)
            yield
            # The first alone could not show where a spectrum ends.
            assert number == 1 or len(open_results("in/results").tables["fractions"]) == number
        shutil.copytree("s2", inbox / "s2")

    assert watch(steps(), reporter=told).lacking == []
    picked = [one for one in done if one.startswith("peaks")]
    assert len(picked) == len(set(picked)) == 12 and not told.having("not up to date")
    assert tables_in(inbox / "results") == tables_in(originals / "spots")


def test_until_idle_with_the_results_inside_the_sample(here, command_line):
    flags = "--method published --fraction-s 7.5"
    assert command_line(f"run s1 {flags} -o alone")[0] == 0
    assert command_line(f"watch s1 {flags} {FLAGS} --until-idle 0 -o s1/results")[0] == 0
    assert tables_in(here / "s1/results") == tables_in(here / "alone")
    shutil.copy("s1/spot_1.txt", "s1/results/spot_7.txt")
    assert "Nothing has changed" in command_line(f"run s1 {flags} -o s1/results")[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_ends_with_what_has_just_arrived(inbox, originals, start, command_line):
    shutil.copy("a1.mzML", inbox)
    process = start(f"watch in {FLAGS} -o two")
    assert any("Up to date: 1 run" in line for line in process.stderr)
    assert "another isotrace process" in command_line("run a1.mzML -o two")[1]
    shutil.copy("a2.mzML", inbox)
    process.send_signal(signal.SIGINT)
    assert "Done: " in process.stderr.read() and process.wait() == 0
    assert tables_in(Path("two")) == tables_in(originals / "two")


def test_faults_that_waiting_cannot_mend_are_told_at_once(inbox, command_line):
    for line, cause in (
        ("absent -o out", "no such folder"),
        ("in -o in", "the folder that is watched"),
        ("in -o out --design absent.tsv", "no such file"),
        ("in -o out --design design.tsv --control nobody", "nobody"),
        ("in -o out --label nonsense", "nonsense"),
        ("in -o out", "no complete run or spectrum has appeared"),
    ):
        status, said = command_line(f"watch {line} {FLAGS} --until-idle 0")
        assert status == 2 and cause in said
    with pytest.raises(InputError, match="no complete run"):
        watch(iter(()))


@given(st.floats(0, 1), st.booleans(), st.booleans())
def test_no_beginning_of_a_run_passes_for_the_whole(originals, share, packed, padded):
    content, path = (originals / "a1.mzML").read_bytes().rstrip(), originals / "growing"
    content = gzip.compress(content, 1) if packed else content
    part = content[: round(share * len(content))]
    path.write_bytes(part.ljust(len(content), b"\0") if padded else part)
    assert (Source.at(path).ending().state == "whole") == (path.read_bytes() == content)
    path.unlink()


def test_a_file_without_a_marked_end_gets_patience(inbox):
    arrivals = Arrivals(inbox, settle_s=2, patience_s=30)
    arrivals.poll(0)
    shutil.copy("s1/spot_1.txt", inbox)
    for now in (1, 4, 30):
        (inbox / "instrument.txt").write_text(f"Shot at {now} s, all is well")
        arrivals.poll(now)
        assert arrivals.waiting == [inbox / "spot_1.txt"] and arrivals.last_change == 1
    arrivals.poll(31)
    assert arrivals.inputs(one_sample=False) == [inbox]


def test_a_bruker_spot_is_complete_with_all_its_points(inbox):
    (spot := inbox / "sample" / "0_A1" / "1" / "1SRef").mkdir(parents=True)
    entries = {"TD": 100, "DELAY": 20000, "DW": 1, "ML1": 2e6, "ML2": 0, "ML3": 0}
    acqu = "".join(f"##${name}= {value}\n" for name, value in entries.items()) + "##END=\n"
    fid, arrivals = np.ones(100, "<i4").tobytes(), Arrivals(inbox, settle_s=0, patience_s=1e9)
    for name, content in (("fid", fid[:200]), ("acqu", acqu.encode()), ("fid", fid)):
        assert not arrivals.complete
        (spot / name).write_bytes(content)
        arrivals.poll(0)
    assert arrivals.inputs(one_sample=False) == [inbox / "sample"]
    assert arrivals.inputs(one_sample=True) == [inbox]
