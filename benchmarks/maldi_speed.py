"""Time per MALDI spectrum, side by side with Polars' parser and MALDIquant; and peak memory.

    python benchmarks/maldi_speed.py

The data is looked for in ISOTRACE_DATA, by default ../shared/data. MALDIquant needs `Rscript`
(Debian: r-cran-maldiquant). Memory is measured on Linux and macOS.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from public_data import DATA

from isotrace.core.peak_settings import PeakSettings
from isotrace.core.threads import available_cores
from isotrace.formats.maldi_spectra import list_spectra
from isotrace.pipeline.peaks import peaks_of_spectra
from isotrace.simulate.maldi import simulate_maldi
from isotrace.simulate.maldi_settings import MaldiSimulation

ROUNDS, REPEATS = 7, 5
SAMPLE_SPECTRA, SAMPLE_POINTS, DISTINCT_SPECTRA = 1440, 150_000, 8
# The steps and settings of the package's introduction. It prints seconds per spectrum.
MALDIQUANT = """
suppressMessages(library(MALDIquant))
files <- commandArgs(trailingOnly = TRUE)
read <- function(file) {
  columns <- read.table(file)
  createMassSpectrum(columns[[1]], columns[[2]])
}
process <- function(s) {
  s <- transformIntensity(s, method = "sqrt")
  s <- smoothIntensity(s, method = "SavitzkyGolay", halfWindowSize = 10)
  s <- removeBaseline(s, method = "SNIP", iterations = 100)
  s <- calibrateIntensity(s, method = "TIC")
  monoisotopicPeaks(detectPeaks(s, method = "MAD", halfWindowSize = 20, SNR = 2))
}
best <- function(work) min(replicate(3, system.time(work())[["elapsed"]])) / length(files)
spectra <- lapply(files, read)
reading <- best(function() lapply(files, read))
cat(reading, best(function() suppressWarnings(lapply(spectra, process))))
"""


def side_by_side(jobs, spectra):
    """The best time per spectrum of each job. They take turns, so that all meet the same load."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], (time.perf_counter() - start) / spectra)
    return best


def maldiquant(files, folder):
    """Seconds per spectrum to read and to process, or None without R."""
    if not shutil.which("Rscript"):
        return None
    script = folder / "peer.R"
    script.write_text(MALDIQUANT)
    done = subprocess.run(["Rscript", script, *files], capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def compare(folder):
    listed = list_spectra(DATA / "maldi" / "zooms-kinetics")
    sources = listed * REPEATS
    schema = {"mz": pl.Float64, "intensity": pl.Float64}

    def parse():
        for source in sources:
            pl.read_csv(source.path, separator=" ", has_header=False, schema=schema)

    jobs = {"Polars, parsing alone, all cores": parse}
    for method in ("default", "published"):
        for workers in sorted({1, available_cores()}):
            settings = PeakSettings(method=method)
            jobs[f"{method}, {workers} thread(s)"] = lambda s=settings, w=workers: peaks_of_spectra(
                sources, s, workers=w
            )
    times = side_by_side(jobs, len(sources))
    polars = next(iter(times.values()))
    peer = maldiquant([source.path for source in listed], folder)
    if peer:
        print(
            f"MALDIquant, one thread: reads in {1e3 * peer[0]:.0f} ms, works {1e3 * peer[1]:.0f} ms"
        )
    for name, seconds in times.items():
        faster = f", {sum(peer) / seconds:5.1f} x faster than MALDIquant" if peer else ""
        print(f"{name:34}{1e3 * seconds:6.2f} ms, {seconds / polars:4.1f} x Polars{faster}")


def whole_sample(folder):
    """The command on a sample of simulated spectra, most of them links to a few files."""
    import resource

    sample = simulate_maldi(MaldiSimulation(points=SAMPLE_POINTS)).samples[0]
    spots = folder / "sample"
    spots.mkdir()
    for spot in range(SAMPLE_SPECTRA):
        path = spots / f"{spot}.txt"
        if spot < DISTINCT_SPECTRA:
            mz, intensity = sample.spectrum(5 * spot)
            table = pl.DataFrame({"mz": mz, "intensity": intensity})
            table.write_csv(path, separator="\t", include_header=False, float_precision=4)
        else:
            path.hardlink_to(spots / f"{spot % DISTINCT_SPECTRA}.txt")
    start = time.perf_counter()
    command = ["-m", "isotrace", "peaks", spots, "-o", folder / "peaks.tsv", "--quiet"]
    subprocess.run([sys.executable, *command], check=True)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    gigabytes = peak / 1e9 if sys.platform == "darwin" else peak * 1024 / 1e9
    print(
        f"{SAMPLE_SPECTRA} simulated spectra of {SAMPLE_POINTS} points: {seconds:.1f} s, "
        f"{gigabytes:.2f} GB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.platform != "win32":
            whole_sample(Path(scratch))  # first, as the figure is the largest of all children
        compare(Path(scratch))
