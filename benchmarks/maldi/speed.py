"""Time per MALDI spectrum, side by side with Polars' parser and MALDIquant; and peak memory."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.common.data import DATA, ISOTRACE, require_data, require_r
from benchmarks.common.printing import aim, table
from benchmarks.common.timing import COST_COLUMNS, in_turns, time_call, time_command
from benchmarks.maldi import maldiquant as maldi_peer
from benchmarks.maldi.series import PEPTIDES
from isotrace.commands.demo.maldi import write_series
from isotrace.core.settings import PeakSettings
from isotrace.core.threads import available_cores
from isotrace.formats.spectra.maldi import list_spectra
from isotrace.pipeline.maldi.peaks import peaks_of_spectra
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi

REPEATS = 5
PARSING = "Polars, parsing alone"
COLUMNS = {
    "Method": "",
    "Threads": "",
    "Milliseconds": ".1f",
    "Over Polars": ".1f",
    "Times as fast as MALDIquant": ".1f",
}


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
    costs = in_turns({key: lambda job=job: time_call(job)[0] for key, job in work.items()}, rounds)
    each_s = {key: cost.wall_s / len(sources) for key, cost in costs.items()}
    reading_s, processing_s = maldi_peer.seconds_per_spectrum([source.path for source in listed])
    polars_s, peer_s = each_s[PARSING, cores], reading_s + processing_s
    each_s |= {("MALDIquant", 1): peer_s, ("MALDIquant, without reading", 1): processing_s}
    rows = [(*key, 1e3 * own, own / polars_s, peer_s / own) for key, own in each_s.items()]
    table("Reading and processing a collagen spectrum", COLUMNS, rows)
    ours_s = each_s["default", cores]
    aim(
        "A spectrum, over the time that Polars takes to parse it",
        ours_s / polars_s,
        ".1f",
        at_most=3,
    )
    aim("A spectrum, times as fast as MALDIquant", peer_s / ours_s, ".1f", at_least=25)


def whole_sample(folder, primaries):
    """It takes 3 GB of disk at full size."""
    simulation = MaldiSimulation(primaries=primaries, peptides_per_primary=PEPTIDES, replicates=1)
    (spots,) = write_series(simulate_maldi(simulation), folder, suffix=".txt")
    command = [*ISOTRACE, "run", spots, "--preset", "cofradic", "-o", folder / "results"]
    cost = time_command([*command, "--set", f"series.primaries={primaries}"])
    what = f"`run` on {simulation.spots:,} simulated spectra of {simulation.points:,} points"
    table(what, COST_COLUMNS, [cost])
    aim(f"{what}, GB", cost.peak_gb, ".2f", below=0.5)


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
