"""Accuracy of `isotrace peaks` on public MALDI spectra, by both methods; and its q-values.

    python benchmarks/maldi_peaks.py

The data is looked for in ISOTRACE_DATA, by default ../shared/data.
"""

import os
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.core.peak_settings import PeakSettings
from isotrace.detect.spectrum.peaks import find_peaks
from isotrace.formats.maldi_spectra import list_spectra
from isotrace.pipeline.peaks import peaks_of_spectra
from isotrace.simulate.maldi import simulate_maldi
from isotrace.simulate.maldi_settings import MaldiSimulation

DATA = (
    Path(os.environ.get("ISOTRACE_DATA", Path(__file__).parents[2] / "shared" / "data")) / "maldi"
)
TOLERANCE_PPM, TOLERANCE_DA = 60, 0.08
ISOTOPE_DA = 1.003
MOVES_DA = [sign * daltons for sign in (-1, 1) for daltons in range(7, 14)]
PEPTIDE_DALTON = 1.0005  # Moved masses keep a peptide's mass defect, or they would be too easy.
METHODS = {
    "default": PeakSettings(),
    "published": PeakSettings(method="published"),
}


def nearest(peaks, masses):
    """For each mass, the row of the matching peak, or -1."""
    if not len(peaks):
        return np.full(len(masses), -1)
    distance = np.abs(peaks["mz"].to_numpy() - masses[:, None])
    close = distance.min(axis=1) <= np.maximum(TOLERANCE_DA, 1e-6 * TOLERANCE_PPM * masses)
    return np.where(close, distance.argmin(axis=1), -1)


def spectra(settings):
    """Each spectrum with visible masses: its set, its path, those masses, its scale, its peaks."""
    for row in pl.read_csv(DATA / "visible.tsv", separator="\t").drop_nulls().iter_rows(named=True):
        peaks = peaks_of_spectra(list_spectra(DATA / row["set"] / row["path"]), settings).peaks
        masses = np.array(row["visible_truth_mz"].split(","), float)
        name = row["set"] + (f"/{row['path']}" if row["set"].startswith("polylys") else "")
        yield name, row["path"], masses, 1 + 1e-6 * row["shift_ppm"], peaks


def recall(results):
    rows = []
    for name, _, masses, scale, peaks in results:
        found, below, above, *moved = (
            nearest(peaks, (masses + move) * scale) >= 0
            for move in (0, -ISOTOPE_DA, ISOTOPE_DA, *np.multiply(MOVES_DA, PEPTIDE_DALTON))
        )
        off = ~found & (below | above)
        rows.append(
            (name, len(masses), found.sum(), off.sum(), np.mean(moved, 0).sum(), len(peaks))
        )
    columns = ["set", "visible", "found", "one_isotope_off", "moved", "peaks"]
    return (
        pl.DataFrame(rows, columns, orient="row")
        .group_by("set", maintain_order=True)
        .agg(
            pl.sum("visible", "found", "one_isotope_off"),
            moved_percent=(100 * pl.sum("moved") / pl.sum("visible")).round(1),
            median_peaks=pl.median("peaks"),
        )
    )


def triplicate_cvs(results):
    """For each sample: the known masses found in all replicates, and their median CVs."""
    known = pl.read_csv(DATA / "zooms-kinetics" / "truth.tsv", separator="\t")["mz_mono"].to_numpy()
    samples = {}
    for name, path, _, scale, peaks in results:
        if name == "zooms-kinetics":
            # Row -1, for a mass not found, is a row of NaN.
            values = np.vstack([peaks["intensity", "intensity_tic"].to_numpy(), [np.nan] * 2])
            samples.setdefault(path[:4], []).append(values[nearest(peaks, known * scale)])
    for sample, replicates in samples.items():
        cvs = np.std(replicates, axis=0, ddof=1) / np.mean(replicates, axis=0)
        cvs = cvs[np.isfinite(cvs[:, 0])]
        yield sample, len(cvs), *(np.median(cvs, axis=0) if len(cvs) else [np.nan] * 2)


def simulated_rates():
    """Reported peaks at each q-value: the share found by chance, and at a wrong isotope."""
    simulation = MaldiSimulation(replicates=1, primaries=5, failure_spot=None)
    sample = simulate_maldi(simulation).samples[0]
    rows = []
    for spot in range(simulation.spots):
        peaks = find_peaks(*sample.spectrum(spot), PeakSettings(q_value=0.1)).columns
        ions = sample.deposits.ion[sample.deposits.spot == spot]
        truth = pl.DataFrame({"mz": sample.mixture.isotope_mz[ions, 0]})
        right, *others = (
            nearest(truth, peaks["mz"] + step * ISOTOPE_DA) >= 0 for step in (0, 1, -1, -2)
        )
        off = ~right & np.any(others, axis=0)
        rows.append(pl.DataFrame({"q": peaks["q_value"], "chance": ~right & ~off, "off": off}))
    for level in (0.01, 0.05, 0.1):
        kept = pl.concat(rows).filter(pl.col("q") <= level)
        print(
            f"q <= {level}: {len(kept)} peaks in {simulation.spots} spectra, "
            f"{kept['chance'].mean():.2%} by chance, {kept['off'].mean():.2%} at a wrong isotope"
        )


def main():
    pl.Config(tbl_rows=-1, fmt_str_lengths=60, tbl_width_chars=160, tbl_formatting="ASCII_MARKDOWN")
    pl.Config(tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)
    for label, settings in METHODS.items():
        results = list(spectra(settings))
        print(f"\n{label}\n{recall(results)}")
        for sample, masses, before, after in triplicate_cvs(results):
            print(f"sample {sample}: CV {before:.2f}, after TIC {after:.2f} ({masses} masses)")
    print("\ndefault, simulated")
    simulated_rates()


if __name__ == "__main__":
    main()
