"""Assembling and matching simulated MALDI fraction series: accuracy, and their share of the work.

One sample at a time is written to the temporary folder: 3 GB at full size.
"""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.printing import shown, table
from isotrace import (
    MaldiSimulation,
    PeakSettings,
    Settings,
    peaks_of_spectra,
    simulate_maldi,
    write_series,
)
from isotrace.commands.demo import settings_for
from isotrace.core.progress import no_progress
from isotrace.detect.maldi.series.features import assemble_features, calibrate_fractions
from isotrace.detect.maldi.series.model import Timeline
from isotrace.formats.design import plain_design
from isotrace.formats.spectra.sources import folder_digest
from isotrace.pipeline.maldi.series import plan_series
from isotrace.pipeline.runner import advance
from isotrace.pipeline.study import Study
from isotrace.simulate.truth import find_peptides, trace_features

METHODS = ("default", "published")
PEPTIDES = 180  # This many per primary fraction give the paper's 60,000 peaks in a sample.
# The method and the weights.
VARIANTS = {
    "Default": ("default", "none"),
    "`--weights standards`": ("default", "standards"),
    "Published": ("published", "none"),
}


def pick(experiment, settings, scratch):
    """The peaks by method and sample, and each method's processor seconds from files to peaks."""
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
        shutil.rmtree(folder)
    return picked, {method: files_s + seconds for method, seconds in picking_s.items()}


def series(simulation, scratch):
    experiment, settings = simulate_maldi(simulation), settings_for(simulation)
    picked, picking_s = pick(experiment, settings, scratch)
    timeline = Timeline(
        simulation.spot_times_s(),
        np.arange(simulation.spots) // settings.series.secondaries,
        np.ones(simulation.spots, bool),
        timed=True,
    )
    for method, weights in VARIANTS.values():
        weighted = settings.series.model_copy(update={"weights": weights})
        asked = Settings(series=weighted, peaks=PeakSettings(method=method))
        own = {sample.name: picked[method, sample.name] for sample in experiment.samples}
        for _ in range(2):  # the first pass loads the kernels
            features, matched, seconds = analyse(own, timeline, asked)
        whole_s = picking_s[method] + sum(seconds.values())
        yield accuracy(features, matched, experiment.truth) | {
            "Peaks": (sum(len(one.peaks) for one in own.values()), ","),
            "CPU seconds from text files": (whole_s, ".1f"),
            "Share of assembling and matching": (
                (seconds["assembling"] + seconds["matching"]) / whole_s,
                ".2%",
            ),
        }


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
    runs, summary = list(picked), {"runs": {name: {"timed": True} for name in picked}}
    study = Study(
        settings, runs, plain_design(runs), maldi=True, features=features, summary=summary
    )
    matched = advance(study, "align", "align").links
    marks.append(time.process_time())
    steps = ("calibrating", "assembling", "matching")
    return features, matched, dict(zip(steps, np.diff(marks), strict=True))


def accuracy(features, matched, truth):
    """Each figure, with its format."""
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
    annotated = satellites["annotation"].eq_missing(satellites["kind"])
    error_ppm = (once["mz"] / once["mz_true"] - 1) * 1e6
    return {
        "Detectable peptides": (len(peptides), ","),
        "Assembled once": ((peptides["features"] == 1).mean(), ".1%"),
        "In pieces": ((peptides["features"] > 1).mean(), ".1%"),
        "Features": (len(features), ","),
        "False features": (traced["ion"].is_null().mean(), ".1%"),
        "Highest q-value": (features["q_value"].max(), ".1%"),
        "Median mass error, ppm": (error_ppm.abs().median(), ".1f"),
        "Median CV added": (everywhere["cv"].median(), ".1%"),
        "Linked, if in all replicates": ((everywhere["rows"] == 1).mean(), ".1%"),
        "Adducts, oxidations annotated": (annotated.mean(), ".1%"),
        "Peptides wrongly annotated": (once["annotation"].is_not_null().mean(), ".1%"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--primaries", type=int, default=30)
    parser.add_argument("--peptides", type=int, default=PEPTIDES)
    asked = parser.parse_args()
    simulation = MaldiSimulation(primaries=asked.primaries, peptides_per_primary=asked.peptides)
    with tempfile.TemporaryDirectory() as scratch:
        results = list(series(simulation, Path(scratch)))
    default = results[0]
    table(
        f"{simulation.replicates} simulated replicates of {simulation.spots:,} fractions",
        ["", *VARIANTS],
        [(name, *(shown(*result[name]) for result in results)) for name in default],
    )


if __name__ == "__main__":
    main()
