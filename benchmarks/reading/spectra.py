"""Reading a large mzML run into memory, side by side with pyOpenMS.

usage: reading.py [POINTS | FILE]     20e6 points by default, tiled from a public run
Each reading has a fresh process, whose start and imports are not counted.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.common.data import output_of, require_data, require_modules, tiled_run
from benchmarks.common.printing import aim, table
from benchmarks.common.timing import Cost, in_turns, time_call

ROUNDS = 3
READERS = ("pyOpenMS", "isotrace", "isotrace, one thread")


def reader(name: str) -> Callable[[str], object]:
    if name != "pyOpenMS":
        from isotrace.formats.spectra.runs import read_run

        return lambda path: read_run(path, workers=None if name == "isotrace" else 1)
    import pyopenms

    def load(path: str) -> object:
        experiment = pyopenms.MSExperiment()
        pyopenms.MzMLFile().load(path, experiment)
        return experiment

    return load


def time_reading(name: str, path: Path) -> Cost:
    printed = output_of([sys.executable, "-m", __spec__.name, "--once", name, path])
    return Cost(*map(float, printed.split()[-2:]))


def compare(path: Path, what: str) -> None:
    costs = in_turns({name: partial(time_reading, name, path) for name in READERS}, ROUNDS)
    theirs_s = costs["pyOpenMS"].wall_s
    table(
        f"Reading {what} of mzML into memory, the median of {ROUNDS} rounds",
        {"Reader": "", "Seconds": ".2f", "Processor seconds": ".2f", "Over pyOpenMS": ".2f"},
        [(name, own.wall_s, own.cpu_s, own.wall_s / theirs_s) for name, own in costs.items()],
    )
    share = costs["isotrace"].wall_s / theirs_s
    aim(f"Reading {what}, over the time of pyOpenMS", share, ".2f", at_most=1)


def main(size_or_file: str = "20e6") -> None:
    require_modules("pyopenms")
    if Path(size_or_file).is_file():
        compare(Path(size_or_file), "one file")
        return
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        points = float(size_or_file)
        compare(tiled_run(Path(scratch), points), f"{points / 1e6:g} M points")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        print(*time_call(reader(sys.argv[2]), sys.argv[3])[0][:2])
    else:
        main(*sys.argv[1:])
