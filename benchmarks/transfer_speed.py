"""The cost of aligning, linking and scoring a cohort, beside that of detecting its features.

One simulated run is detected. The cohort is made from its features, with drift, noise, dropouts
and identifications. Times are processor seconds with one worker; reading files is not counted.

Usage: python benchmarks/transfer_speed.py [--runs N [N ...]] [--features N]
"""

import argparse
import time

import numpy as np
import polars as pl

from isotrace.core.settings import Settings
from isotrace.match.ions import match_runs
from isotrace.match.transfer.sharing import share_identifications
from isotrace.match.transfer.tying import tie_identifications
from isotrace.pipeline.detection import denoise_and_detect
from isotrace.simulate.lcms import LcmsSimulation, simulate_lcms

FEATURES_PER_PEPTIDE = 1.2
PEPTIDES_PER_SECOND = 6.0
KEPT_SHARE = 0.85  # The other features of each run are its own, at other times.
KNOWN_SHARE = 0.5  # Of the features, those that some run may identify.
IDENTIFIED_SHARE = 0.5


def detect_one(features: int) -> tuple[pl.DataFrame, float]:
    peptides = int(features / FEATURES_PER_PEPTIDE)
    gradient_s = max(peptides / PEPTIDES_PER_SECOND, 120.0)
    asked = LcmsSimulation(
        peptides=peptides, gradient_s=gradient_s, conditions=("a",), replicates=1
    )
    run = simulate_lcms(asked).runs[0]
    denoise_and_detect(run.take_scans(np.arange(100)), Settings(), 1)  # Loads the kernels.
    start = time.process_time()
    found = denoise_and_detect(run, Settings(), 1).features
    return found, time.process_time() - start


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[25, 100])
    parser.add_argument("--features", type=int, default=50_000)
    asked = parser.parse_args()
    base, detect_s = detect_one(asked.features)
    print(f"Detecting {len(base):,} features: {detect_s:.2f} s a run. Below, seconds a run.")
    print("| Runs | Tie | Align and link | Score | All over detecting | Transfers |")
    print("|---|---|---|---|---|---|")
    for count in asked.runs:
        features, ids = cohort(base, count)
        runs, clock = features["run"].unique().sort().to_list(), [time.process_time()]
        tied = tie_identifications(features, ids)
        clock.append(time.process_time())
        matched = match_runs(features, runs, landmarks=tied.landmarks, workers=1)
        clock.append(time.process_time())
        shared = share_identifications(features, tied, matched, runs, workers=1)
        each_s = np.diff([*clock, time.process_time()]) / count
        figures = " | ".join(f"{x:.2f}" for x in (*each_s, each_s.sum() / detect_s))
        print(f"| {count} | {figures} | {shared.summary['transferred']:,} |")


if __name__ == "__main__":
    main()
