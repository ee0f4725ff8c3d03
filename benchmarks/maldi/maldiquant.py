"""MALDIquant, with the steps and settings of its introduction. It reads two-column text."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common.programs import output_of

_STEPS = """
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
"""
_MASSES = "cat(format(mass(process(read(files[1]))), digits = 12))"
_SECONDS = """
middle <- function(work) median(replicate(3, system.time(work())[["elapsed"]])) / length(files)
spectra <- lapply(files, read)
reading <- middle(function() lapply(files, read))
cat(reading, middle(function() suppressWarnings(lapply(spectra, process))))
"""


def _numbers(script: str, files: list[Path]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "peer.R")
        path.write_text(_STEPS + script, "utf-8")
        return np.array(output_of(["Rscript", path, *files]).split(), float)


def monoisotopic_mz(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spectrum.txt")
        np.savetxt(path, np.c_[mz, intensity], "%.12g")
        return _numbers(_MASSES, [path])


def seconds_per_spectrum(files: list[Path]) -> np.ndarray:
    """To read, and to process."""
    return _numbers(_SECONDS, files)
