"""Alignment error on identified ions, beside OpenMS LOWESS.

Each run is aligned to the run with most ions. Their shared ions are listed by sequence and charge.
Every second one is taken out of both runs, and its error is measured. `--split` draws them.
"""

import argparse

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, require_data, yeast_evidence
from benchmarks.common.printing import slashed, table
from benchmarks.common.programs import require_modules
from benchmarks.common.scoring import ION
from isotrace import match_runs
from isotrace.core.tables.features import FEATURES


def yeast_ions() -> pl.DataFrame:
    """The most intense MS2-identified feature of each ion."""
    rows = yeast_evidence().filter(pl.col("Type").is_in(["MULTI-MSMS", "MULTI-SECPEP"]))
    rows = rows.select("run", *ION, "mz", "rt_s", "intensity")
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
    import pyopenms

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
            "No alignment": rt_s,
            "Least-squares line": np.polyval(np.polyfit(fitted["rt_s"], fitted["to_s"], 1), rt_s),
            "OpenMS LOWESS": by_lowess(fitted, rt_s),
            "isotrace, sequences hidden": by_isotrace(rest, run, reference, rt_s, named=False),
            "isotrace": by_isotrace(rest, run, reference, rt_s, named=True),
        }
        for method, times in predicted.items():
            found.setdefault(method, []).append(abs(times - held["to_s"].to_numpy()))
    return {method: np.concatenate(parts) for method, parts in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", type=int, default=0, help="the seed of a random split")
    split = parser.parse_args().split
    require_data()
    require_modules("pyopenms")
    sets = {"Six yeast runs": yeast_ions(), "Two FT runs": ft_ions()}
    found = [errors(ions, split) for ions in sets.values()]
    rows = [
        (method, *(slashed(np.quantile(own[method], [0.5, 0.9]), ".1f", ".0f") for own in found))
        for method in found[0]
    ]
    table("Error in seconds, median/90th percentile", ["Method", *sets], rows)


if __name__ == "__main__":
    main()
