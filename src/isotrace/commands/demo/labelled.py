"""Simulated ICAT samples, written as real files, and their analysis held against the truth."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.commands.demo.label_free import write_experiment
from isotrace.core.grouping import pairs_within
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import PairSettings, Settings
from isotrace.formats.tables.writer import write_table
from isotrace.simulate.lcms.experiment import Experiment, simulate_lcms
from isotrace.simulate.lcms.identifications import simulate_identifications
from isotrace.simulate.lcms.settings import LcmsSimulation

# As in Cannataro 2007: seven heavy samples, each against one light reference, on a Q-TOF.
DEMO = LcmsSimulation(
    label="icat",
    instrument="tof",
    conditions=tuple(f"sample{number}" for number in range(1, 8)),
    replicates=1,
    peptides=700,
    gradient_s=400,
    absent_share=0.1,
)
SETTINGS = Settings(pairs=PairSettings(label=DEMO.label))
# The share of ions sequenced in one run. A peptide has several ions, and then gets a ratio in
# about half of the samples.
IDENTIFIED_SHARE = 0.25
SAME_PPM = 25.0


class DemoFiles(NamedTuple):
    runs: list[Path]
    identifications: Path


class RatioCheck(NamedTuple):
    median_error: float
    """Of the measured ratios of rightly named pairs, as a share of the true ones."""
    peptides_before: float
    """With a measured ratio and an identification in their own run; the mean over samples."""
    peptides_after: float
    """With a measured ratio, transfers included."""
    transfers: int
    """Pairs that have a ratio or bound, and their name only by transfer."""
    false_transfers: int
    """Those that lie on another peptide or none, whether the peak or the donor was wrong."""


def simulate_icat(seed: int = 0, progress: Progress = no_progress) -> Experiment:
    """The demo's experiment, with each run named after its sample."""
    whole = simulate_lcms(DEMO.model_copy(update={"seed": seed}), progress)
    names = dict(whole.design.select("run", "condition").iter_rows())
    run = pl.col("run").replace(names)
    return Experiment(
        tuple(replace(own, name=names[own.name]) for own in whole.runs),
        whole.truth.with_columns(run),
        whole.background.with_columns(run),
        whole.design.select(run, sample=run),
    )


def write_icat(experiment: Experiment, folder: str | PathLike[str], seed: int = 0) -> DemoFiles:
    """Write what `write_experiment` does, `identifications.tsv` and `true_ratios.tsv`."""
    files = DemoFiles(write_experiment(experiment, folder), Path(folder, "identifications.tsv"))
    found = simulate_identifications(experiment, share=IDENTIFIED_SHARE, seed=seed)
    write_table(found.drop("scan"), files.identifications)
    write_table(true_pairs(experiment.truth), Path(folder, "true_ratios.tsv"))
    return files


def true_pairs(truth: pl.DataFrame) -> pl.DataFrame:
    """One row for each labelled peptide, charge and run, whether or not it can be seen there."""
    light, heavy = (truth.filter(label_channel=name) for name in ("light", "heavy"))
    both = light.join(heavy, on=["run", "sequence", "charge"], maintain_order="left")
    return both.filter(pl.col("intensity") > 0).select(
        "run",
        "sequence",
        "protein",
        "charge",
        "labels",
        mz_light="mz",
        mz_heavy="mz_right",
        rt_start_s=pl.min_horizontal("rt_start_s", "rt_start_s_right"),
        rt_end_s=pl.max_horizontal("rt_end_s", "rt_end_s_right"),
        ratio=2 ** pl.col("log2_fold_change_right"),
        both_detectable=pl.col("detectable") & pl.col("detectable_right"),
        true_pair=pl.int_range(pl.len()),
    )


def trace_pairs(pairs: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The pairs, with the `true_pair`, `true_sequence` and `true_ratio` that each lies on, or null.

    `truth` is from `true_pairs`. Of several, one with the pair's own peptide counts.
    """
    truth, pairs = truth.sort("mz_light"), pairs.with_row_index("row")
    mz = pairs["mz_light"].to_numpy()
    own, near = pairs_within(mz, mz * SAME_PPM * 1e-6, truth["mz_light"].to_numpy())
    both = pairs[own].hstack(truth[near].select(pl.all().name.prefix("true_")))
    named = _sequence() if "peptide" in pairs.columns else pl.lit("")
    nearest = (
        both.filter(
            *(pl.col(name) == pl.col(f"true_{name}") for name in ("run", "charge")),
            (pl.col("mz_heavy") / pl.col("true_mz_heavy") - 1).abs() < SAME_PPM * 1e-6,
            pl.col("rt_s").is_between("true_rt_start_s", "true_rt_end_s"),
        )
        .sort(
            named != pl.col("true_sequence"), (pl.col("mz_light") - pl.col("true_mz_light")).abs()
        )
        .unique("row", keep="first")
        .select("row", "true_sequence", "true_ratio", true_pair="true_true_pair")
    )
    return pairs.join(nearest, on="row", how="left", maintain_order="left").drop("row")


def check_ratios(pair_ratios: pl.DataFrame, truth: pl.DataFrame) -> RatioCheck:
    """`pair_ratios` is the long table of `tabulate_ratios`, and `truth` the experiment's."""
    named = trace_pairs(pair_ratios.drop_nulls("peptide"), true_pairs(truth))
    named = named.with_columns(right=_sequence().eq_missing(pl.col("true_sequence")))
    measured, moved = named.drop_nulls("ratio"), named.filter(source="transferred")
    errors = measured.filter("right").select(pl.col("ratio") / pl.col("true_ratio") - 1).to_numpy()
    before, after = (
        table.n_unique(["run", "peptide"]) / truth["run"].n_unique()
        for table in (measured.filter(source="identified"), measured)
    )
    error = float(np.median(abs(errors))) if len(errors) else np.nan
    return RatioCheck(error, before, after, len(moved), len(moved.filter(~pl.col("right"))))


def _sequence() -> pl.Expr:
    return pl.col("peptide").str.replace_all(r"\[[^]]*\]-?", "")
