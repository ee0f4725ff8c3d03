"""Results held against the simulated truth, for the demos and the benchmarks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.grouping import pairs_within
from isotrace.simulate.peptides import SEQUENCE

# How near a true ion a result must lie.
FEATURE_PPM, PAIR_PPM = 20.0, 25.0
MALDI_PPM, MALDI_S = 50.0, 30.0


class TruthCheck(NamedTuple):
    detectable: int
    """Peptide ions that left an envelope in the spectra, counted once per run."""
    found: int
    median_error: float
    """Of the intensities of those found, as a share of the true ones."""


class TargetCheck(NamedTuple):
    changed: int
    """Peptides that change, and have an ion that is detectable in every run."""
    found: int
    targets: int
    false: int
    """Targets that lie on no peptide that changes."""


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


def check_against_truth(features: pl.DataFrame, truth: pl.DataFrame) -> TruthCheck:
    """An ion is found if a feature of its run, charge and m/z spans its apex."""
    ions = truth.filter("detectable").with_row_index("row")
    pairs = _lying_on(ions, features).sort("row", (pl.col("mz_right") - pl.col("mz")).abs())
    pairs = pairs.unique("row", keep="first")
    errors = (pairs["intensity_right"] / pairs["intensity"]).to_numpy() - 1
    return TruthCheck(len(ions), len(pairs), _median_size(errors))


def check_targets(tables: Mapping[str, pl.DataFrame], truth: pl.DataFrame) -> TargetCheck:
    """A target finds the peptide of the true ion that it lies on, in its own run."""
    targets = tables["targets"]
    cells = tables["quantities"].join(targets.select("ion", "run"), on=["ion", "run"])
    changed = truth.filter(pl.col("log2_fold_change") != 0)["peptide"].unique()
    everywhere = truth.group_by("peptide", "charge").agg(pl.col("detectable").all())
    detectable = set(everywhere.filter("detectable")["peptide"]) & set(changed)
    hits = _lying_on(truth, cells.drop("peptide")).filter(
        pl.col("peptide").is_in(changed.implode())
    )
    found = detectable & set(hits["peptide"])
    return TargetCheck(
        len(detectable), len(found), len(targets), len(targets) - hits["ion"].n_unique()
    )


def _lying_on(ions: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """Each true ion with the features on it, whose columns end in `_right`."""
    return (
        ions.with_columns(bin=pl.concat_list(pl.col("mz") - 0.1, pl.col("mz") + 0.1))
        .explode("bin")
        .with_columns(pl.col("bin").round())
        .join(features.with_columns(bin=pl.col("mz").round()), on=["run", "charge", "bin"])
        .filter(
            (pl.col("mz_right") / pl.col("mz") - 1).abs() < FEATURE_PPM * 1e-6,
            pl.col("rt_s").is_between("rt_start_s_right", "rt_end_s_right"),
        )
    )


def check_ratios(pair_ratios: pl.DataFrame, truth: pl.DataFrame) -> RatioCheck:
    """`pair_ratios` is the long table of `tabulate_ratios`, and `truth` the experiment's."""
    named = trace_pairs(pair_ratios.drop_nulls("peptide"), true_pairs(truth))
    named = named.with_columns(right=SEQUENCE.eq_missing(pl.col("true_sequence")))
    measured, moved = named.drop_nulls("ratio"), named.filter(source="transferred")
    errors = measured.filter("right").select(pl.col("ratio") / pl.col("true_ratio") - 1).to_numpy()
    before, after = (
        table.n_unique(["run", "peptide"]) / truth["run"].n_unique()
        for table in (measured.filter(source="identified"), measured)
    )
    wrong = moved.filter(~pl.col("right"))
    return RatioCheck(_median_size(errors), before, after, len(moved), len(wrong))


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
    pairs = pairs.with_row_index("row")
    both = _beside_truth(pairs, truth, "mz_light", PAIR_PPM)
    named = SEQUENCE if "peptide" in pairs.columns else pl.lit("")
    nearest = (
        both.filter(
            *(pl.col(name) == pl.col(f"true_{name}") for name in ("run", "charge")),
            (pl.col("mz_heavy") / pl.col("true_mz_heavy") - 1).abs() < PAIR_PPM * 1e-6,
            pl.col("rt_s").is_between("true_rt_start_s", "true_rt_end_s"),
        )
        .sort(
            named != pl.col("true_sequence"), (pl.col("mz_light") - pl.col("true_mz_light")).abs()
        )
        .unique("row", keep="first")
        .select("row", "true_sequence", "true_ratio", true_pair="true_true_pair")
    )
    return pairs.join(nearest, on="row", how="left", maintain_order="left").drop("row")


def find_peptides(features: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The detectable peptides, each with the number of `features` that trace back to it."""
    counts = trace_features(features, truth).group_by("run", "ion").len("features")
    peptides = truth.filter("detectable", kind="peptide")
    return peptides.join(counts, on=["run", "ion"], how="left", maintain_order="left").with_columns(
        pl.col("features").fill_null(0)
    )


def trace_features(features: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The features, each with the nearest true `ion` of its run, or null if none is near.

    An ion is near if it has the feature's mass, and its apex lies in or close to the feature.
    """
    pairs = _beside_truth(features, truth, "mz", MALDI_PPM)
    true_s = pl.col("true_rt_s").fill_null(pl.col("rt_s"))
    ppm = (pl.col("mz") / pl.col("true_mz") - 1) * 1e6
    nearest = (
        pairs.filter(
            pl.col("run") == pl.col("true_run"),
            true_s.is_between(pl.col("rt_start_s") - MALDI_S, pl.col("rt_end_s") + MALDI_S),
        )
        .sort((ppm / MALDI_PPM) ** 2 + ((true_s - pl.col("rt_s")) / MALDI_S) ** 2)
        .unique(["run", "feature"], keep="first")
        .select("run", "feature", ion="true_ion")
    )
    return features.join(nearest, on=["run", "feature"], how="left", maintain_order="left")


def _beside_truth(found: pl.DataFrame, truth: pl.DataFrame, mz: str, ppm: float) -> pl.DataFrame:
    """Each row beside every true one of its m/z, whose columns begin with `true_`."""
    truth, wanted = truth.sort(mz), found[mz].to_numpy()
    own, near = pairs_within(wanted, wanted * ppm * 1e-6, truth[mz].to_numpy())
    return found[own].hstack(truth[near].select(pl.all().name.prefix("true_")))


def _median_size(errors: np.ndarray) -> float:
    return float(np.median(abs(errors))) if len(errors) else np.nan
