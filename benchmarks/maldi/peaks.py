"""Peaks of public MALDI spectra, by both methods and by MALDIquant; and the default's q-values."""

import numpy as np
import polars as pl

from benchmarks.common import data as public_data
from benchmarks.common.printing import aim, table
from benchmarks.maldi import maldiquant as maldi_peer
from isotrace.core.settings import PeakSettings
from isotrace.core.threads import map_in_threads
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.formats.spectra.maldi import list_spectra, spectrum_loaders
from isotrace.pipeline.maldi.peaks import peaks_of_spectra
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi

DATA = public_data.DATA / "maldi"
COLLAGEN, CYTOCHROME = "zooms-kinetics", "cytc-ab4800"
POLYLYSINE = "polylys-pepmix-tof/calibrants_mz_derived.txt"
MIX = "polylys-pepmix-tof/TOFCalibration_1_output.mzML"
# Each set's name, and the aim for the masses found.
SETS = {
    COLLAGEN: ("Collagen", 70),
    CYTOCHROME: ("Cytochrome c", 8),
    POLYLYSINE: ("Polylysine", 24),
    MIX: ("Peptide mix", 10),
}
TOLERANCE_PPM, TOLERANCE_DA = 60, 0.08
ISOTOPE_DA = 1.003
MOVES_DA = [sign * daltons for sign in (-1, 1) for daltons in range(7, 14)]
PEPTIDE_DALTON = 1.0005  # Moved masses keep a peptide's mass defect, or they would be too easy.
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


def set_of(row):
    return row["set"] + (f"/{row['path']}" if row["set"].startswith("polylys") else "")


def spectra(settings):
    """Each spectrum with visible masses: its set, its path, those masses, its scale, its peaks.

    Without settings, the peaks are MALDIquant's.
    """
    listed = pl.read_csv(DATA / "visible.tsv", separator="\t").iter_rows(named=True)
    for row in (row for row in listed if set_of(row) in SETS):
        sources = list_spectra(DATA / row["set"] / row["path"])
        if settings:
            peaks = peaks_of_spectra(sources, settings).peaks
        else:
            spectrum = next(spectrum_loaders(sources))[1]()
            peaks = pl.DataFrame({"mz": maldi_peer.monoisotopic_mz(*spectrum)})
        masses = np.array(row["visible_truth_mz"].split(","), float)
        yield set_of(row), row["path"], masses, 1 + 1e-6 * row["shift_ppm"], peaks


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
    table(
        f"The default method on {simulation.spots} simulated spectra",
        {
            "Highest q-value": "",
            "Peaks": "",
            "Formed by chance": ".2%",
            "At a wrong isotope": ".2%",
        },
        [(q, len(own), own["chance"].mean(), own["off"].mean()) for q, own in kept.items()],
    )


def recall_table(results):
    found = {name: recall(own).rows_by_key("set", unique=True) for name, own in results.items()}
    columns = dict.fromkeys(("Spectra", "Method", "Visible", "Found", "Only one isotope off"), "")
    columns |= {"Moved masses found, %": ".1f", "Median peaks": ".0f"}
    rows = [(SETS[key][0], name, *own[key]) for key in SETS for name, own in found.items()]
    table("Known masses in public spectra", columns, rows)
    ours = found["default"]
    for key, (name, wanted) in SETS.items():
        visible, count, *_ = ours[key]
        aim(f"{name}, found of {visible} visible masses", count, at_least=wanted)
    *_, off, moved_percent, _ = ours[COLLAGEN]
    aim("Collagen, found only one isotope off", off, at_most=2)
    aim("Collagen, moved masses found", moved_percent / 100, ".1%", at_most=0.05)
    most = max(ours[key][-1] for key in (POLYLYSINE, MIX))
    aim("Most peaks reported for polylysine or the mix", most, ".0f", below=300)


def triplicate_table(results):
    rows = [(name, *row) for name in METHODS for row in triplicate_cvs(results[name])]
    columns = {"Method": "", "Sample": "", "Masses": "", "CV": ".2f", "After TIC": ".2f"}
    table("The median CV of known masses in the two collagen triplicates", columns, rows)
    for name, sample, _, before, after in rows:
        if name == "default":
            aim(f"CV of triplicate {sample} after TIC normalisation", after, ".2f", below=before)


SIMULATION = MaldiSimulation(mixture="cytochrome", primaries=8, replicates=1, failure_spot=None)
ALWAYS = 0.99


def mixture_table():
    experiment = simulate_maldi(SIMULATION)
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

    values = np.ma.masked_invalid(map_in_threads(measure, range(SIMULATION.spots)))
    rows = []
    for method, own in zip(METHODS, values.swapaxes(0, 1), strict=True):
        steady = own[:, :, own[:, 0].count(axis=0) > ALWAYS * SIMULATION.spots]
        cvs = np.ma.median(steady.std(axis=0) / steady.mean(axis=0), axis=1)
        rows.append((method, steady.shape[2], *cvs))
    found = f"found on over {ALWAYS:.0%} of spots"
    table(
        f"The {len(true)} peptides of the paper's Table 1 on {SIMULATION.spots} simulated spots",
        {"Method": "", found.capitalize(): "", "Their median CV": ".2f", "After TIC": ".2f"},
        rows,
    )
    aim(f"Peptides of Table 1 {found} (simulated)", rows[0][1], at_least=len(true))


def main():
    public_data.require_data()
    public_data.require_r("MALDIquant")
    finders = METHODS | {"MALDIquant": None}
    results = {name: list(spectra(settings)) for name, settings in finders.items()}
    recall_table(results)
    triplicate_table(results)
    simulated_rates()
    mixture_table()


if __name__ == "__main__":
    main()
