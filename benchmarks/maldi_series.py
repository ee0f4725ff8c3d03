"""Accuracy, speed and memory for MALDI fraction series.

python benchmarks/maldi_series.py [distortion] [table1] [series] [--primaries N] [--peptides N]

`series` writes one sample at a time to the temporary folder: 3 GB at full size.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from public_data import DATA

from isotrace.core.peak_settings import PeakSettings
from isotrace.core.progress import no_progress
from isotrace.core.series_settings import SeriesSettings
from isotrace.core.settings import Settings
from isotrace.core.threads import map_in_threads
from isotrace.detect.series.features import assemble_features, calibrate_fractions
from isotrace.detect.series.model import Timeline
from isotrace.detect.spectrum.peaks import find_peaks
from isotrace.formats.ascii_writer import write_ascii_spectrum
from isotrace.formats.maldi_spectra import list_spectra, spectrum_loaders
from isotrace.pipeline.analysis import run_analysis
from isotrace.pipeline.folders import folder_digest
from isotrace.pipeline.maldi_demo import find_peptides, settings_for, trace_features, write_series
from isotrace.pipeline.peaks import peaks_of_spectra
from isotrace.pipeline.series import match_series, plan_series
from isotrace.simulate.maldi import MaldiSimulation, simulate_maldi

METHODS = ("default", "published")
FOUND_PPM, FOUND_DA = 60.0, 0.08
STANDARDS, SAME_PEAK_DA = 5, 0.3
# The error in Da along the recorded range, which runs from 0 to 1.
DISTORTIONS = {
    "shift": lambda x: 1 + 0 * x,
    "stretch": lambda x: -x,
    "tilt": lambda x: 2 * x - 1,
    "curve": lambda x: x**2,
    "bow": lambda x: 4 * x * (1 - x),
}
REAL = {
    "polylysine": ("polylys-pepmix-tof", "calibrants_mz_derived.txt"),
    "peptide mix": ("polylys-pepmix-tof", "TOFCalibration_1_output.mzML"),
    "cytochrome c": ("cytc-ab4800", "cptac-study1-4800.mzML"),
}
PEAK_MEMORY = """
import sys
from isotrace.cli.main import main
try:
    main()
