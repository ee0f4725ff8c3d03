"""The cost of aligning, linking and scoring a cohort, beside that of detecting its features.

One simulated run is detected. The cohort is made from its features, with drift, noise, dropouts
and identifications. Times are processor seconds with one worker; reading files is not counted."""

import argparse

import numpy as np
import polars as pl

from benchmarks.common.printing import table
from benchmarks.common.timing import time_call
from isotrace import LcmsSimulation, Settings, simulate_lcms
from isotrace.formats.design import plain_design
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared
from isotrace.pipeline.runner import advance
from isotrace.pipeline.study import SpectrumMatches, Study, Work

FEATURES_PER_PEPTIDE = 1.2
PEPTIDES_PER_SECOND = 6.0
KEPT_SHARE = 0.85  # The other features of each run are its own, at other times.
KNOWN_SHARE = 0.5  # Of the features, those that some run may identify.
IDENTIFIED_SHARE = 0.5
STEPS = ("Detect", "Assign identifications", "Align and link", "Score")


def denoise_and_detect(run, settings, workers):
    return detect_prepared(denoise_and_prepare(run, settings, workers), settings, workers)


def detect_one(features: int) -> tuple[pl.DataFrame, float]:
    peptides = int(features / FEATURES_PER_PEPTIDE)
    gradient_s = max(peptides / PEPTIDES_PER_SECOND, 120.0)
    asked = LcmsSimulation(
        peptides=peptides, gradient_s=gradient_s, conditions=("a",), replicates=1
    )
    run = simulate_lcms(asked).runs[0]
    denoise_and_detect(run.take_scans(np.arange(100)), Settings(), 1)  # Loads the kernels.
    cost, found = time_call(denoise_and_detect, run, Settings(), 1)
    return found.features, cost.cpu_s


def cohort(base: pl.DataFrame, runs: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    rng, size, rt_s = np.random.default_rng(0), len(base), base["rt_s"].to_numpy()
    known, features, ids = rng.random(size) < KNOWN_SHARE, [], []
    for number in range(runs):
        kept = rng.random(size) < KEPT_SHARE
        drift_s = rng.normal(0, 20) * np.sin(rt_s / rt_s.max() * 5 + rng.random() * 6)
        moved_s = (
            np.where(kept, rt_s, rng.permutation(rt_s)) + drift_s + 2 * rng.standard_t(4, size)
        )
        own = base.with_columns(
            pl.col("rt_s", "rt_start_s", "rt_end_s") + pl.Series(moved_s - rt_s),
            run=pl.lit(f"run{number:03}"),
            intensity=pl.col("intensity") * rng.lognormal(0, 0.3, size),
        )
        named = own.filter(kept & known & (rng.random(size) < IDENTIFIED_SHARE))
        peptide, q_value = pl.format("P{}", "feature"), 0.01 * rng.random(len(named)) ** 6
        ids.append(named.select("run", "charge", "mz", "rt_s", peptide=peptide, q_value=q_value))
        features.append(
            own.with_columns(pl.col("mz") * (1 + rng.normal(rng.normal(0, 2), 1, size) / 1e6))
        )
    return pl.concat(features), pl.concat(ids)


def seconds_per_run(base: pl.DataFrame, count: int) -> list[float]:
    features, ids = cohort(base, count)
    runs = features["run"].unique().sort().to_list()
    matches, costs = SpectrumMatches(ids), []
    study = Study(Settings(), runs, plain_design(runs), features=features, identifications=matches)
    for first, last in (("assign", "assign"), ("align", "align"), ("search", "tabulate")):
        cost, study = time_call(advance, study, first, last, Work(workers=1))
        costs.append(cost.cpu_s / count)
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[25, 100])
    parser.add_argument("--features", type=int, default=50_000)
    asked = parser.parse_args()
    base, detect_s = detect_one(asked.features)
    seconds_per_run(base.head(2000), 3)  # Loads the kernels.
    each_s = {count: seconds_per_run(base, count) for count in sorted(asked.runs)}
    rows = [(count, detect_s, *own) for count, own in each_s.items()]
    title = f"CPU seconds a run, for simulated runs of {len(base):,} features"
    table(title, {"Runs": ""} | dict.fromkeys(STEPS, ".2f"), rows)


if __name__ == "__main__":
    main()
