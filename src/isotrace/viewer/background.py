"""Slow work done in the background, with its results kept up to a bound on memory.

There is no queue. The page asks again until it has its answer, so work that nobody waits for any
more is never begun.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from isotrace.core.progress import Progress

Made = TypeVar("Made")

WAIT_S = 0.25
AT_ONCE = 2


class Pending(Exception):
    """The answer is not ready. Ask again."""

    def __init__(self, label: str, share: float) -> None:
        super().__init__(label)
        self.label, self.share = label, share


@dataclass(eq=False)
class _Job:
    label: str
    share: float = 0.0
    done: threading.Event = field(default_factory=threading.Event)
    value: Any = None
    error: Exception | None = None
    size: int = 0


class Background:
    def __init__(self, limit_bytes: float) -> None:
        self._limit_bytes = limit_bytes
        self._jobs: OrderedDict[Hashable, _Job] = OrderedDict()
        self._lock = threading.Lock()

    def holds(self, key: Hashable) -> bool:
        job = self._jobs.get(key)
        return job is not None and job.done.is_set()

    def get(
        self,
        key: Hashable,
        label: str,
        make: Callable[[Progress], Made],
        size: Callable[[Made], float],
    ) -> Made:
        """Raises Pending while the work goes on. A failure is raised once, then tried anew."""
        with self._lock:
            if key not in self._jobs:
                busy = [job for job in self._jobs.values() if not job.done.is_set()]
                if len(busy) >= AT_ONCE:
                    raise Pending(busy[0].label, busy[0].share)
                self._jobs[key] = _Job(label)
                work = self._jobs[key], make, size
                # A daemon, so that Ctrl+C need not wait for a large file.
                threading.Thread(target=self._do, args=work, daemon=True).start()
            job = self._jobs[key]
            self._jobs.move_to_end(key)
        if not job.done.wait(WAIT_S):
            raise Pending(job.label, job.share)
        if job.error:
            with self._lock:
                self._jobs.pop(key, None)
            raise job.error
        value: Made = job.value
        return value

    def _do(
        self, job: _Job, make: Callable[[Progress], Made], size: Callable[[Made], float]
    ) -> None:
        try:
            job.value = make(lambda share: setattr(job, "share", share))
            job.size = int(size(job.value))
        except Exception as error:
            job.error = error
        with self._lock:
            self._make_room(job)
            job.done.set()

    def _make_room(self, newest: _Job) -> None:
        """The newest stays even if it is larger than the bound by itself."""
        total = sum(job.size for job in self._jobs.values())
        for key, job in list(self._jobs.items()):
            if total > self._limit_bytes and job is not newest and job.done.is_set():
                total -= self._jobs.pop(key).size
