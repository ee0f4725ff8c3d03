"""Peaks of public MALDI spectra beside MALDIquant's, and of simulated ones beside the truth."""

import numpy as np
import polars as pl

from benchmarks.common import data
from benchmarks.common.printing import slashed, table
from benchmarks.common.programs import require_r
from benchmarks.maldi import maldiquant
from isotrace import MaldiSimulation, PeakSettings, list_spectra, peaks_of_spectra, simulate_maldi
from isotrace.core.threads import map_in_threads
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.formats.spectra.maldi import spectrum_loaders

DATA = data.DATA / "maldi"
COLLAGEN, CYTOCHROME = "zooms-kinetics", "cytc-ab4800"
POLYLYSINE = "polylys-pepmix-tof/calibrants_mz_derived.txt"
MIX = "polylys-pepmix-tof/TOFCalibration_1_output.mzML"
SETS = {
    COLLAGEN: "Collagen",
    CYTOCHROME: "Cytochrome c",
    POLYLYSINE: "Polylysine",
    MIX: "Peptide mix",
}
TOLERANCE_PPM, TOLERANCE_DA = 60, 0.08
ISOTOPE_DA = 1.003
MOVES_DA = [sign * daltons for sign in (-1, 1) for daltons in range(7, 14)]
PEPTIDE_DALTON = 1.0005  # Moved masses keep a peptide's mass defect, or they would be too easy.
TABLE_1 = MaldiSimulation(mixture="cytochrome", primaries=8, replicates=1, failure_spot=None)
ALWAYS = 0.99
METHODS = {
    "default": PeakSettings(),
    "published": PeakSettings(method="published"),
}


def tolerance_da(mz):
    return np.maximum(TOLERANCE_DA, 1e-6 * TOLERANCE_PPM * mz)


def nearest(peaks, masses):
    """For each mass, the row of the matching peak, or -1."""
    if not len(peaks):
        return np.full(len(masses), -1)
    distance = np.abs(peaks["mz"].to_numpy() - masses[:, None])
    close = distance.min(axis=1) <= tolerance_da(masses)
    return np.where(close, distance.argmin(axis=1), -1)


def known_spectra():
    """Each spectrum's set, path and visible masses, and the factor by which its axis is off."""
    for row in pl.read_csv(DATA / "visible.tsv", separator="\t").iter_rows(named=True):
        name = row["set"] + (f"/{row['path']}" if row["set"].startswith("polylys") else "")
        if name in SETS:
            masses = np.array(row["visible_truth_mz"].split(","), float)
            yield name, DATA / row["set"] / row["path"], masses, 1 + 1e-6 * row["shift_ppm"]


def spectra(settings):
    """Each known spectrum's set, name, masses and scale, and its peaks.

    Without settings, the peaks are MALDIquant's.
    """
    for name, path, masses, scale in known_spectra():
        sources = list_spectra(path)
        if settings:
            peaks = peaks_of_spectra(sources, settings).peaks
        else:
            spectrum = next(spectrum_loaders(sources))[1]()
            peaks = pl.DataFrame({"mz": maldiquant.monoisotopic_mz(*spectrum)})
        yield name, path.name, masses, scale, peaks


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
    known = pl.read_csv(DATA / COLLAGEN / "truth.tsv", separator="\t")["mz_mono"].to_numpy()
    samples = {}
    for name, path, _, scale, peaks in results:
        if name == COLLAGEN:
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
    kept = {level: pl.concat(rows).filter(pl.col("q") <= level) for level in (0.01, 0.05, 0.1)}
    rows = [(q, len(own), own["chance"].mean(), own["off"].mean()) for q, own in kept.items()]
    columns = {"q": ".0%", "Peaks": "", "Chance": ".2%", "Wrong isotope": ".2%"}
    table(f"The default method on {simulation.spots} simulated spectra", columns, rows)


def recall_table(results):
    found = {name: recall(own).rows_by_key("set", unique=True) for name, own in results.items()}
    rows = []
    for key, name in SETS.items():
        cells = (slashed(own[key][1:], ",", ",", ".1f", ".0f") for own in found.values())
        rows.append((name, found["default"][key][0], *cells))
    title = "Masses found/found only one isotope off/% of moved masses found/median peaks"
    table(title, ["Spectra", "Visible", *found], rows)


def triplicate_table(results):
    rows = []
    for name in METHODS:
        _, masses, before, after = zip(*triplicate_cvs(results[name]), strict=True)
        rows.append((name, slashed(masses), slashed(before, ".2f"), slashed(after, ".2f")))
    table(
        "Median CV in the first/second collagen triplicate",
        ("Method", "Masses", "CV", "After TIC"),
        rows,
    )


def mixture_table():
    """The mixture of the COFRADIC paper's Table 1, on every spot of a plate."""
    experiment = simulate_maldi(TABLE_1)
    listed = experiment.truth.filter(pl.col("kind").is_in(["peptide", "standard"]))
    true = listed["mz"].to_numpy()

    def measure(spot):
        spectrum, rows = experiment.samples[0].spectrum(spot), []
        for settings in METHODS.values():
            found = find_peaks(*spectrum, settings).columns
            peak = abs(found["mz"][:, None] - true).argmin(axis=0)
            hit = abs(found["mz"][peak] - true) < tolerance_da(true)
            rows.append(
                [np.where(hit, found[n][peak], np.nan) for n in ("intensity", "intensity_tic")]
            )
        return rows

    values = np.ma.masked_invalid(map_in_threads(measure, range(TABLE_1.spots)))
    rows = []
    for method, own in zip(METHODS, values.swapaxes(0, 1), strict=True):
        steady = own[:, :, own[:, 0].count(axis=0) > ALWAYS * TABLE_1.spots]
        cvs = np.ma.median(steady.std(axis=0) / steady.mean(axis=0), axis=1)
        rows.append((method, steady.shape[2], *cvs))
    columns = {"Method": "", f"On over {ALWAYS:.0%} of spots": "", "CV": ".2f", "After TIC": ".2f"}
    title = f"The {len(true)} peptides of the paper's Table 1 on {TABLE_1.spots} simulated spots"
    table(title, columns, rows)


def main():
    data.require_data()
    require_r("MALDIquant")
    finders = METHODS | {"MALDIquant": None}
    results = {name: list(spectra(settings)) for name, settings in finders.items()}
    recall_table(results)
    triplicate_table(results)
    simulated_rates()
    mixture_table()


if __name__ == "__main__":
    main()
