"""Restoring real MALDI spectra whose axis was distorted by up to 1 Da."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import require_data
from benchmarks.common.printing import table
from benchmarks.maldi.peaks import METHODS, SETS, known_spectra, tolerance_da
from isotrace import SeriesSettings, Settings, list_spectra, peaks_of_spectra, run_analysis
from isotrace.formats.spectra.ascii import write_ascii_spectrum
from isotrace.formats.spectra.maldi import spectrum_loaders

STANDARDS, SAME_PEAK_DA = 5, 0.3
# The error in Da along the recorded range, which runs from 0 to 1.
DISTORTIONS = {
    "shift": lambda x: 1 + 0 * x,
    "stretch": lambda x: -x,
    "tilt": lambda x: 2 * x - 1,
    "curve": lambda x: x**2,
    "bow": lambda x: 4 * x * (1 - x),
}
CLOSE_PPM = 20


def errors(scratch):
    """Five known masses serve as standards. The others, between them, are the test."""
    rows = []
    for name, path, known, scale in known_spectra():
        sources = list_spectra(path)
        mz, intensity = next(spectrum_loaders(sources))[1]()
        for method, picking in METHODS.items():
            picked = peaks_of_spectra(sources, picking).peaks["mz"].to_numpy()
            shown = known * scale
            seen = picked[abs(picked[:, None] - shown).argmin(axis=0)]
            found = abs(seen - shown) < tolerance_da(shown)
            true, seen = known[found], seen[found]
            if len(true) <= STANDARDS:
                continue
            chosen = np.linspace(0, len(true) - 1, STANDARDS).round().astype(int)
            series = SeriesSettings(standards_mz=tuple(true[chosen].tolist()))
            for shape, error in {"none": lambda x: 0 * x, **DISTORTIONS}.items():
                along = (mz - mz[0]) / (mz[-1] - mz[0])
                (scratch / "spot").mkdir(exist_ok=True)
                write_ascii_spectrum(mz + error(along), intensity, scratch / "spot" / "1.txt")
                settings = Settings(series=series, peaks=picking)
                analysis = run_analysis(scratch / "spot", scratch / "results", settings)
                peaks = analysis.series["fraction_peaks"]
                restored, correction_ppm = peaks.select("mz", "correction_ppm").to_numpy().T
                raw = restored / (1 + correction_ppm * 1e-6)
                moved = seen + np.interp(seen, mz, error(along))
                for mass, place in np.delete(np.c_[true, moved], chosen, axis=0):
                    peak = abs(raw - place).argmin()
                    # A faint peak may go unpicked this time, which is no fault of calibration.
                    again = abs(raw[peak] - place) < SAME_PEAK_DA
                    ppm = abs(restored[peak] / mass - 1) * 1e6 if again else None
                    rows.append((SETS[name], method, shape != "none", ppm))
    return pl.DataFrame(rows, ["set", "method", "distorted", "ppm"], orient="row")


def main():
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        found = errors(Path(scratch))
    ppm = pl.col("ppm").filter("distorted")
    summed = found.group_by("set", "method", maintain_order=True).agg(
        masses=ppm.len(),
        unpicked=ppm.null_count(),
        median=ppm.median(),
        largest=ppm.max(),
        within=(ppm <= CLOSE_PPM).mean(),
        undistorted=pl.col("ppm").filter(~pl.col("distorted")).max(),
    )
    columns = dict.fromkeys(("Spectra", "Method", "Masses", "Unpicked"), "")
    columns |= {"Median": ".1f", "Largest": ".1f", f"Within {CLOSE_PPM}": ".0%"}
    columns |= {"Largest undistorted": ".1f"}
    table("Error in ppm of the other known masses", columns, summed.rows())


if __name__ == "__main__":
    main()
