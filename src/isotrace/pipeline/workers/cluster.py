"""The work on each run, done by the workers of a Dask scheduler.

Tasks and outcomes travel as plain bytes. So the scheduler needs no isotrace, and a worker with
the wrong one gives an ordinary error.
"""

import json
import logging
import os
import pickle
import time
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.pipeline.store.cache import key_of
from isotrace.pipeline.workers.local import (
    Executor,
    Job,
    LocalExecutor,
    Needs,
    Result,
    Task,
    attempt,
)
from isotrace.pipeline.workers.remote import SAME_INSTALLATION, glimpse, perform

CONNECT_S = 10.0
WAIT_VARIABLE, WAIT_S = "ISOTRACE_WORKER_WAIT_S", 120.0
POLL_S, COUNT_S = 0.05, 1.0
# Tasks are packed only as workers get ready for them, since the scheduler holds all that it has.
TASKS_PER_THREAD, FEWEST_SENT, MOST_BYTES_SENT = 2, 4, 2e9
_AGAIN = "give the command again; finished runs are kept"


def choose_executor(scheduler: str | None, workers: int | None, reporter: Reporter) -> Executor:
    if scheduler is None:
        return LocalExecutor(workers, reporter)
    _patience_s()
    with _connected(scheduler):  # Fail now, not after the checksums.
        return ClusterExecutor(scheduler, workers, reporter)


@dataclass(frozen=True)
class ClusterExecutor:
    address: str
    """Such as `tcp://10.0.0.5:8786`, or the file that `dask scheduler --scheduler-file` wrote."""
    threads: int | None = None
    """For each task. How many tasks a worker takes at a time is its own setting."""
    reporter: Reporter = SILENT

    def map(
        self, work: Job[Task, Result], tasks: Mapping[str, Task], label: str, needs: Needs
    ) -> Iterator[tuple[str, Result | InputError]]:
        if not tasks:
            return
        with (
            _connected(self.address) as client,
            self.reporter.step(f"{label} on the cluster") as progress,
        ):
            calls = {
                name: partial(attempt, work, task, self.threads or 1)
                for name, task in tasks.items()
            }
            dispatch = _Dispatch(client, self.address, calls, needs.files, self.reporter)
            for done, outcome in enumerate(dispatch.outcomes(), 1):
                yield outcome
                progress(done / len(tasks))


class _Call:
    """Unpickling this performs the task."""

    def __init__(self, call: partial[Any], files: Sequence[Path]) -> None:
        glimpses = {str(path): glimpse(path) for path in files}
        self._arguments = key_of(), glimpses, pickle.dumps(call, pickle.HIGHEST_PROTOCOL)

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, self._arguments


@dataclass(eq=False)
class _Dispatch:
    client: Any
    address: str
    calls: Mapping[str, partial[Any]]
    files: Mapping[str, Sequence[Path]]
    reporter: Reporter
    _threads: int = 0
    _counted: float = -COUNT_S
    _deserted: float | None = None

    def outcomes(self) -> Iterator[tuple[str, Any]]:
        """Dask blames a worker's death on all its tasks, so each of those is tried again alone."""
        from distributed import KilledWorker

        killed = []
        for name, outcome in self._do(list(self.calls)):
            if isinstance(outcome, KilledWorker):
                killed.append(name)
            else:
                yield name, outcome
        for name in killed:
            ((_, outcome),) = self._do([name])
            if isinstance(outcome, KilledWorker):
                outcome = InputError(
                    self.files[name][0] if len(self.files[name]) == 1 else name,
                    "every worker that took it up died, most likely for want of memory",
                    "Give the workers more memory or fewer threads, and " + _AGAIN,
                )
            yield name, outcome

    def _do(self, names: list[str]) -> Iterator[tuple[str, Any]]:
        waiting = deque(names)
        futures: dict[str, Any] = {}
        sizes: dict[str, int] = {}
        while waiting or futures:
            most = max(TASKS_PER_THREAD * self._count_threads(), FEWEST_SENT)
            while waiting and len(futures) < most and sum(sizes.values()) < MOST_BYTES_SENT:
                name = waiting.popleft()
                futures[name], sizes[name] = self._send(name)
            if not (finished := [name for name, future in futures.items() if future.done()]):
                time.sleep(POLL_S)
            for name in finished:
                del sizes[name]
                yield name, self._fetch(futures.pop(name))

    def _send(self, name: str) -> tuple[Any, int]:
        packed = pickle.dumps(_Call(self.calls[name], self.files[name]), pickle.HIGHEST_PROTOCOL)
        with self._reaching(), warnings.catch_warnings():
            # Scattering, as Dask advises here, would lose the task with the worker that held it.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"isotrace-{os.urandom(12).hex()}"
            return self.client.submit(pickle.loads, packed, key=key), len(packed)

    def _fetch(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            with self._reaching():
                while True:
                    try:
                        return pickle.loads(future.result(timeout=CONNECT_S))
                    except TimeoutError:  # Its worker died with it, and it is being made again.
                        self._count_threads()
        except KilledWorker as error:
            return error
        except (ImportError, pickle.UnpicklingError) as error:
            cause = f"a worker lacks this version of isotrace ({error})"
            raise InputError("--scheduler", cause, SAME_INSTALLATION) from error
        finally:
            future.release()

    def _count_threads(self) -> int:
        """Workers may come and go, but it is an error to have none for long."""
        if (now := time.monotonic()) - self._counted < COUNT_S:
            return self._threads
        with self._reaching():
            self._threads, self._counted = sum(self.client.nthreads().values()), now
        if self._threads:
            self._deserted = None
        elif self._deserted is None:
            self._deserted = now
            self.reporter.warn(f"The scheduler has no workers. Waiting up to {_patience_s():g} s.")
        elif now - self._deserted > _patience_s():
            raise InputError(
                self.address,
                f"this scheduler has had no workers for {_patience_s():g} s",
                f"Start some with `dask worker`, or raise {WAIT_VARIABLE}, and {_AGAIN}",
            )
        return self._threads

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            cause = "the connection to this scheduler was lost"
            raise InputError(self.address, cause, f"Start it anew, and {_AGAIN}") from error


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    if find_spec("distributed") is None:
        remedy = "Install it with: python -m pip install distributed"
        raise InputError("--scheduler", "it needs the package distributed", remedy)
    from distributed import Client

    # Dask logs a traceback for each of the mishaps that are put into words here.
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(_resolved(address), timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise InputError(
                address or "--scheduler",
                "no Dask scheduler answers there",
                "Start one with `dask scheduler`, and give the address that it shows, such as "
                "tcp://10.0.0.5:8786",
            ) from error
        try:
            yield client
        finally:
            client.close()
    finally:
        log.setLevel(level)


def _resolved(address: str) -> str:
    if os.path.isfile(address):  # noqa: PTH113 (Path.is_file may raise)
        address = json.loads(Path(address).read_bytes())["address"]
    if not isinstance(address, str) or not address.rpartition(":")[2].isdecimal():
        raise ValueError("an address ends in a port")
    return address


def _patience_s() -> float:
    given = os.environ.get(WAIT_VARIABLE, "")
    if given and not given.replace(".", "", 1).isdecimal():
        raise InputError(WAIT_VARIABLE, f"'{given}' is not a number", "Give it in seconds")
    return float(given or WAIT_S)
