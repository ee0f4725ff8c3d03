"""What does the work on each run, and doing it in threads. The results do not depend on it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import psutil

from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.threads import available_cores

Task = TypeVar("Task")
Result = TypeVar("Result")
Job = Callable[[Task, int | None, Reporter], Result]
"""Does one task with so many threads. It must be a module's function, so that it can be sent."""

USABLE_MEMORY_SHARE = 0.7
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class Needs(NamedTuple):
    memory_bytes: float
    """Of the largest task."""
    files: Mapping[str, Sequence[Path]]
    """What each task reads, by absolute paths."""


class Executor(Protocol):
    def map(
        self, work: Job[Task, Result], tasks: Mapping[str, Task], label: str, needs: Needs
    ) -> Iterator[tuple[str, Result | InputError]]:
        """Each task's name and outcome, as they finish."""


@dataclass(frozen=True)
class LocalExecutor:
    """Threads of this process: as many runs at a time as cores and memory allow."""

    workers: int | None = None
    reporter: Reporter = SILENT

    def map(
        self, work: Job[Task, Result], tasks: Mapping[str, Task], label: str, needs: Needs
    ) -> Iterator[tuple[str, Result | InputError]]:
        threads = self.workers or available_cores()
        fitting = int(USABLE_MEMORY_SHARE * available_bytes() / max(needs.memory_bytes, 1))
        lanes = min(threads, len(tasks), fitting)
        if lanes < 2:
            for name, task in tasks.items():
                yield name, attempt(work, task, threads, self.reporter)
            return
        pool = ThreadPoolExecutor(lanes)
        try:
            with self.reporter.step(label) as progress:
                names = {
                    pool.submit(attempt, work, task, threads // lanes): name
                    for name, task in tasks.items()
                }
                for done, future in enumerate(as_completed(names), 1):
                    yield names.pop(future), future.result()
                    progress(done / len(tasks))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def attempt(
    work: Job[Task, Result], task: Task, threads: int | None, reporter: Reporter = SILENT
) -> Result | InputError:
    """One bad input must not stop the others."""
    try:
        return work(task, threads, reporter)
    except InputError as error:
        return error


def available_bytes() -> int:
    """The free memory, or the limit of this container or cluster job if that is lower."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError):
        own = Path("/proc/self/cgroup").read_text("ascii").rpartition(":")[2].strip("/\n")
        for group in (Path(own), *Path(own).parents):
            with suppress(OSError, ValueError):
                limits.append(int((_CGROUP_ROOT / group / "memory.max").read_text("ascii")))
    return min(limits)
