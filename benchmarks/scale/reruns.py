"""`isotrace run` as a whole process: a rerun beside the first, and two workers beside one."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common.data import require_data
from benchmarks.common.derived_runs import tiled_run
from benchmarks.common.printing import table
from benchmarks.common.programs import ISOTRACE
from benchmarks.common.timing import COST_COLUMNS, Cost, in_turns, time_command


def measure(folder: Path, points: float, runs: int, rounds: int) -> None:
    output = folder / "results"

    def again(inputs: list[Path], *flags: object) -> Cost:
        return time_command([*ISOTRACE, "run", *inputs, "-o", output, *flags])

    def first(inputs: list[Path], *flags: object) -> Cost:
        shutil.rmtree(output, ignore_errors=True)
        return again(inputs, *flags)

    large, small = tiled_run(folder, points), tiled_run(folder, points / 2)
    batch = [shutil.copy(small, folder / f"run{number}.mzML") for number in range(runs)]
    first(batch[:2])  # This compiles.
    several = f"{runs} runs of {points / 2e6:g} M points"
    jobs = {
        f"One run of {points / 1e6:g} M points": partial(first, [large]),
        "The same command again": partial(again, [large]),
        f"{several}, one worker": partial(first, batch, "--workers", 1),
        f"{several}, two workers": partial(first, batch, "--workers", 2),
    }
    costs = in_turns(jobs, rounds)
    rows = [(name, *cost) for name, cost in costs.items()]
    table(f"`isotrace run`, median of {rounds} rounds", {"": ""} | COST_COLUMNS, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=float, default=20e6)
    parser.add_argument("--runs", type=int, default=8, help="in the batch, of half the points each")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), asked.points, asked.runs, asked.rounds)


if __name__ == "__main__":
    main()
