import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from isotrace.cli.main import main
from isotrace.commands.run import run_analysis
from isotrace.pipeline import batch
from isotrace.pipeline.stages import each_run
from isotrace.pipeline.store import cache
from pipeline import launch, tiny


@pytest.fixture(scope="module", autouse=True)
def pinned_version():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "code_version", lambda: launch.PINNED)
        yield


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    """Inputs, with results of two runs in `two`, of all in `full` and of MALDI in `spots`."""
    folder = tmp_path_factory.mktemp("originals")
    runs = [tiny.write_run(folder / f"{name}.mzML", seed) for seed, name in enumerate(tiny.RUNS)]
    ids = tiny.write_ids(folder / "ids.tsv", ["b1"])
    design = tiny.write_design(folder / "design.tsv", {run: run[0] for run in tiny.RUNS})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cache, "code_version", lambda: launch.PINNED)
        run_analysis(runs[:2], folder / "two", workers=1)
        run_analysis(runs, folder / "full", design=design, ids=ids, workers=1)
        run_analysis(tiny.write_samples(folder), folder / "spots", workers=1)
    return folder


@pytest.fixture
def here(originals, tmp_path, monkeypatch):
    """A copy of those, as the current folder."""
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "here"))
    return Path.cwd()


@pytest.fixture
def done(monkeypatch):
    """Each piece of work on spectra, such as `detect a1`, as it is done."""
    log = []

    def spy(module, name, describe):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda t, *how: log.extend(describe(t)) or real(t, *how))

    spy(batch, "visit_run", lambda task: [f"{stage} {task.name}" for stage in task.wanted])
    spy(each_run, "pick_peaks", lambda t: [f"peaks {t.sample}/{one.name}" for one in t.sources])
    return log


@pytest.fixture
def command_line(capsys, monkeypatch):
    """Gives the exit status and the messages."""

    def call(line):
        monkeypatch.setattr(sys, "argv", ["isotrace", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return call


@pytest.fixture
def start():
    """Starts the command in a process of its own, which ends with the test at the latest."""
    started = []

    def call(line, halt_at=""):
        started.append(
            subprocess.Popen(
                [sys.executable, launch.__file__, *line.split()],
                env=os.environ | {"HALT_AT": halt_at},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        if halt_at:
            assert "halted" in started[-1].stdout.readline(), started[-1].stderr.read()
        return started[-1]

    yield call
    for process in started:
        process.kill()
        process.communicate()
