"""Worker threads. Kernels and decoders release the GIL, so threads serve on every platform."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from isotrace.core.progress import Progress, no_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_AHEAD = 3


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


def map_ahead(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """`work` applied to each item in turn. Spare workers prepare the next few, and no more."""
    spare = min((workers or available_cores()) - 1, MOST_AHEAD)
    if not spare:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(spare)
    try:
        yield from map_in_pool(work, items, pool, spare)
    finally:
        pool.shutdown(cancel_futures=True)


def map_in_pool(
    work: Callable[[Item], Result], items: Iterable[Item], pool: ThreadPoolExecutor, ahead: int
) -> Iterator[Result]:
    """As `pool.map`, but only `ahead` further items are drawn, which bounds the memory."""
    begun: deque[Future[Result]] = deque()
    for item in items:
        begun.append(pool.submit(work, item))
        if len(begun) > ahead:
            yield begun.popleft().result()
    while begun:
        yield begun.popleft().result()
