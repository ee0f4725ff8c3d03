"""The paper's dilution experiment: known peptides added at falling levels to TOF maps.

A level is the height of a peptide's tallest isotope, in ions per scan. A peptide is found when a
feature has its monoisotope, charge and time. A feature is false when it misreads an added peptide
or, on the simulated map, matches none. Real maps hold peptides of their own, so chance features
are counted there on a scrambled copy, in which no two isotopes elute together.
"""

import argparse
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.common.data import DATA, require_data
from benchmarks.common.finders import parameters
from benchmarks.common.printing import slashed, table
from benchmarks.common.programs import require_modules
from benchmarks.denoising.accuracy import METHODS, denoised, detected
from benchmarks.denoising.maps import (
    PEAK_WIDTH_S,
    add_peaks,
    draw_peptides,
    read_clock,
    scramble,
    streaky_map,
)
from isotrace import read_run

LEVELS = 2 * 1.5 ** np.arange(12)
TREATMENTS = ("raw", *METHODS)
PAPER_RECALLS = (0.46, 0.08)  # of its raw maps
DETECTORS = {"isotrace": "isotrace", "openms": "OpenMS"}
PICKED_FOR_TOF = {
    "isotopic_pattern:mz_tolerance": 0.03,
    "mass_trace:min_spectra": 5,
    "mass_trace:mz_tolerance": 0.02,
}
TOLERANCE_PPM = 30
PEPTIDES = 25
# File, and as measured on it: the tick in the root of m/z, and the resolution.
REAL_MAPS = {
    "Survey": ("PeakPickerIterative_1_input", 7.05724e-5, 17_000),
    "SWATH": ("OpenSwathMzMLFileCacher_1_input", 7.05716e-5, 15_000),
}


def isotrace_features(run, method, clock):
    table = detected(run, method)
    return table.select("mz", "charge", "rt_s", "intensity").to_numpy()


@contextmanager
def silenced():
    """OpenMS reports its progress from C++, straight to standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def openms_features(run, method, clock):
    """The usual OpenMS chain for TOF profiles: smooth, pick peaks, find features."""
    import pyopenms as oms

    oms.LogConfigHandler.getInstance().setLogLevel("FATAL_ERROR")
    run = denoised(run, method)
    spectra, features = oms.MSExperiment(), oms.FeatureMap()
    for scan, (mz, intensity) in enumerate(map(run.scan, range(run.scan_count))):
        # Its smoother and picker take neighbouring points for adjacent, so zeros are restored.
        origin, step = clock.origin[scan], clock.step[scan]
        ticks = np.rint((np.sqrt(mz) - origin) / step)
        padded = np.unique(ticks[:, None] + np.arange(-6, 7))
        heights = np.zeros(len(padded), np.float32)
        heights[np.searchsorted(padded, ticks)] = intensity * (100 / np.median(clock.ion))
        spectrum = oms.MSSpectrum()
        spectrum.setRT(float(run.rt_s[scan]))
        spectrum.setMSLevel(1)
        spectrum.set_peaks(((origin + step * padded) ** 2, heights))
        spectra.addSpectrum(spectrum)
    smoother, finder = oms.GaussFilter(), oms.FeatureFinderAlgorithmPicked()
    width = 2.5 * float(np.mean(clock.origin**2)) / clock.resolution
    smoother.setParameters(parameters(smoother, {"gaussian_width": width}))
    smoother.filterExperiment(spectra)
    picked = oms.PeakPickerHiRes().pickExperiment(spectra, False)
    picked.updateRanges()
    if not picked.getSize():
        return np.empty((0, 4))
    with silenced():
        finder.run(picked, features, parameters(finder, PICKED_FOR_TOF), oms.FeatureMap())
    rows = [(f.getMZ(), f.getCharge(), f.getRT(), f.getIntensity()) for f in features]
    return np.reshape(rows, (-1, 4))


def judge(features, peptides):
    """Each peptide's quantity (NaN if missed), and the counts of misread and other features."""
    mz, charge, rt_s, intensity = features.T
    quantities = np.full(len(peptides), np.nan)
    right, related = np.zeros((2, len(features)), bool)
    for number, (true_mz, true_charge, true_rt_s, peaks) in enumerate(peptides):
        there = abs(rt_s - true_rt_s) < peaks[0].fwhm_s
        steps = (mz - true_mz) * true_charge / 1.003
        there &= abs(steps - np.rint(steps)) < 1e-6 * TOLERANCE_PPM * true_mz * true_charge
        related |= there & (steps > -1.5) & (steps < 3.5)
        hit = there & (abs(steps) < 0.5) & (charge == true_charge)
        right |= hit
        if hit.any():
            quantities[number] = intensity[hit].max()
    return quantities, int((related & ~right).sum()), int((~related).sum())


