"""Reading a large mzML run into memory, side by side with pyOpenMS.

usage: reading.py [POINTS | FILE]     20e6 points by default, tiled from a public run
Each reading has a fresh process, whose start and imports are not counted.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from public_data import YEAST, output_of, require_data, tool, unzip

REPEATS = 5
READERS = ("pyOpenMS", "isotrace", "isotrace, one thread")


def reader(name: str) -> Callable[[str], object]:
    if name != "pyOpenMS":
        from isotrace.formats.spectra import read_run

        return lambda path: read_run(path, workers=None if name == "isotrace" else 1)
    import pyopenms

    def load(path: str) -> object:
        experiment = pyopenms.MSExperiment()
        pyopenms.MzMLFile().load(path, experiment)
        return experiment

    return load


def time_once(name: str, path: str) -> None:
    read = reader(name)
    wall, processor = time.perf_counter(), time.process_time()
    run = read(path)
    print(time.perf_counter() - wall, time.process_time() - processor)
    del run  # Only now, so that freeing it is not timed.


def compare(path: Path) -> None:
    times: dict[str, list[list[float]]] = {name: [] for name in READERS}
    # In turns, so that a slow spell of the machine strikes all alike.
    for _ in range(REPEATS):
        for name in READERS:
            printed = output_of([sys.executable, __file__, "--once", name, path])
            times[name].append([float(word) for word in printed.split()[-2:]])
    theirs = median(wall for wall, _ in times["pyOpenMS"])
    for name, rounds in times.items():
        wall, processor = map(median, zip(*rounds, strict=True))
        print(
            f"{name}: {wall:.2f} s ({processor:.2f} processor s), {wall / theirs:.2f} of pyOpenMS"
        )


def main(size_or_file: str = "20e6") -> None:
    if Path(size_or_file).is_file():
        compare(Path(size_or_file))
        return
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch) / "run.mzML"
        output_of(tool("make_run", "tile", unzip(YEAST, Path(scratch)), run, float(size_or_file)))
        compare(run)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--once"]:
        time_once(*sys.argv[2:])
    else:
        main(*sys.argv[1:])
