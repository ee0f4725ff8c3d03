"""Time per MALDI spectrum, side by side with Polars' parser and MALDIquant; and peak memory."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.common.data import DATA, require_data
from benchmarks.common.printing import note, table
from benchmarks.common.programs import ISOTRACE, require_r
from benchmarks.common.timing import calls_in_turns, time_command
from benchmarks.maldi import maldiquant
from benchmarks.maldi.series import PEPTIDES
from isotrace import (
    MaldiSimulation,
    PeakSettings,
    list_spectra,
    peaks_of_spectra,
    simulate_maldi,
    write_series,
)
from isotrace.core.threads import available_cores

REPEATS = 5
PARSING = "Polars, parsing alone"
COLUMNS = {"Method": "", "Threads": "", "Milliseconds": ".1f"}


def compare(rounds):
    listed, cores = list_spectra(DATA / "maldi" / "zooms-kinetics"), available_cores()
    sources = listed * REPEATS
    schema = {"mz": pl.Float64, "intensity": pl.Float64}

    def parse():
        for source in sources:
            pl.read_csv(source.path, separator=" ", has_header=False, schema=schema)

    work = {(PARSING, cores): parse}
    for method in ("default", "published"):
        for workers in sorted({1, cores}):
            settings = PeakSettings(method=method)
            work[method, workers] = partial(peaks_of_spectra, sources, settings, workers=workers)
    costs = calls_in_turns(work, rounds)
    each_s = {key: cost.wall_s / len(sources) for key, cost in costs.items()}
    reading_s, processing_s = maldiquant.seconds_per_spectrum([source.path for source in listed])
    peer_s = reading_s + processing_s
    each_s |= {("MALDIquant", 1): peer_s, ("MALDIquant, without reading", 1): processing_s}
    rows = [(*key, 1e3 * own) for key, own in each_s.items()]
    table("Reading and processing a collagen spectrum", COLUMNS, rows)


def whole_sample(folder, primaries):
    """It takes 3 GB of disk at full size."""
    simulation = MaldiSimulation(primaries=primaries, peptides_per_primary=PEPTIDES, replicates=1)
    (spots,) = write_series(simulate_maldi(simulation), folder, suffix=".txt")
    command = [*ISOTRACE, "run", spots, "--preset", "cofradic", "-o", folder / "results"]
    cost = time_command([*command, "--set", f"series.primaries={primaries}"])
    what = f"`run` on {simulation.spots:,} simulated spectra of {simulation.points:,} points"
    note(f"{what}: {cost.wall_s:.2f} s, {cost.cpu_s:.2f} CPU seconds, {cost.peak_gb:.2f} GB.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--primaries", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=7)
    asked = parser.parse_args()
    require_data()
    require_r("MALDIquant")
    compare(asked.rounds)
    with tempfile.TemporaryDirectory() as scratch:
        whole_sample(Path(scratch), asked.primaries)


if __name__ == "__main__":
    main()
