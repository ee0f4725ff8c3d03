"""`isotrace run` as a whole process: a rerun beside the first, and two workers beside one.

usage: resume.py [POINTS [RUNS]]
The rerun is of one run of POINTS (default 20e6). The batch has RUNS (default 8) of a quarter of
that size. Peak memory comes from wait4, so this needs Linux or macOS.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

from public_data import ISOTRACE, YEAST, output_of, require_data, tool, unzip
from speed import measure

REPEATS = 3


def run_s(inputs: list[Path], output: Path, *flags: object) -> float:
    return measure([*ISOTRACE, "run", *inputs, "-o", output, *flags])[0]


def first_s(inputs: list[Path], output: Path, *flags: object) -> float:
    shutil.rmtree(output, ignore_errors=True)
    return run_s(inputs, output, *flags)


def main(points: float = 20e6, runs: float = 8) -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source, large, output = unzip(YEAST, folder), folder / "large.mzML", folder / "results"
        batch = [folder / f"run{number}.mzML" for number in range(int(runs))]
        output_of(tool("make_run", "tile", source, large, points))
        output_of(tool("make_run", "tile", source, batch[0], points / 4))
        for copy in batch[1:]:
            shutil.copy(batch[0], copy)
        first_s(batch[:2], output)  # This compiles.

        # In turns, so that a slow spell of the machine strikes all alike.
        rounds = [(first_s([large], output), run_s([large], output)) for _ in range(REPEATS)]
        first, again = map(median, zip(*rounds, strict=True))
        print(f"First run, {points / 1e6:g} M points: {first:.2f} s")
        print(f"Unchanged rerun: {again:.2f} s, {again / first:.0%} of the first (target: 25%)")

        rounds = [
            (first_s(batch, output, "--workers", 1), first_s(batch, output, "--workers", 2))
            for _ in range(REPEATS)
        ]
        one, two = map(median, zip(*rounds, strict=True))
        print(f"{len(batch)} runs of {points / 4e6:g} M points, one worker: {one:.1f} s")
        print(f"Two workers: {two:.1f} s, {one / two:.2f} times as fast (target: 1.7)")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
