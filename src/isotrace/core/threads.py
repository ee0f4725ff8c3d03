"""Worker threads. Kernels and decoders release the GIL, so threads serve on every platform."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from isotrace.core.progress import Progress, no_progress

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The cores that this process may use, which on a cluster is fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def map_in_threads(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    workers: int | None = None,
    progress: Progress = no_progress,
) -> list[Result]:
    """`work` applied to each item, with results in the items' order whatever the worker count."""
    pool = ThreadPoolExecutor(workers or available_cores())
    results: list[Result] = []
    try:
        for result in pool.map(work, items):
            results.append(result)
            progress(len(results) / len(items))
    finally:
        pool.shutdown(cancel_futures=True)
    return results
