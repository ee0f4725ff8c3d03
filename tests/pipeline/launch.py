"""isotrace in a process of its own, with places at which a test can catch it.

Importing this fixes the code's version, so that an edit during the tests changes no cache key.
"""

import os
import sys
import time
from pathlib import Path

from isotrace.pipeline.store import cache

PINNED = "pinned"
if __name__ != "pipeline.launch":  # as a script, or preloaded by a Dask worker
    cache.code_version = lambda: PINNED


def halt():
    print("halted", flush=True)
    time.sleep(120)


def halt_at_rename(pattern, count):
    """Before the `count`th file that matches takes its place."""
    seen = []

    def hook(event, arguments):
        if event == "os.rename" and Path(arguments[1]).match(pattern):
            seen.append(arguments[1])
            if len(seen) == int(count):
                halt()

    sys.addaudithook(hook)


def keep_threads_busy():
    from isotrace.pipeline import batch

    batch.visit_run = lambda *_: halt()


def held_once(task, workers, reporter):
    """The first worker that takes up b1 tells its process id, and waits to be killed."""
    from isotrace.pipeline.visit import visit_run

    if task.name == "b1" and not (note := task.source.with_suffix(".pid")).exists():
        note.write_text(f"{os.getpid()}\n")
        halt()
    return visit_run(task, workers, reporter)


def doubled(task, workers, reporter):
    if task is None:
        os._exit(1)
    return 2 * task


if __name__ == "__main__":
    from isotrace.cli.main import main

    if place := os.environ.get("HALT_AT"):
        keep_threads_busy() if place == "work" else halt_at_rename(*place.split())
    try:
        main()
    finally:
        print("loaded:", *{"numba", "scipy", "plotly"} & set(sys.modules))
