"""Transfer on real data: hide half of the shared identifications from a run, and see what returns.

Usage: python benchmarks/transfer_hidden.py [--seeds N] [--workers N]
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, require_data
from benchmarks.common.printing import aim, table
from isotrace.commands.transfer import transfer_in_tables
from isotrace.core.settings import Settings, TransferSettings
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.pieces import conform
from isotrace.detect.measure.extraction import extract_requested
from isotrace.match.ions.linking import match_runs
from isotrace.match.names.identified import assign_identifications
from isotrace.match.names.transfer import Extract, share_identifications
from isotrace.match.published.eipeptidi import share_as_published
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file

ION = ["peptide", "charge"]
MARGIN_S = 5.0  # An MS2 scan may fall just outside the borders of its peak.
COLUMNS = {"Runs": "", "Method": "", "Hidden": ""} | dict.fromkeys(
    ("Right peak", "Wrong peak", "Right, worst seed", "Wrong, worst seed"), ".1%"
)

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
    inside = pl.col("rt_s").is_between(
        pl.col("rt_start_s") - MARGIN_S, pl.col("rt_end_s") + MARGIN_S
    )
    return joined.group_by("run", *ION).agg(right=inside.max())


def results(title: str, ids: pl.DataFrame, methods: dict[str, Method], seeds: int) -> list[tuple]:
    runs, rows = ids["run"].unique().sort().to_list(), []
    for name, method in methods.items():
        trials = []
        for seed in range(seeds):
            left, hidden = hide(ids, runs[seed % len(runs)], seed)
            right = outcomes(hidden, method(left))["right"]
            trials.append((len(right), right.sum(), (~right).sum()))
        total, right, wrong = np.array(trials).T
        shares = right.sum() / total.sum(), wrong.sum() / total.sum()
        shares += (right / total).min(), (wrong / total).max()
        rows.append((title, name, total.sum(), *shares))
    return rows


def default_method(
    features: pl.DataFrame, q_value: float, extract: Extract | None, workers: int | None
) -> Method:
    runs, settings = features["run"].unique().sort().to_list(), TransferSettings(q_value=q_value)

    def transfer(ids: pl.DataFrame) -> pl.DataFrame:
        tied = assign_identifications(features, ids, settings)
        matched = match_runs(features, runs, landmarks=tied.landmarks, workers=workers)
        shared = share_identifications(
            features, tied, matched, runs, settings, None, extract, workers
        )
        return shared.quantities

    return transfer


def published_method(features: pl.DataFrame, workers: int | None) -> Method:
    runs = features["run"].unique().sort().to_list()

    def transfer(ids: pl.DataFrame) -> pl.DataFrame:
        tied = assign_identifications(features, ids)
        matched = match_runs(features, runs, workers=workers)
        return share_as_published(features, tied, matched, runs).quantities

    return transfer


def yeast_tables() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Features and identifications. MaxQuant's own transfers are features without a name."""
    path = DATA / "tables" / "yeast-six-runs" / "evidence.txt.gz"
    rows = pl.read_csv(path, separator="\t", infer_schema_length=None, null_values="NaN")
    rows = rows.filter(pl.col("Intensity") > 0).with_row_index("feature")
    shift = pl.col("Retention time") - pl.col("Calibrated retention time")
    rows = rows.with_columns(
        run="Raw file",
        peptide="Modified sequence",
        charge="Charge",
        mz="m/z",
        rt_s=60 * pl.col("Retention time"),
        rt_start_s=60 * (pl.col("Calibrated retention time start") + shift),
        rt_end_s=60 * (pl.col("Calibrated retention time finish") + shift),
        intensity="Intensity",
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
    return results("Six yeast runs", ids, methods, seeds)


def detect_runs(folder: Path, workers: int | None) -> tuple[pl.DataFrame, Extract]:
    settings = Settings()
    ready = {
        run: prepare_file(folder / f"{run}.mzML.gz", settings, workers) for run in ("S_1", "S_10")
    }
    found = {run: detect_prepared(own, settings, workers).features for run, own in ready.items()}

    def extract(requests):
        return {
            run: extract_requested(ready[run], own, found[run], workers)
            for run, own in requests.items()
        }

    return pl.concat(found.values()), extract


def two_runs(seeds: int, workers: int | None) -> list[tuple]:
    folder = DATA / "lcms" / "ft-two-runs"
    features, extract = detect_runs(folder, workers)
    methods = {
        "default, 1%": default_method(features, 0.01, extract, workers),
        "default, 1%, `extract = false`": default_method(features, 0.01, None, workers),
        "default, 5%": default_method(features, 0.05, extract, workers),
        "published": published_method(features, workers),
    }
    return results("Two FT runs", pl.read_csv(folder / "ids.tsv", separator="\t"), methods, seeds)


EVIDENCE = DATA / "tables" / "yeast-six-runs" / "evidence.txt.gz"
METHODS = {
    "Default, 1%": TransferSettings(),
    "Default, 5%": TransferSettings(q_value=0.05),
    "Published": TransferSettings(method="published"),
}
HEADINGS = ("Method", "Transfers", "MaxQuant's peak and peptide", "Its peak, another peptide")


def beside_maxquant() -> None:
    require_data()
    rows = []
    for name, settings in METHODS.items():
        with tempfile.TemporaryDirectory() as folder:
            manifest = transfer_in_tables([EVIDENCE], folder, Settings(transfer=settings)).manifest
        earlier, made = manifest["earlier_transfers"], manifest["transfer"]["transferred"]
        rows.append((name, made, earlier["same_peptide"], earlier["other_peptide"]))
    title = f"The six yeast runs, in which MaxQuant had filled {earlier['hidden']:,} cells"
    table(title, dict.fromkeys(HEADINGS, ""), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    require_data()
    rows = two_runs(arguments.seeds, arguments.workers)
    rows += six_runs(min(arguments.seeds, 6), arguments.workers)
    table("What becomes of the hidden ions, summed over seeds", COLUMNS, rows)
    right, wrong = rows[0][3:5]
    aim("Hidden ions of the FT runs that return on the right peak", right, ".1%", at_least=0.9)
    aim("Hidden ions of the FT runs that return on a wrong peak", wrong, ".1%", at_most=0.03)
    beside_maxquant()


if __name__ == "__main__":
    main()
