"""How soon the viewer answers a zoom of the map, beside one NumPy pass over the same points."""

import argparse
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

from benchmarks.common.data import require_data, tiled_run
from benchmarks.common.printing import aim, table
from benchmarks.common.timing import time_call
from isotrace.formats.spectra.runs import read_run
from isotrace.pipeline.analysis import run_analysis
from isotrace.pipeline.opening import open_results
from isotrace.viewer.app import WORKING
from isotrace.viewer.server import serving

ROUNDS = 5
COLUMNS = {"Zoom": ""} | dict.fromkeys(("Median", "Slowest", "Processor"), ".3f")
COLUMNS |= {"Over NumPy": ".1f"}
SCREEN = {"run": 0, "width": 1660, "height": 720}  # The map on a screen of 1920 by 1080.
ZOOMS = (1, 2, 10, 100, 3000)


def measure(folder: Path) -> None:
    run = read_run(next(iter(open_results(folder).manifest["runs"].values()))["path"])
    pass_s = time_call(np.bincount, run.mz.astype(np.int64), run.intensity)[0].cpu_s
    points = f"{len(run.mz) / 1e6:.0f} M points"
    del run
    random, rows = np.random.default_rng(1), []
    with serving(folder) as address, httpx.Client(trust_env=False, timeout=None) as client:
        while (answer := client.get(f"{address}api/map", params=SCREEN)).status_code == WORKING:
            pass
        whole = answer.json()["whole"]
        low = np.array([whole["start_s"], whole["low_mz"]])
        size = np.array([whole["end_s"], whole["high_mz"]]) - low
        for zoom in ZOOMS:
            walls, start = [], time.process_time()
            for _ in range(ROUNDS):
                corner = low + random.random(2) * size * (1 - 1 / zoom)
                limits = np.append(corner, corner + size / zoom).tolist()
                window = dict(zip(("start_s", "low_mz", "end_s", "high_mz"), limits, strict=True))
                asked = time.perf_counter()
                assert client.get(f"{address}api/map", params=SCREEN | window).json()["levels"]
                walls.append(time.perf_counter() - asked)
            own_s = (time.process_time() - start) / ROUNDS
            rows.append((zoom, np.median(walls), max(walls), own_s, own_s / pass_s))
    table(f"Seconds for a zoom on {points}, which NumPy bins in {pass_s:.3f} s", COLUMNS, rows)
    aim(f"The slowest zoom on {points}, seconds", max(row[2] for row in rows), ".3f", below=0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=float, default=20e6, help="tiled from a public run")
    parser.add_argument("--results", type=Path, help="use the first run of these results instead")
    given = parser.parse_args()
    if given.results:
        measure(given.results)
        return
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        run_analysis(tiled_run(Path(scratch), given.points), Path(scratch, "out"))
        measure(Path(scratch, "out"))


if __name__ == "__main__":
    main()
