"""How well replicates agree, in the terms of Valkenborg et al. (2009)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Floats
from isotrace.core.tables.statistics import CONDITIONS, CV_QUANTILES, PAIRS, SAMPLES
from isotrace.stats.samples import (
    AnyMatrix,
    Matrix,
    count_values,
    filled_part,
    is_present,
    present_cells,
    row_blocks,
    sample_names,
    take_cells,
)

ALL_SAMPLES = "all samples"
_MOST_FOR_ALL_PAIRS = 8


@dataclass(frozen=True, eq=False)
class Agreement:
    samples: pl.DataFrame
    conditions: pl.DataFrame
    pairs: pl.DataFrame

    @property
    def summary(self) -> dict[str, Any]:
        return {"samples": self.samples.to_dicts(), "conditions": self.conditions.to_dicts()}


def agreement(values: AnyMatrix, design: pl.DataFrame) -> Agreement:
    """Among the samples of each condition, or among all if the design has no conditions.

    `values` has one column per sample, and is normally normalised.
    """
    names = sample_names(design)
    labels = design.unique("sample", keep="first", maintain_order=True)["condition"].to_list()
    samples = []
    for column, (name, label) in enumerate(zip(names, labels, strict=True)):
        present = present_cells(values, column)[1]
        samples.append((name, label, len(present), _dynamic_range_db(present)))
    groups: dict[str, list[int]] = {}
    for column, label in enumerate(labels if any(labels) else [ALL_SAMPLES] * len(names)):
        if label is not None and samples[column][2]:
            groups.setdefault(label, []).append(column)
    conditions = [(label, *_group(values, columns)) for label, columns in groups.items()]
    pairs = [
        (label, names[first], names[second], *_pair(*filled_part(values, [first, second])[1].T))
        for label, columns in groups.items()
        for first, second in _pairs_of(columns)
    ]
    return Agreement(
        pl.DataFrame(samples, schema=SAMPLES, orient="row"),
        pl.DataFrame(conditions, schema=CONDITIONS, orient="row"),
        pl.DataFrame(pairs, schema=PAIRS, orient="row"),
    )


def ma_values(first: Matrix, second: Matrix) -> tuple[Floats, Floats]:
    """M and A, the difference and the mean of log10 intensity, for the rows in both columns."""
    both = is_present(first) & is_present(second)
    one, other = (np.log10(column[both], dtype=np.float64) for column in (first, second))
    return one - other, (one + other) / 2


def cv_values(replicates: Matrix) -> Floats:
    """The coefficient of variation of each row that is present in all columns."""
    if replicates.shape[1] < 2:
        return np.empty(0)
    complete = replicates[is_present(replicates).all(axis=1)].astype(np.float64)
    return np.asarray(complete.std(axis=1, ddof=1) / complete.mean(axis=1))


def _dynamic_range_db(present: Matrix) -> float | None:
    if not len(present):
        return None
    return 10 * float(np.log10(present.max()) - np.log10(present.min()))


def _group(values: AnyMatrix, columns: list[int]) -> list[float | None]:
    present = count_values(values, columns)
    found = np.bincount(present, minlength=len(columns) + 1)
    complete = np.flatnonzero(present == len(columns))
    blocks = row_blocks(len(complete), len(columns))
    parts = [cv_values(take_cells(values, complete[block], columns)) for block in blocks]
    counts = [len(columns), int(found[1:].sum()), int(found[-1]), int(found[1])]
    if not len(cvs := np.concatenate(parts)):
        return [*counts, *[None] * (1 + len(CV_QUANTILES))]
    return [*counts, float(cvs.mean()), *np.quantile(cvs, list(CV_QUANTILES.values())).tolist()]


def _pairs_of(columns: list[int]) -> Iterator[tuple[int, int]]:
    return combinations(columns, 2) if len(columns) <= _MOST_FOR_ALL_PAIRS else pairwise(columns)


def _pair(first: Matrix, second: Matrix) -> list[float | None]:
    m, a = ma_values(first, second)
    counts = [len(m), *(int(is_present(column).sum()) - len(m) for column in (first, second))]
    if len(m) < 3:
        return [*counts, None, None, None]
    centre = float(np.median(m))
    one, other = (side - side.mean() for side in (a + m / 2, a - m / 2))
    scale = np.sqrt((one**2).sum() * (other**2).sum())
    correlation = float((one * other).sum() / scale) if scale > 0 else None
    return [*counts, centre, MAD_TO_SIGMA * float(np.median(np.abs(m - centre))), correlation]
