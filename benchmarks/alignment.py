"""Alignment error on identified ions, beside OpenMS LOWESS; and the time and memory of matching.

    python benchmarks/alignment.py accuracy [--splits N]
    python benchmarks/alignment.py scaling [--runs 10 100] [--features 50000] [--identified 0.2]

Each run is aligned to the run with most ions. Their shared ions are listed by sequence and charge.
Every second one is taken out of both runs, and its error is measured. Further splits are random.

Scaling matches simulated feature tables, each size in a process of its own.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
from public_data import DATA

from isotrace.core.tables import FEATURES
from isotrace.match.ions import match_runs

ION = ["peptide", "charge"]
OWN_SHARE = 0.1


def yeast_ions() -> pl.DataFrame:
    """The most intense MS2-identified feature of each ion."""
    path = DATA / "tables/yeast-six-runs/evidence.txt.gz"
    rows = pl.read_csv(path, separator="\t", infer_schema_length=None)
    rows = rows.filter(pl.col("Type").is_in(["MULTI-MSMS", "MULTI-SECPEP"])).select(
        run="Raw file",
        peptide="Modified sequence",
        charge="Charge",
        mz="m/z",
        rt_s=pl.col("Retention time") * 60,
        intensity="Intensity",
    )
    return rows.sort("intensity", maintain_order=True).unique(["run", *ION], keep="last")


def ft_ions() -> pl.DataFrame:
    """The median MS2 time of each ion."""
    rows = pl.read_csv(DATA / "lcms/ft-two-runs/ids_whole_runs.tsv.gz", separator="\t")
    ions = rows.filter(pl.col("q_value") <= 0.01).group_by("run", *ION)
    return ions.agg(pl.col("mz", "rt_s").median(), intensity=pl.len().cast(pl.Float64))


def by_isotrace(ions: pl.DataFrame, run: str, reference: str, rt_s: np.ndarray, named: bool):
    ions = ions.sort("run", *ION).with_row_index("feature")
    features = ions.with_columns(
        rt_start_s="rt_s", rt_end_s="rt_s", fwhm_s=0.0, channel=pl.lit("positive")
    )
    features = features.select(pl.col(n).cast(t) for n, t in FEATURES.items() if n in features)
    maps = match_runs(features, [run, reference], landmarks=ions if named else None).alignments
    return maps[reference].time.inverse()(maps[run].time(rt_s)) if maps else rt_s


def by_lowess(fitted: pl.DataFrame, rt_s: np.ndarray) -> np.ndarray:
    import pyopenms  # Not above: it would count in the peak memory.

    model = pyopenms.TransformationDescription()
    model.setDataPoints([pyopenms.TM_DataPoint(*row) for row in fitted["rt_s", "to_s"].rows()])
    model.fitModel("lowess", pyopenms.Param())
    return np.array([model.apply(one) for one in rt_s])


def errors(ions: pl.DataFrame, split: int) -> dict[str, np.ndarray]:
    reference, *others = ions["run"].value_counts(sort=True)["run"]
    found: dict[str, list[np.ndarray]] = {}
    for run in others:
        theirs = ions.filter(run=reference).select(*ION, to_s="rt_s")
        shared = ions.filter(run=run).join(theirs, on=ION).sort(ION)
        if split:
            shared = shared[np.random.default_rng(split).permutation(len(shared))]
        fitted, held = shared[::2], shared[1::2]
        rest = ions.filter(pl.col("run").is_in([run, reference])).join(held, on=ION, how="anti")
        rt_s = held["rt_s"].to_numpy()
        predicted = {
            "none": rt_s,
            "line": np.polyval(np.polyfit(fitted["rt_s"], fitted["to_s"], 1), rt_s),
            "OpenMS LOWESS": by_lowess(fitted, rt_s),
            "isotrace, sequences hidden": by_isotrace(rest, run, reference, rt_s, named=False),
            "isotrace": by_isotrace(rest, run, reference, rt_s, named=True),
        }
        for method, times in predicted.items():
            found.setdefault(method, []).append(abs(times - held["to_s"].to_numpy()))
    return {method: np.concatenate(parts) for method, parts in found.items()}


def accuracy(splits: int) -> None:
    for name, ions in (("yeast-six-runs", yeast_ions()), ("ft-two-runs", ft_ions())):
        results = [errors(ions, split) for split in range(splits + 1)]
        print(f"{name}: median, 90th percentile, and the medians of random splits, in seconds")
        for method, first in results[0].items():
            others = " ".join(f"{np.median(result[method]):6.1f}" for result in results[1:])
            print(f"  {method:28}{np.median(first):6.1f} {np.quantile(first, 0.9):6.0f}   {others}")


def cohort(runs: int, features: int) -> pl.DataFrame:
    """Each run has four in five of the common ions, and some that no other run has."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from match.feature_tables import measure, sample

    common, own = (round(features * share / 0.8) for share in (1 - OWN_SHARE, OWN_SHARE))
    shared = sample(common)
    return pl.concat(
        measure(
            pl.concat([shared, sample(own, seed=run + 1)]),
            f"run{run:03}",
            run,
            warp=lambda rt_s, phase=run: rt_s + 30 * np.sin(rt_s / 600 + phase),
            ppm=1.5,
        )
        for run in range(runs)
    )


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def time_matching(runs: int, size: int, identified: float, workers: int | None) -> None:
    features = cohort(runs, size)
    landmarks = None
    if identified:
        named = features.select("run", "feature").sample(fraction=identified, seed=0)
        landmarks = named.with_columns(peptide=pl.col("feature").cast(pl.String))
    before_gb, start, start_cpu = peak_gb(), time.perf_counter(), time.process_time()
    matched = match_runs(
        features, sorted(features["run"].unique()), landmarks=landmarks, workers=workers
    )
    wall_s, cpu_s = time.perf_counter() - start, time.process_time() - start_cpu
    print(
        f"{runs:4} runs, {len(matched.ions):9,} ions: {wall_s / runs:.3f} s a run "
        f"({cpu_s / runs:.3f} of processor); peak {peak_gb():.2f} GB, {before_gb:.2f} before"
    )


def scaling(sizes: list[int], features: int, identified: float, workers: int | None) -> None:
    for runs in sizes:
        work = multiprocessing.get_context("spawn").Process(
            target=time_matching, args=(runs, features, identified, workers)
        )
        work.start()
        work.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("accuracy").add_argument("--splits", type=int, default=4)
    sizes = commands.add_parser("scaling")
    sizes.add_argument("--runs", type=int, nargs="+", default=[10, 100])
    sizes.add_argument("--features", type=int, default=50_000)
    sizes.add_argument("--identified", type=float, default=0.0)
    sizes.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if arguments.command == "accuracy":
        accuracy(arguments.splits)
    else:
        scaling(arguments.runs, arguments.features, arguments.identified, arguments.workers)
