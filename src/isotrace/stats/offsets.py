"""The level of each sample, judged from the rows that do not change.

A median is pulled aside when many rows change in one direction. So it is only the start: from
there the levels climb to the densest cluster of the steadier rows.
"""

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.spread import MAD_TO_SIGMA
from isotrace.stats.samples import CELLS_PER_BLOCK, AnyMatrix, count_values, log2_of, present_cells

_MOST_ROUNDS = 100
_SETTLED_LOG2 = 1e-4
_FEWEST_PER_SAMPLE = 2000
_ROWS_FOR_A_CLUSTER = 50
_STEADY_SHARE = 0.5
_BIWEIGHT_SIGMAS = 3.0


def sample_offsets(values: AnyMatrix, *, robust: bool) -> tuple[Floats, Ints]:
    """Each column's log2 level (NaN if it shares no row), and the number of values behind it."""
    rows, logs = _shared_values(values)
    used = np.array([len(at) for at in rows], dtype=np.int64)
    offsets = np.zeros(len(rows))
    if used.any():
        row, value = np.concatenate(rows), np.concatenate(logs)
        row = np.unique(row, return_inverse=True)[1]
        offsets = _settle(row, value, used, offsets, robust=False)
        if robust and row.max() >= _ROWS_FOR_A_CLUSTER:
            offsets = _settle(row, value, used, offsets, robust=True)
    return np.where(used > 0, offsets, np.nan), used


def ratio_offset(logs: Floats, robust: bool) -> float:
    """The typical log2 ratio of one sample."""
    logs = logs[np.isfinite(logs)]
    if not len(logs):
        return np.nan
    centre = float(np.median(logs))
    for _ in range(_MOST_ROUNDS if robust and len(logs) >= _ROWS_FOR_A_CLUSTER else 0):
        centre += (step := _towards_cluster(logs - centre))
        if abs(step) < _SETTLED_LOG2:
            break
    return centre


def _shared_values(values: AnyMatrix) -> tuple[list[Ints], list[Floats]]:
    """Of each column, the rows that most others have too: the detection limit biases the rest."""
    columns = range(values.shape[1])
    counts = count_values(values, columns)
    # Ties are shuffled, since the rows may be sorted by something that matters.
    rank = np.argsort(np.lexsort((np.random.default_rng(0).permutation(len(values)), -counts)))
    most = max(CELLS_PER_BLOCK // 4 // len(columns), _FEWEST_PER_SAMPLE)
    rows, logs = [], []
    for column in columns:
        own, cells = present_cells(values, column)
        best = np.argsort(rank[own])[:most]
        rows.append(own[best])
        logs.append(log2_of(cells[best]))
    shared = np.bincount(np.concatenate(rows), minlength=len(values)) > 1
    kept = [(at[shared[at]], own[shared[at]]) for at, own in zip(rows, logs, strict=True)]
    return [at for at, _ in kept], [own for _, own in kept]


def _settle(row: Ints, value: Floats, used: Ints, offsets: Floats, *, robust: bool) -> Floats:
    """Alternate between the rows' levels and the columns'. Values come column after column."""
    counts, borders = np.bincount(row), np.cumsum(used)[:-1]
    for _ in range(_MOST_ROUNDS):
        residuals = value - np.repeat(offsets, used)
        residuals -= (np.bincount(row, residuals) / counts)[row]
        columns = np.split(residuals, borders)
        if robust:
            variances = np.bincount(row, residuals**2) / (counts - 1)
            steady = np.split((variances <= np.quantile(variances, _STEADY_SHARE))[row], borders)
            columns = [
                column[keep] if keep.sum() >= _ROWS_FOR_A_CLUSTER / 2 else column
                for column, keep in zip(columns, steady, strict=True)
            ]
        centre = _towards_cluster if robust else np.median
        steps = np.array([centre(column) if len(column) else 0.0 for column in columns])
        steps[used > 0] -= steps[used > 0].mean()
        offsets = offsets + steps
        if np.abs(steps).max() < _SETTLED_LOG2:
            break
    return offsets


def _towards_cluster(residuals: Floats) -> float:
    """One step of Tukey's biweight."""
    reach = _BIWEIGHT_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(residuals))
    if reach == 0:
        return 0.0
    weights = np.maximum(1 - (residuals / reach) ** 2, 0) ** 2
    return float((weights * residuals).sum() / weights.sum())
