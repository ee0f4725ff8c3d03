"""Simulated matrices with known changes, and limma and samr as peers."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.programs import output_of
from isotrace import CompareSettings, compare_matrix, normalise
from isotrace.core.fdr import benjamini_hochberg
from isotrace.formats.design import plain_design

LIMMA_TREND = "limma-trend"
# The second condition against the first, with whatever blocks the design has.
LIMMA = """
suppressMessages(library(limma))
terms <- intersect(c("condition", "batch", "pair"), names(design))
fit <- suppressWarnings(lmFit(y, model.matrix(reformulate(terms), design)))
fit$Amean[is.na(fit$Amean)] <- min(fit$Amean, na.rm = TRUE)
fit <- suppressWarnings(eBayes(fit, trend = %s))
result <- data.frame(t = fit$t[, 2], p = fit$p.value[, 2], effect = fit$coefficients[, 2])
"""


@dataclass(frozen=True)
class Factor:
    """What differs between samples, such as sex or age, and is not in the design."""

    carriers: tuple[int, ...] | None = None  # how many of each condition; None is a continuum
    sd: float = 1.0  # of its effect on a row
    rows: float = 1.0  # the share that it affects
    lean: float = 0.0  # of a continuum: how much higher the second condition lies, on average
    one_sided: bool = False

    def draw(self, rng: np.random.Generator, rows: int, condition: np.ndarray) -> np.ndarray:
        if self.carriers is None:
            scores = (rng.normal(size=len(condition)) + self.lean * (condition == 1)) / 2
        else:
            pairs = zip(np.bincount(condition), self.carriers, strict=True)
            scores = np.concatenate([rng.permutation(size) < count for size, count in pairs])
        effects = rng.normal(0, self.sd, rows) * (rng.random(rows) < self.rows)
        return np.outer(np.abs(effects) if self.one_sided else effects, scores)


@dataclass(frozen=True)
class Case:
    """Log2 intensities whose noise grows towards the detection limit. Sizes are per condition."""

    sizes: tuple[int, ...] = (3, 3)
    changed: float = 0.1
    change: float = 1.0
    one_sided: bool = False
    missing: bool = False
    noise: tuple[float, ...] = (1, 1, 1, 1)  # of each condition
    outliers: float = 0.0
    wild_rows: float = 0.0
    own_variances: bool = False  # each row's variance is drawn anew for each condition
    bad_sample: float = 1.0
    drift: float = 0.0
    batches: bool = False
    paired: bool = False
    hidden: tuple[Factor, ...] = ()
    even_noise: float = 0.0  # if given, that of every row
    lost: float = 0.0  # the share of values that is missing at random
    response: float = 0.0  # how much the size of all changes varies from sample to sample

    def draw(self, rows: int, seed: int) -> tuple[np.ndarray, pl.DataFrame, np.ndarray]:
        """The matrix, its design, and each row's true change in the second condition."""
        rng = np.random.default_rng(seed)
        condition = np.repeat(np.arange(len(self.sizes)), self.sizes)
        within = np.concatenate([np.arange(size) for size in self.sizes])
        level = rng.normal(24, 2, (rows, 1))
        scatter = np.exp(rng.normal(0, 0.35, (rows, len(self.sizes) if self.own_variances else 1)))
        sd = (0.1 + 0.12 * 2 ** ((24 - level) / 3)) * scatter
        sd = np.full_like(sd, self.even_noise) if self.even_noise else sd
        sd = sd * np.where(rng.random((rows, 1)) < self.wild_rows, 5, 1)
        sd = np.broadcast_to(sd, (rows, len(self.sizes)))
        noise = (
            rng.normal(size=(rows, len(condition))) * (sd * self.noise[: sd.shape[1]])[:, condition]
        )
        noise[:, 0] *= self.bad_sample
        noise += (rng.random(noise.shape) < self.outliers) * rng.normal(0, 1.5, noise.shape)
        noise += (self.drift * sd * rng.normal(size=sd.shape))[:, condition]
        signs = 1 if self.one_sided else rng.choice((-1, 1), rows)
        truth = (rng.random(rows) < self.changed) * self.change * signs
        logs = (
            level + noise + truth[:, None] * (condition == 1) + rng.normal(0, 0.2, len(condition))
        )
        design = design_of(["ABCD"[at] for at in condition])
        if self.batches:  # unbalanced, so that ignoring them would mislead
            batch = (within <= condition * np.array(self.sizes)[condition] // 2).astype(int)
            logs += rng.normal(0, 0.7, (rows, 2))[:, batch]
            design = design.with_columns(batch=pl.Series([f"b{at}" for at in batch]))
        if self.paired:
            logs += rng.normal(0, 1, (rows, within.max() + 1))[:, within]
            design = design.with_columns(pair=pl.Series([f"p{at}" for at in within]))
        for factor in self.hidden:
            logs += factor.draw(rng, rows, condition)
        if self.response:
            logs += np.outer(truth, rng.normal(0, self.response, len(condition)) * (condition == 1))
        if self.lost:
            logs[rng.random(logs.shape) < self.lost] = np.nan
        if self.missing:
            lost = (logs + rng.normal(0, 0.7, logs.shape) < 22) | (rng.random(logs.shape) < 0.08)
            logs[lost] = np.nan
        return logs, design, truth


def design_of(conditions: list[str]) -> pl.DataFrame:
    names = [f"s{at}" for at in range(len(conditions))]
    return plain_design(names).with_columns(condition=pl.Series(conditions))


def normalised(logs: np.ndarray, settings: CompareSettings) -> np.ndarray:
    """Linear values."""
    values = np.exp2(logs)
    return values * normalise(values, list(map(str, range(logs.shape[1]))), settings).factors


def ours(logs: np.ndarray, design: pl.DataFrame, **changes: object) -> pl.DataFrame:
    settings = CompareSettings(**changes)
    return compare_matrix(range(len(logs)), normalised(logs, settings), design, settings).table


def in_r(script: str, logs: np.ndarray, design: pl.DataFrame) -> pl.DataFrame:
    """Run a script that finds `y` and `design`, and leaves a data frame in `result`."""
    used = [name for name in ("condition", "batch", "pair") if design[name].count()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logs.ravel(order="F").tofile(folder / "y")
        design.select(used).write_csv(folder / "design")
        (folder / "script.R").write_text(
            f'setwd("{folder.as_posix()}")\n'
            'design <- read.csv("design", stringsAsFactors = TRUE)\n'
            f'y <- matrix(readBin("y", "double", {logs.size}), {len(logs)})\n'
            f'{script}\nwrite.csv(result, "result", row.names = FALSE)\n',
            "utf-8",
        )
        output_of(["Rscript", folder / "script.R"])
        return pl.read_csv(folder / "result", null_values="NA", infer_schema_length=None)


def q_values(method: str, logs: np.ndarray, design: pl.DataFrame) -> np.ndarray:
    """Of B against A. limma gets median normalisation, and ours their default."""
    if method != LIMMA_TREND:
        return ours(logs, design, method=method, contrasts=("B vs A",))["q_value"].to_numpy()
    centred = np.log2(normalised(logs, CompareSettings(normalise="median")))
    return benjamini_hochberg(in_r(LIMMA % "TRUE", centred, design)["p"].to_numpy())