finally:
    print(*(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def with_method(settings, method):
    return settings.model_copy(update={"peaks": PeakSettings(method=method)})


def real_spectra():
    """Each spectrum's label, path, known masses, and where its own axis shows those."""
    visible = pl.read_csv(DATA / "maldi" / "visible.tsv", separator="\t")
    labels = {file: label for label, (_, file) in REAL.items()}
    for name, file, shift_ppm, masses in visible.iter_rows():
        if file in labels or name == "zooms-kinetics":
            known = np.array(masses.split(","), float)
            yield labels.get(file, "collagen"), DATA / "maldi" / name / file, known, shift_ppm


def distortion(scratch):
    """Five known masses serve as standards. The others, between them, are the test."""
    rows = []
    for label, path, known, shift_ppm in real_spectra():
        sources = list_spectra(path)
        mz, intensity = next(spectrum_loaders(sources))[1]()
        for method in METHODS:
            picked = peaks_of_spectra(sources, PeakSettings(method=method)).peaks["mz"].to_numpy()
            shown = known * (1 + shift_ppm * 1e-6)
            seen = picked[abs(picked[:, None] - shown).argmin(axis=0)]
            found = abs(seen - shown) < np.maximum(shown * FOUND_PPM * 1e-6, FOUND_DA)
            true, seen = known[found], seen[found]
            if len(true) <= STANDARDS:
                continue
            chosen = np.linspace(0, len(true) - 1, STANDARDS).round().astype(int)
            series = SeriesSettings(standards_mz=tuple(true[chosen].tolist()))
            for shape, error in {"none": lambda x: 0 * x, **DISTORTIONS}.items():
                along = (mz - mz[0]) / (mz[-1] - mz[0])
                (scratch / "spot").mkdir(exist_ok=True)
                write_ascii_spectrum(mz + error(along), intensity, scratch / "spot" / "1.txt")
                settings = with_method(Settings(series=series), method)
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
                    rows.append((label, method, shape != "none", shape, ppm))
    table = pl.DataFrame(rows, ["set", "method", "distorted", "shape", "ppm"], orient="row")
    figures = {
        "masses": pl.len(),
        "unpicked": pl.col("ppm").null_count(),
        "median_ppm": pl.col("ppm").median().round(1),
        "largest_ppm": pl.col("ppm").max().round(1),
        "within_20": (pl.col("ppm") <= 20).mean().round(3),
    }
    print("Real spectra with their axis distorted by up to 1 Da; masses that are no standards")
    for by in (["method", "set", "distorted"], ["method", "shape"]):
        print(table.group_by(by).agg(**figures).sort(by))


def table1(_):
    simulation = MaldiSimulation(mixture="cytochrome", primaries=8, replicates=1, failure_spot=None)
    experiment = simulate_maldi(simulation)
    listed = experiment.truth.filter(pl.col("kind").is_in(["peptide", "standard"])).sort("mz")
    true, table = listed["mz"].to_numpy(), listed.select("peptide", pl.col("mz").round(2))

    def measure(spot):
        spectrum, rows = experiment.samples[0].spectrum(spot), []
        for method in METHODS:
            found = find_peaks(*spectrum, PeakSettings(method=method)).columns
            peak = abs(found["mz"][:, None] - true).argmin(axis=0)
            hit = abs(found["mz"][peak] - true) < np.maximum(true * FOUND_PPM * 1e-6, FOUND_DA)
            rows.append(
                [np.where(hit, found[n][peak], np.nan) for n in ("intensity", "intensity_tic")]
            )
        return rows

    values = np.ma.masked_invalid(map_in_threads(measure, range(simulation.spots)))
    cv = (values.std(axis=0) / values.mean(axis=0)).round(3).filled(np.nan)
    for place, method in enumerate(METHODS):
        table = table.with_columns(
            pl.Series(f"{method} spots", values[:, place, 0].count(axis=0)),
            pl.Series(f"{method} CV", cv[place, 0]),
            pl.Series(f"{method} CV, TIC", cv[place, 1]),
        )
    print(f"The mixture of Table 1 on {simulation.spots} spots (simulated)\n{table}")


def series(scratch, primaries, peptides):
    simulation = MaldiSimulation(primaries=primaries, peptides_per_primary=peptides)
    experiment, settings = simulate_maldi(simulation), settings_for(simulation)
    picked, picking_s, files_s = {}, dict.fromkeys(METHODS, 0.0), 0.0
    for sample in experiment.samples:
        (folder,) = write_series(replace(experiment, samples=(sample,)), scratch, suffix=".txt")
        began = time.process_time()
        sources = plan_series(sample.name, folder, settings.series).layout.present
        folder_digest(sources, None, no_progress)
        files_s += time.process_time() - began
        for method in METHODS:
            peaks_of_spectra(sources[:2], PeakSettings(method=method))  # loads the kernels
            began = time.process_time()
            picked[method, sample.name] = peaks_of_spectra(sources, PeakSettings(method=method))
            picking_s[method] += time.process_time() - began
        if sample is experiment.samples[0] and sys.platform == "linux":
            print(f"Peak memory for {len(sources):,} spectra: {peak_memory_gb(folder):.2f} GB")
        shutil.rmtree(folder)
    timeline = Timeline(
        simulation.spot_times_s(),
        np.arange(simulation.spots) // settings.series.secondaries,
        np.ones(simulation.spots, bool),
        timed=True,
    )
    rows = []
    for method, weights in (("default", "none"), ("default", "standards"), ("published", "none")):
        weighted = Settings(series=settings.series.model_copy(update={"weights": weights}))
        own = {sample.name: picked[method, sample.name] for sample in experiment.samples}
        for _ in range(2):  # the first pass loads the kernels
            features, matched, seconds = analyse(own, timeline, with_method(weighted, method))
        whole_s = files_s + picking_s[method] + sum(seconds.values())
        figures = accuracy(features, matched, experiment.truth)
        figures["peaks"] = sum(len(one.peaks) for one in own.values())
        figures |= {f"CPU s, {step}": spent for step, spent in seconds.items()}
        figures["CPU s, listing and checksums"] = files_s
        figures["CPU s, whole"] = whole_s
        share = (seconds["assembling"] + seconds["matching"]) / whole_s
        figures["% assembling and matching"] = 100 * share
        rows.append({"figure": f"{method}, weights {weights}", **figures})
    print(f"{simulation.replicates} replicates of {simulation.spots:,} fractions (simulated)")
    table = pl.DataFrame(rows).with_columns(pl.exclude("figure").cast(float).round(2))
    print(table.transpose(include_header=True, header_name="", column_names="figure"))


def peak_memory_gb(folder):
    command = ["run", folder, "--preset", "cofradic", "-q", "-o", folder.parent / "results"]
    done = subprocess.run(
        [sys.executable, "-c", PEAK_MEMORY, *command], capture_output=True, check=True
    )
    return int(done.stdout) * 1024 / 1e9


def analyse(picked, timeline, settings):
    marks = [time.process_time()]
    calibrated = [
        calibrate_fractions(
            name, one.peaks, one.spectra.with_columns(well=None), timeline, settings
        )
        for name, one in picked.items()
    ]
    marks.append(time.process_time())
    features = pl.concat([assemble_features(one, settings).features for one in calibrated])
    marks.append(time.process_time())
    matched = match_series(features, list(picked), settings, timed=True, workers=None)
    marks.append(time.process_time())
    steps = ("calibrating", "assembling", "matching")
    return features, matched, dict(zip(steps, np.diff(marks), strict=True))


def accuracy(features, matched, truth):
    peptides = find_peptides(features, truth)
    traced = trace_features(features, truth)
    traced = traced.join(truth, on=["run", "ion"], how="left", suffix="_true")
    once = traced.join(peptides.filter(features=1), on=["run", "ion"], how="semi")
    error = (pl.col("intensity") / pl.col("amount")).log()
    rows = matched.quantities.select("run", "feature", row="ion")
    everywhere = (
        once.join(rows, on=["run", "feature"])
        .group_by("ion")
        .agg(pl.len(), rows=pl.col("row").n_unique(), cv=error.std())
        .filter(len=truth["run"].n_unique())
    )
    satellites = traced.filter(pl.col("kind").is_in(["oxidation", "sodium", "potassium"]))
    return {
        "detectable peptides": len(peptides),
        "% assembled once": 100 * (peptides["features"] == 1).mean(),
        "% in pieces": 100 * (peptides["features"] > 1).mean(),
        "features": len(features),
        "% of features false": 100 * traced["ion"].is_null().mean(),
        "% false by their q-values": 100 * features["q_value"].max(),
        "median mass error, ppm": ((once["mz"] / once["mz_true"] - 1) * 1e6).abs().median(),
        "median CV added, %": 100 * everywhere["cv"].median(),
        "% of peptides in one row": 100 * (everywhere["rows"] == 1).mean(),
        "% of satellites annotated": 100
        * satellites["annotation"].eq_missing(satellites["kind"]).mean(),
        "% of peptides annotated": 100 * once["annotation"].is_not_null().mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["distortion", "table1", "series"])
    parser.add_argument("--primaries", type=int, default=30)
    # This many per primary fraction give the paper's 60,000 peaks in a sample.
    parser.add_argument("--peptides", type=int, default=180)
    asked = parser.parse_args()
    parts = {
        "distortion": distortion,
        "table1": table1,
        "series": lambda scratch: series(scratch, asked.primaries, asked.peptides),
    }
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160, tbl_formatting="ASCII_MARKDOWN")
    pl.Config(tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)
    for part in asked.parts:
        if part == "distortion" and not DATA.is_dir():
            print(f"Skipped {part}: no public data in {DATA}; set ISOTRACE_DATA")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))


if __name__ == "__main__":
    main()
