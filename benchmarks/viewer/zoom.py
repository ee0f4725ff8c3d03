"""How soon the viewer serves a zoom of the map, beside one NumPy pass over the same points."""

import argparse
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

import isotrace
from benchmarks.common.data import require_data
from benchmarks.common.derived_runs import tiled_run
from benchmarks.common.printing import table
from benchmarks.common.timing import time_call
from isotrace import read_run, run_analysis, serving

ROUNDS = 5
COLUMNS = {"Zoom": "", "Median": ".3f", "Slowest": ".3f"}
SCREEN = {"run": 0, "width": 1660, "height": 720}  # The map on a screen of 1920 by 1080.
ZOOMS = (1, 2, 10, 100, 3000)


def measure(folder: Path) -> None:
    run = read_run(next(iter(isotrace.open(folder).manifest["runs"].values()))["path"])
    pass_s = time_call(np.bincount, run.mz.astype(np.int64), run.intensity)[0].cpu_s
    points = f"{len(run.mz) / 1e6:.0f} M points"
    del run
    random, rows = np.random.default_rng(1), []
    with serving(folder) as address, httpx.Client(trust_env=False, timeout=None) as client:
        while (
            reply := client.get(f"{address}api/map", params=SCREEN)
        ).status_code == httpx.codes.ACCEPTED:
            pass
        whole = reply.json()["whole"]
        low = np.array([whole["start_s"], whole["low_mz"]])
        size = np.array([whole["end_s"], whole["high_mz"]]) - low
        for zoom in ZOOMS:
            walls = []
            for _ in range(ROUNDS):
                corner = low + random.random(2) * size * (1 - 1 / zoom)
                limits = np.append(corner, corner + size / zoom).tolist()
                window = dict(zip(("start_s", "low_mz", "end_s", "high_mz"), limits, strict=True))
                asked = time.perf_counter()
                assert client.get(f"{address}api/map", params=SCREEN | window).json()["levels"]
                walls.append(time.perf_counter() - asked)
            rows.append((zoom, np.median(walls), max(walls)))
    table(f"Seconds for a zoom on {points}, which NumPy bins in {pass_s:.3f} s", COLUMNS, rows)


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
