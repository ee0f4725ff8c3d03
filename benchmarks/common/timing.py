"""What a call or a whole process costs."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.common.printing import skip
from benchmarks.common.programs import output_of

# A child's peak of memory starts from its parent's size, so a small parent stands between.
_SMALL_PARENT = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
wall_s, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
unit = 1 if sys.platform == "darwin" else 1024
print([wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 1e9])
sys.exit(status)
"""
COST_COLUMNS = {"Seconds": ".2f", "CPU seconds": ".2f", "GB": ".2f"}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_gb: float = float("nan")
    """Of a command's largest process."""


def time_call(work: Callable, *arguments: object, **options: object) -> tuple[Cost, object]:
    """The cost of a call, and what it returned."""
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    result = work(*arguments, **options)
    return Cost(time.perf_counter() - wall_s, time.process_time() - cpu_s), result


def time_command(command: list[object], folder: Path | None = None, **environment: str) -> Cost:
    if sys.platform == "win32":
        skip("The memory of a process is measured on Linux and macOS only.")
    measuring = [sys.executable, "-S", "-c", _SMALL_PARENT, *command]
    return Cost(*json.loads(output_of(measuring, cwd=folder, env=os.environ | environment)))


def in_turns(jobs: dict[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
    """Each job's median cost. They take turns, so that a slow spell strikes all alike."""
    costs = [[job() for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, map(_middle, zip(*costs, strict=True)), strict=True))


def calls_in_turns(calls: dict, rounds: int) -> dict[str, Cost]:
    """The same for functions without arguments, in this process."""
    return in_turns({name: lambda c=call: time_call(c)[0] for name, call in calls.items()}, rounds)


def _middle(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(median, zip(*costs, strict=True)))
