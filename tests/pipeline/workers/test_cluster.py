"""A real scheduler and real workers, each a process on this computer's loopback address."""

import importlib
import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pipeline import launch
from pipeline.tiny import FULL, SAMPLES, TWO, tables_in

from isotrace.commands.run import run_analysis
from isotrace.core.errors import InputError
from isotrace.pipeline import batch
from isotrace.pipeline.store import cache
from isotrace.pipeline.workers import cluster
from isotrace.pipeline.workers.cluster import ClusterExecutor
from isotrace.pipeline.workers.local import Needs

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition):
    for _ in range(2400):
        if found := condition():
            return found
        time.sleep(0.05)
    raise TimeoutError


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", self.file)
        until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def have_workers(self, count):
        while len(self.workers) < count:
            how = "--nthreads", "1", "--no-nanny", "--preload", launch.__file__
            self._start("worker", self.address, *how)
        with distributed.Client(self.address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == len(self.workers))

    @property
    def workers(self):
        return [one for one in self.processes[1:] if one.poll() is None]

    def _start(self, *words):
        environment = {
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",  # Workers are slow to start.
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        self.processes.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *LOOPBACK],
                cwd=self.folder,
                env=environment | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )
        return self.processes[-1]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    running = Cluster(tmp_path_factory.mktemp("dask"))
    yield running
    for process in running.processes:
        process.kill()
        process.wait()


def doubled(dask, tasks, files=()):
    needs = Needs(0, dict.fromkeys(tasks, files))
    return ClusterExecutor(dask.address).map(launch.doubled, tasks, "Doubling", needs)


def test_a_scheduler_without_workers(dask, here, command_line, monkeypatch):
    for worker in dask.workers:
        worker.kill()
        worker.wait()
    monkeypatch.setenv(cluster.WAIT_VARIABLE, "0.1")
    status, said = command_line(f"{TWO} --scheduler {dask.address} -o out")
    assert status == 2 and "has had no workers for 0.1 s. Start some with `dask worker`" in said


def test_the_tables_are_the_local_ones_though_a_worker_is_killed(
    dask, here, originals, command_line, monkeypatch
):
    dask.have_workers(2)
    monkeypatch.setattr(batch, "visit_run", launch.held_once)

    def kill():
        note = here / "b1.pid"
        until(lambda: note.exists() and note.read_text().endswith("\n"))
        (busy,) = (one for one in dask.workers if one.pid == int(note.read_text()))
        busy.kill()

    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill)
        status, said = command_line(f"{FULL} --scheduler {dask.address} -o out")
        killing.result()
    assert status == 0 and len(dask.workers) == 1
    assert "Extracting ions on the cluster" in said and "Reading a1" not in said
    assert tables_in(here / "out") == tables_in(originals / "full")


def test_maldi_samples_by_relative_paths_and_a_scheduler_file(dask, here, originals):
    dask.have_workers(1)
    run_analysis(SAMPLES.split()[1:3], "out", scheduler=str(dask.file))
    assert tables_in(here / "out") == tables_in(originals / "spots")


def test_a_bad_run_is_set_aside(dask, here, command_line):
    dask.have_workers(1)
    Path("bad.mzML").write_text("<mzML>")
    status, said = command_line(f"{TWO} bad.mzML --scheduler {dask.address} -o two")
    assert status == 3 and "bad was set aside. bad.mzML: " in said


def test_workers_with_other_code_are_refused(dask, here, command_line, monkeypatch):
    dask.have_workers(1)
    monkeypatch.setattr(cache, "code_version", lambda: "next")
    status, said = command_line(f"{TWO} --scheduler {dask.address} -o out")
    assert status == 2 and "has another version. Start the workers anew" in said


def test_files_that_workers_cannot_see_or_see_otherwise(dask, here):
    """A relative path stands in for one that leads elsewhere on another computer."""
    dask.have_workers(1)
    with pytest.raises(InputError, match=r"a1\.mzML: the worker on .* cannot read it"):
        dict(doubled(dask, {"a1": 1}, [Path("a1.mzML")]))
    (dask.folder / "a1.mzML").write_text("an older copy")
    with pytest.raises(InputError, match="sees another file there"):
        dict(doubled(dask, {"a1": 1}, [Path("a1.mzML")]))


def test_tasks_are_packed_only_as_workers_get_ready(dask, monkeypatch):
    dask.have_workers(1)
    packed, real = [], cluster._Call
    monkeypatch.setattr(cluster, "_Call", lambda *task: packed.append(1) or real(*task))
    for count, (name, value) in enumerate(doubled(dask, {str(n): n for n in range(12)})):
        assert value == 2 * int(name) and len(packed) <= count + cluster.FEWEST_SENT
    assert len(packed) == 12


def test_a_worker_without_isotrace(dask, monkeypatch):
    dask.have_workers(1)
    absent = (importlib.import_module, ("isotrace_of_another_environment",))
    monkeypatch.setattr(cluster._Call, "__reduce__", lambda _: absent)
    with pytest.raises(InputError, match="a worker lacks this version of isotrace"):
        dict(doubled(dask, {"a": 1}))


def test_a_run_that_kills_its_workers_takes_no_other_with_it(dask):
    dask.have_workers(3)
    found = dict(doubled(dask, {"a": 1, "fatal": None, "c": 3, "d": 4, "e": 5, "f": 6}))
    assert "every worker that took it up died" in str(found.pop("fatal"))
    assert found == {"a": 2, "c": 6, "d": 8, "e": 10, "f": 12}


def test_a_scheduler_that_dies(dask, monkeypatch):
    """This comes last of those that use the scheduler."""
    dask.have_workers(1)
    monkeypatch.setattr(cluster, "CONNECT_S", 2.0)
    outcomes = doubled(dask, {str(n): n for n in range(20)})
    next(outcomes)
    dask.scheduler.kill()
    with pytest.raises(InputError, match="the connection to this scheduler was lost"):
        list(outcomes)


def test_a_scheduler_that_does_not_answer(here, command_line, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "design.tsv", "absent.json"):
            status, said = command_line(f"{TWO} --scheduler {address} -o out")
            assert status == 2 and said.startswith(f"Error: {address}: no Dask scheduler answers")
    assert not Path("out").exists()


def test_the_missing_extra_is_named(here, command_line, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, said = command_line(f"{TWO} --scheduler scheduler.json -o out")
    assert status == 2 and "pip install distributed" in said
