"""From runs to samples: repeated injections are averaged, and fractions summed."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Floats32

# Rows by columns, on the linear scale. Whatever is not a positive number is missing.
Matrix = Floats | Floats32

CELLS_PER_BLOCK = 2_000_000
_ROWS_TO_LEVEL = 20


def sample_names(design: pl.DataFrame) -> list[str]:
    """The columns of every matrix of samples, in their order."""
    return design["sample"].unique(maintain_order=True).to_list()


def with_samples(leading: pl.DataFrame, samples: Sequence[str], values: Matrix) -> pl.DataFrame:
    """A sample that has the name of a leading column gives way."""
    names = [f"{name} (sample)" if name in leading.columns else name for name in samples]
    columns = zip(names, values.T, strict=True)
    return leading.hstack([pl.Series(*column, nan_to_null=True) for column in columns])


def log2_of(values: Matrix) -> Floats:
    """A new array, NaN where a value is missing."""
    logs = np.full(values.shape, np.nan)
    return np.log2(values, out=logs, where=is_present(values), dtype=np.float64)


def is_present(values: Matrix) -> np.ndarray:
    return np.asarray((values > 0) & (values < np.inf))


def row_blocks(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Slices that keep working arrays small. There is always one."""
    step = max(CELLS_PER_BLOCK // max(cells_per_row, 1), 1)
    return (slice(first, first + step) for first in range(0, max(rows, 1), step))


def row_means(logs: Floats) -> Floats:
    """NaN for an empty row, without a warning."""
    counts = np.isfinite(logs).sum(axis=1)
    return np.asarray(np.nansum(logs, axis=1) / np.where(counts, counts, np.nan))


def combine_runs(
    values: Matrix, runs: Sequence[str], design: pl.DataFrame, *, ratios: bool = False
) -> Matrix:
    """One column per sample, from one per run; `values` itself if the two are the same.

    Repeated injections give their geometric mean, and fractions their sum (for `ratios`, their
    geometric mean). A sample none of whose runs is among `runs` gets an empty column.
    """
    samples = sample_names(design)
    if list(runs) == design["run"].to_list() and len(runs) == len(samples):
        return values
    column_of = {run: column for column, run in enumerate(runs)}
    members: dict[str, dict[int | None, list[int]]] = {sample: {} for sample in samples}
    for run, sample, fraction in design.select("run", "sample", "fraction").iter_rows():
        if run in column_of:
            members[sample].setdefault(fraction, []).append(column_of[run])
    combined = np.full((len(values), len(samples)), np.nan, dtype=values.dtype, order="F")
    for column, fractions in enumerate(members.values()):
        if not fractions:
            continue
        parts = np.column_stack([_average(values[:, at]) for at in fractions.values()])
        total = np.exp2(row_means(log2_of(parts))) if ratios else np.nansum(parts, axis=1)
        combined[:, column] = np.where(total > 0, total, np.nan)
    return combined  # type: ignore[return-value]


def levels(logs: Floats) -> Floats:
    """How far each of several repeats lies above their mean, in log2.

    Taking this off keeps a row that one repeat lacks from moving with the amount injected.
    """
    filled = np.isfinite(logs).any(axis=0)
    shared = logs[np.isfinite(logs[:, filled]).all(axis=1)][:, filled]
    offsets = np.zeros(logs.shape[1])
    if len(shared) >= _ROWS_TO_LEVEL and filled.any():
        offsets[filled] = np.median(shared - shared.mean(axis=1, keepdims=True), axis=0)
        offsets[filled] -= offsets[filled].mean()
    return offsets


def _average(repeats: Matrix) -> Floats:
    if repeats.shape[1] == 1:
        return np.where(is_present(repeats[:, 0]), repeats[:, 0], np.nan).astype(np.float64)
    logs = log2_of(repeats)
    return np.exp2(row_means(logs - levels(logs)))
