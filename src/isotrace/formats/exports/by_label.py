"""A labelled experiment as mzTab sees it, with each label of each run as an assay of its own."""

from dataclasses import replace

import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.formats.exports.experiment import MARKS, Experiment

_ION = ["id", "charge", "labels", "channel"]


def split_by_label(experiment: Experiment, pair_ratios: pl.DataFrame, label: Label) -> Experiment:
    """Ions are the pairs that were linked across runs, and the design gains the column `label`.

    Where a run has an ion twice, the stronger pair stands for it. Proteins are left out, as they
    have ratios and no amount for each label.
    """
    strength = pl.sum_horizontal(f"intensity_{name}" for name in label.channels)
    pairs = pair_ratios.sort(strength, descending=True, maintain_order=True)
    pairs = pairs.unique([*_ION, "run"], keep="first", maintain_order=True)
    pairs = pairs.sort(_ION, maintain_order=True).with_columns(ion=pl.struct(_ION).rle_id() + 1)
    pairs = pairs.cast({"ion": pl.Int64})
    ions = pairs.group_by("ion", maintain_order=True).agg(
        pl.col("peptide", "protein", "charge").first(),
        mz=pl.col("mz_light").median(),
        rt_s=pl.col("rt_s").median(),
    )
    cells = pl.concat(
        pairs.select(
            *("ion", "peptide", "charge", "channel", "rt_s", "rt_start_s", "rt_end_s", *MARKS),
            run=pl.col("run") + f" {name}",
            feature=f"feature_{name}",
            mz=f"mz_{name}",
            intensity=f"intensity_{name}",
        ).with_columns(extracted=pl.col("feature").is_null())
        for name in label.channels
    )
    labels = pl.DataFrame({"label": label.channels})
    design = experiment.design.join(labels, how="cross", maintain_order="left_right")
    files = [experiment.runs[run] for run in design["run"]]
    design = design.with_columns(pl.col("run", "sample", "condition") + " " + pl.col("label"))
    return replace(
        experiment,
        runs=dict(zip(design["run"], files, strict=True)),
        quantities=cells.filter(pl.col("intensity") > 0),
        ions=ions,
        design=design,
        pairs=None,
        proteins=None,
        identifications=None,
    )