def dilute(background, clock, find, repeats, real):
    """By treatment and level: log2 of found over true quantity, and false features per map."""
    ratios = np.full((len(TREATMENTS), len(LEVELS), repeats, PEPTIDES), np.nan)
    false = np.zeros(ratios.shape[:2])
    for repeat in range(repeats):
        rng = np.random.default_rng(repeat)
        peptides = draw_peptides(background, PEPTIDES, PEAK_WIDTH_S, rng)
        for level, height in enumerate(LEVELS):
            peaks = [p._replace(height=p.height * height) for *_, own in peptides for p in own]
            run, _ = add_peaks(background, clock, peaks, rng)
            true = [height * sum(p.height * p.fwhm_s for p in own) for *_, own in peptides]
            for treatment, method in enumerate(TREATMENTS):
                quantities, misread, other = judge(find(run, method, clock), peptides)
                ratios[treatment, level, repeat] = np.log2(quantities / true)
                false[treatment, level] += (misread + (0 if real else other)) / repeats
        if real:
            null = scramble(background, clock, rng)
            for treatment, method in enumerate(TREATMENTS):
                false[treatment] += len(find(null, method, clock)) / repeats
    return ratios.reshape(*false.shape, -1), false


def at_paper_levels(ratios, false):
    """Where raw recall is the paper's: the level, then recall, false features and scatter."""
    recall, steps = np.isfinite(ratios).mean(axis=2), np.arange(len(LEVELS))
    for wanted in PAPER_RECALLS:
        at = np.interp(wanted, np.maximum.accumulate(recall[0]) + 1e-9 * steps, steps)
        # Over this level and all above, so that bias with the level counts as scatter.
        both = np.isfinite(ratios).all(axis=0) & (steps >= at)[:, None]
        low, high = np.quantile(ratios[:, both], [0.16, 0.84], axis=1)
        found, wrong = ([np.interp(at, steps, row) for row in rows] for rows in (recall, false))
        yield np.interp(at, steps, LEVELS), found, wrong, 2 ** ((high - low) / 2) - 1


def report(results):
    levels = {key: list(at_paper_levels(*result)) for key, result in results.items()}
    rows = [
        (*key, level, slashed(found, ".0%"), slashed(wrong, ".1f"), slashed(scatter, ".0%"))
        for key, own in levels.items()
        for level, found, wrong, scatter in own
    ]
    headings = ("Map", "Detector", "Level", "Found", "False features", "Scatter")
    title = "Simulated peptides added to each map, raw/published/default"
    table(title, dict.fromkeys(headings, "") | {"Level": ".1f"}, rows)


def curves(results):
    columns = {"Treatment": ""} | {f"{level:.1f}": "" for level in LEVELS}
    for (name, detector), (ratios, false) in results.items():
        recall = np.isfinite(ratios).mean(axis=2)
        rows = [
            (method, *map("{:.0%} ({:.1f})".format, found, wrong))
            for method, found, wrong in zip(TREATMENTS, recall, false, strict=True)
        ]
        table(f"{name} map, {detector}: found (false features) at each level", columns, rows)


def main():
    finders = {"isotrace": isotrace_features, "openms": openms_features}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("finders", nargs="*", default=list(finders))
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--curves", action="store_true", help="show every level")
    arguments = parser.parse_args()
    require_data()
    if "openms" in arguments.finders:
        require_modules("pyopenms")
    maps = {"Simulated": streaky_map(0, scans=300, high=620.0)}
    for name, (stem, step, resolution) in REAL_MAPS.items():
        run = read_run(DATA / "lcms" / "tof-profile" / f"{stem}.mzML.gz").channel_run(0)
        maps[name] = run, read_clock(run, step, resolution)
    results = {
        (name, DETECTORS[finder]): dilute(
            run, clock, finders[finder], arguments.repeats, name in REAL_MAPS
        )
        for finder in arguments.finders
        for name, (run, clock) in maps.items()
    }
    report(results)
    if arguments.curves:
        curves(results)


if __name__ == "__main__":
    main()
