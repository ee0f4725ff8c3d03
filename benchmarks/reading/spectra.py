"""Reading a large mzML run into memory, side by side with pyOpenMS.

Each reading has a fresh process, whose start and imports are not counted.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.common.data import require_data
from benchmarks.common.printing import table
from benchmarks.common.programs import output_of, require_modules
from benchmarks.common.timing import Cost, in_turns, time_call

ROUNDS = 3
READERS = ("pyOpenMS", "isotrace", "isotrace, one thread")


def reader(name: str) -> Callable[[str], object]:
    if name != "pyOpenMS":
        from isotrace import read_run

        return lambda path: read_run(path, workers=None if name == "isotrace" else 1)
    import pyopenms

    def load(path: str) -> object:
        experiment = pyopenms.MSExperiment()
        pyopenms.MzMLFile().load(path, experiment)
        return experiment

    return load


def time_reading(name: str, path: Path) -> Cost:
    printed = output_of([sys.executable, "-m", __spec__.name, "--once", name, "--file", path])
    return Cost(*map(float, printed.split()[-2:]))


def compare(path: Path, what: str) -> None:
    costs = in_turns({name: partial(time_reading, name, path) for name in READERS}, ROUNDS)
    table(
        f"Reading {what} of mzML, median of {ROUNDS} rounds",
        {"Reader": "", "Seconds": ".2f", "CPU seconds": ".2f"},
        [(name, own.wall_s, own.cpu_s) for name, own in costs.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=float, default=20e6, help="tiled from a public run")
    parser.add_argument("--file", type=Path, help="read this instead")
    parser.add_argument("--once", choices=READERS, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    require_modules("pyopenms")
    if asked.once:
        print(*time_call(reader(asked.once), str(asked.file))[0][:2])
    elif asked.file:
        compare(asked.file, "one file")
    else:
        from benchmarks.common.derived_runs import tiled_run  # A timed process must not load it.

        require_data()
        with tempfile.TemporaryDirectory() as scratch:
            compare(tiled_run(Path(scratch), asked.points), f"{asked.points / 1e6:g} M points")


if __name__ == "__main__":
    main()
