"""Transfer on real data: hidden identifications that return, and MaxQuant's own transfers."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, YEAST_EVIDENCE, require_data, yeast_evidence
from benchmarks.common.printing import slashed, table
from benchmarks.common.scoring import ION, WITHIN_BORDERS
from benchmarks.common.transfer import extractor, transfer
from isotrace import Settings, TransferSettings, match_runs, share_between_runs, transfer_in_tables
from isotrace.commands.share import Extract
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.pieces import conform
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file

COLUMNS = ("Runs", "Method", "Hidden", "Right/wrong peak", "Worst seed")
BESIDE_MAXQUANT = {
    "default, 1%": TransferSettings(),
    "default, 5%": TransferSettings(q_value=0.05),
    "published": TransferSettings(method="published"),
}

Method = Callable[[pl.DataFrame], pl.DataFrame]
"""From the identifications that are left to the quantities."""


def hide(ids: pl.DataFrame, run: str, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The identifications that are left, and the hidden ones."""
    shared = ids.filter(pl.col("run").n_unique().over(ION) > 1, run=run)
    ions = shared.select("run", *ION).unique().sort(ION)
    chosen = ions[np.random.default_rng(seed).permutation(len(ions))[: len(ions) // 2]]
    return ids.join(chosen, on=["run", *ION], how="anti"), ids.join(chosen, on=["run", *ION])


def outcomes(hidden: pl.DataFrame, quantities: pl.DataFrame) -> pl.DataFrame:
    """For each hidden ion: whether its cell holds one of its MS2 times; empty without a cell."""
    cells = quantities.select("run", *ION, "rt_start_s", "rt_end_s")
    joined = hidden.select("run", *ION, "rt_s").join(cells, on=["run", *ION], how="left")
    return joined.group_by("run", *ION).agg(right=WITHIN_BORDERS.max())


def results(title: str, ids: pl.DataFrame, methods: dict[str, Method], seeds: int) -> list[tuple]:
    runs, rows = ids["run"].unique().sort().to_list(), []
    for name, method in methods.items():
        counts = []
        for seed in range(seeds):
            left, hidden = hide(ids, runs[seed % len(runs)], seed)
            right = outcomes(hidden, method(left))["right"]
            counts.append((len(right), right.sum(), (~right).sum()))
        total, right, wrong = np.array(counts).T
        shares = right.sum() / total.sum(), wrong.sum() / total.sum()
        worst = (right / total).min(), (wrong / total).max()
        rows.append((title, name, total.sum(), slashed(shares, ".1%"), slashed(worst, ".1%")))
    return rows


def default_method(
    features: pl.DataFrame, q_value: float, extract: Extract | None, workers: int | None
) -> Method:
    runs, settings = features["run"].unique().sort().to_list(), TransferSettings(q_value=q_value)
    return lambda ids: transfer(features, ids, runs, settings, extract, workers).quantities


def published_method(features: pl.DataFrame, workers: int | None) -> Method:
    runs = features["run"].unique().sort().to_list()

    def vote(ids: pl.DataFrame) -> pl.DataFrame:
        settings = Settings(transfer=TransferSettings(method="published"))
        matched = match_runs(features, runs, workers=workers)
        sharing = share_between_runs(features, ids, runs, settings, match=lambda _: matched)
        return sharing.shared.quantities

    return vote


def yeast_tables() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Features and identifications. MaxQuant's own transfers are features without a name."""
    rows = yeast_evidence().filter(pl.col("intensity") > 0).with_row_index("feature")
    shift = pl.col("Retention time") - pl.col("Calibrated retention time")
    rows = rows.with_columns(
        rt_start_s=60 * (pl.col("Calibrated retention time start") + shift),
        rt_end_s=60 * (pl.col("Calibrated retention time finish") + shift),
        channel=pl.lit("positive"),
        decoy=pl.col("Reverse").is_not_null(),
    )
    measured = pl.col("mz") * (1 + pl.col("Mass error [ppm]").cast(pl.Float64).fill_null(0) / 1e6)
    features = conform(rows.with_columns(mz=measured, fwhm_s=0), FEATURES)
    ids = rows.filter(pl.col("Type") != "MULTI-MATCH").sort("PEP", "feature")
    ids = ids.with_columns(q_value=pl.col("PEP").cum_sum() / pl.col("PEP").cum_count())
    ids = ids.filter(pl.col("q_value") <= 0.01)
    return features, ids.select("run", *ION, "mz", "rt_s", "q_value", "decoy", "feature")


def six_runs(seeds: int, workers: int | None) -> list[tuple]:
    features, ids = yeast_tables()
    methods = {
        "default, 1%": default_method(features, 0.01, None, workers),
        "published": published_method(features, workers),
    }
    return results("Yeast", ids, methods, seeds)


def detect_runs(folder: Path, workers: int | None) -> tuple[pl.DataFrame, Extract]:
    settings = Settings()
    ready = {
        run: prepare_file(folder / f"{run}.mzML.gz", settings, workers) for run in ("S_1", "S_10")
    }
    features = pl.concat(detect_prepared(own, settings, workers).features for own in ready.values())
    return features, extractor(ready, features, workers)


def two_runs(seeds: int, workers: int | None) -> list[tuple]:
    folder = DATA / "lcms" / "ft-two-runs"
    features, extract = detect_runs(folder, workers)
    methods = {
        "default, 1%": default_method(features, 0.01, extract, workers),
        "1%, `extract=false`": default_method(features, 0.01, None, workers),
        "default, 5%": default_method(features, 0.05, extract, workers),
        "published": published_method(features, workers),
    }
    return results("FT", pl.read_csv(folder / "ids.tsv", separator="\t"), methods, seeds)


def beside_maxquant() -> None:
    rows = []
    for name, settings in BESIDE_MAXQUANT.items():
        with tempfile.TemporaryDirectory() as folder:
            manifest = transfer_in_tables(
                [YEAST_EVIDENCE], folder, Settings(transfer=settings)
            ).manifest
        earlier, made = manifest["earlier_transfers"], manifest["transfer"]["transferred"]
        rows.append((name, made, earlier["same_peptide"], earlier["other_peptide"]))
    title = f"The six yeast runs, in which MaxQuant had filled {earlier['hidden']:,} cells"
    table(title, ("Method", "Transfers", "Its peak and peptide", "Its peak, another peptide"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    require_data()
    rows = two_runs(arguments.seeds, arguments.workers)
    rows += six_runs(min(arguments.seeds, 6), arguments.workers)
    table("Hidden ions, summed over seeds", COLUMNS, rows)
    beside_maxquant()


if __name__ == "__main__":
    main()
