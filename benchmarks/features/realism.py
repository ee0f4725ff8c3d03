"""How the points of simulated LC-MS runs compare with those of real FT centroid runs."""

from itertools import pairwise

import numpy as np

from benchmarks.common.data import IDENTIFIED_RUNS, YEAST, require_data
from benchmarks.common.printing import slashed, table
from benchmarks.features.simulated import simulate_run
from isotrace import read_run

DENSE = {"peptides": 8000, "min_mz": 400, "max_mz": 600, "scan_interval_s": 1.5, "peak_width_s": 15}
SAME_PPM = 15
HEIGHTS = ((1, 3), (30, 90))  # in floors
SD_PER_MAD = 1.4826


def steps(scans):
    """For each point: its intensity, and the change in ppm and ln intensity to the next scan."""
    for (mz, intensity), (next_mz, next_intensity) in pairwise(scans):
        nearest = np.searchsorted((next_mz[1:] + next_mz[:-1]) / 2, mz)
        yield (
            intensity,
            (next_mz[nearest] / mz - 1) * 1e6,
            np.log(next_intensity[nearest] / intensity),
        )


def describe(run):
    scans = [(mz[y > 0], y[y > 0]) for mz, y in map(run.scan, range(run.scan_count))]
    floor = np.median([intensity.min() for _, intensity in scans])
    intensity, ppm, change = map(np.concatenate, zip(*steps(scans), strict=True))
    height, recurs = intensity / floor, abs(ppm) < SAME_PPM
    density = len(height) / (len(scans) - 1) / np.ptp(run.mz)
    figures = {
        "Points per scan and m/z": f"{density:.1f}",
        "Recurring in the next scan": f"{recurs.mean():.0%}",
        "Median/99th percentile, floors": slashed(np.quantile(height, [0.5, 0.99]), ".1f", ".0f"),
    }
    for name, differences in (("m/z, ppm", ppm), ("ln intensity", change)):
        bands = (differences[recurs & (height >= low) & (height < high)] for low, high in HEIGHTS)
        scatters = (SD_PER_MAD * np.median(abs(own - np.median(own))) / np.sqrt(2) for own in bands)
        figures[f"Scatter of {name}"] = slashed(scatters, ".2f")
    return figures


def main():
    require_data()
    runs = {
        "S_10": describe(read_run(IDENTIFIED_RUNS["S_10"])),
        "Yeast slice": describe(read_run(YEAST)),
        "Simulated": describe(simulate_run(0).runs[0]),
        "Dense": describe(simulate_run(0, **DENSE).runs[0]),
    }
    rows = [(name, *(own[name] for own in runs.values())) for name in runs["S_10"]]
    dense = ", ".join(f"{name}={value}" for name, value in DENSE.items())
    table(f"*Dense* is `{dense}`, which imitates S_10", ["", *runs], rows)


if __name__ == "__main__":
    main()
