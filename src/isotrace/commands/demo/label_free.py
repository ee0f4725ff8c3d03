"""A simulated experiment, written as real files, and its analysis held against the truth."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.formats.paths import prepare_folder
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.results import MANIFEST, read_manifest
from isotrace.simulate.lcms.experiment import Experiment
from isotrace.simulate.lcms.settings import LcmsSimulation

DEMO = LcmsSimulation(fold_change=2.0)
MATCH_PPM = 20.0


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


def prepare_demo(folder: Path) -> Path:
    """The subfolder for the simulated files. Real results are never replaced by a demo's."""
    inputs = folder / "simulated"
    if (folder / MANIFEST).exists() and not _comes_from(folder, inputs):
        raise InputError(
            folder, "it holds the results of another analysis", "Give the demo a folder of its own"
        )
    prepare_folder(inputs)
    return inputs


def _comes_from(folder: Path, inputs: Path) -> bool:
    try:
        runs = read_manifest(folder)["runs"].values()
        return inputs.is_dir() and all(Path(run["path"]).parent.name == inputs.name for run in runs)
    except KeyError:
        return False


def write_experiment(experiment: Experiment, folder: str | PathLike[str]) -> list[Path]:
    """Write one mzML file per run, `truth.tsv`, `background.tsv` and `design.tsv`."""
    folder = Path(folder)
    prepare_folder(folder)
    paths = [folder / f"{run.name}.mzML" for run in experiment.runs]
    for run, path in zip(experiment.runs, paths, strict=True):
        write_mzml(run, path, profile=bool(run.declared_profile))
    write_table(experiment.truth, folder / "truth.tsv")
    write_table(experiment.background, folder / "background.tsv")
    write_table(experiment.design, folder / "design.tsv")
    return paths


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


def check_against_truth(features: pl.DataFrame, truth: pl.DataFrame) -> TruthCheck:
    """An ion is found if a feature of its run, charge and m/z spans its apex."""
    ions = truth.filter("detectable").with_row_index("row")
    pairs = _lying_on(ions, features).sort("row", (pl.col("mz_right") - pl.col("mz")).abs())
    pairs = pairs.unique("row", keep="first")
    errors = abs((pairs["intensity_right"] / pairs["intensity"]).to_numpy() - 1)
    return TruthCheck(len(ions), len(pairs), float(np.median(errors)) if len(errors) else np.nan)


def _lying_on(ions: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """Each true ion with the features on it, whose columns end in `_right`."""
    return (
        ions.with_columns(bin=pl.concat_list(pl.col("mz") - 0.1, pl.col("mz") + 0.1))
        .explode("bin")
        .with_columns(pl.col("bin").round())
        .join(features.with_columns(bin=pl.col("mz").round()), on=["run", "charge", "bin"])
        .filter(
            (pl.col("mz_right") / pl.col("mz") - 1).abs() < MATCH_PPM * 1e-6,
            pl.col("rt_s").is_between("rt_start_s_right", "rt_end_s_right"),
        )
    )
