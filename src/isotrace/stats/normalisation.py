"""One factor per sample, which undoes differences in the amount loaded or mixed.

The robust method judges each sample's level from the rows that do not change. A median is pulled
aside when many rows change in one direction, so it is only the start: from there the levels climb,
by Tukey's biweight, to the densest cluster of the steadier rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Bools, Floats, Ints
from isotrace.core.errors import InputError, some_of
from isotrace.core.settings import CompareSettings
from isotrace.core.tables.statistics import FACTORS
from isotrace.stats.samples import (
    CELLS_PER_BLOCK,
    AnyMatrix,
    Matrix,
    count_values,
    log2_of,
    present_cells,
    take_cells,
)
from isotrace.stats.shifts import Shift, find_shift

_MOST_ROUNDS = 100
_SETTLED_LOG2 = 1e-4
_FEWEST_PER_SAMPLE = 2000
_ROWS_FOR_A_CLUSTER = 50
_STEADY_SHARE = 0.5
_BIWEIGHT_SIGMAS = 3.0

# Below 2, so that a twofold dilution is told whatever the noise.
LARGE_FACTOR = 1.8
_FEW_ROWS = 20
_BULK = (0.05, 0.95)
_ADVICE = "normalise to reference proteins (--reference), or not at all (--normalise none)."


@dataclass(frozen=True, eq=False)
class Normalisation:
    factors: Floats  # by which each column is to be multiplied
    table: pl.DataFrame
    warnings: list[str]


def normalise(
    values: AnyMatrix,
    samples: Sequence[str],
    settings: CompareSettings,
    proteins: pl.Series | None = None,
    *,
    ratios: bool = False,
    design: pl.DataFrame | None = None,
) -> Normalisation:
    """The factors of a matrix, which is left as it is: `values * factors` is normalised.

    `proteins` names each row's proteins, for normalising to references. Intensities keep the
    level of the median sample; `ratios` are centred on 1. With the `design` of the samples, a
    difference between conditions that the factors remove is told.
    """
    method, warnings = settings.normalise, []
    if ratios and method == "tic":
        method = "robust"
        warnings.append("Ratios have no total ion current; they are normalised the robust way.")
    if method == "reference":
        rows = np.flatnonzero(_reference_rows(proteins, settings.reference_proteins, warnings))
        values = take_cells(values, rows, range(len(samples)))

    def columns() -> Iterator[Matrix]:
        return (present_cells(values, column)[1] for column in range(len(samples)))

    used = np.array(list(map(len, columns())), dtype=np.int64)
    offsets = np.zeros(len(samples))
    if method == "tic":
        totals = [column.sum(dtype=np.float64) for column in columns()]
        offsets = log2_of(np.array(totals))
    elif method != "none" and ratios:
        offsets = np.array([_ratio_offset(log2_of(one), method == "robust") for one in columns()])
    elif method != "none" and len(samples) > 1:
        offsets, used = _sample_offsets(values, robust=method == "robust")
    known = np.isfinite(offsets)
    if not ratios and known.any():
        offsets -= np.median(offsets[known])
    factors = np.exp2(-np.where(known, offsets, 0.0))
    if method != "none" and (ratios or len(samples) > 1):
        names = np.array(samples, dtype=object)
        few = known & (used < _FEW_ROWS) & (method != "reference")
        warnings += _too_few_values(list(names[~known]), list(names[few]), method)
        # Reference proteins are chosen so that a difference as a whole stays.
        shift = None
        if design is not None and method != "reference":
            shift = find_shift(dict(zip(names[known], offsets[known], strict=True)), design)
        if shift:
            warnings.append(_removed_shift(shift, ratios))
        else:
            warnings += _large_factors(factors[known], list(names[known]), ratios)
    table = pl.DataFrame([list(samples), factors, used], schema=FACTORS, orient="col")
    return Normalisation(factors, table, warnings)


def _sample_offsets(values: AnyMatrix, *, robust: bool) -> tuple[Floats, Ints]:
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


def _ratio_offset(logs: Floats, robust: bool) -> float:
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


def _reference_rows(
    proteins: pl.Series | None, wanted: Sequence[str], warnings: list[str]
) -> Bools:
    """A reference is a whole name, or a part of one between bars: `sp|P02769|ALBU_BOVIN`."""
    names = pl.Series("name", [] if proteins is None else proteins).cast(pl.String).fill_null("")
    found = {
        name: names.str.contains(
            rf"(?i)(^|[;|])\s*{pl.escape_regex(name.strip())}\s*($|[;|])"
        ).to_numpy()
        for name in wanted
    }
    absent = [name for name, rows in found.items() if not rows.any()]
    if len(absent) == len(found):
        examples = some_of(names.filter(names != "").unique(maintain_order=True).head(3))
        raise InputError(
            "compare.reference_proteins",
            f"no row belongs to {some_of(absent)}",
            f"Use names like {examples}" if examples else "Give identifications with proteins",
        )
    if absent:
        warnings.append(f"No row belongs to the reference {some_of(absent)}; the others are used.")
    return np.asarray(np.any(list(found.values()), axis=0))


def _too_few_values(unknown: list[str], few: list[str], method: str) -> list[str]:
    warnings = []
    if unknown:
        what = "reference value" if method == "reference" else "value"
        warnings.append(
            f"Not normalised, having no {what} to set against the others: {some_of(unknown)}."
        )
    if few:
        warnings.append(
            f"The normalisation of {some_of(few)} rests on fewer than {_FEW_ROWS} values and "
            "presumes that most of them do not change. Consider reference proteins, or none."
        )
    return warnings


def _removed_shift(shift: Shift, ratios: bool) -> str:
    return (
        f"Before normalisation, the {'ratios' if ratios else 'intensities'} of '{shift.higher}' "
        f"were as a whole {shift.fold:.1f} times those of '{shift.lower}'. Normalisation takes "
        f"that for unequal {'mixing' if ratios else 'loading'}, and removes it from every fold "
        f"change. If it is real, as in a dilution series or a pull-down, {_ADVICE}"
    )


def _large_factors(factors: Floats, samples: list[str], ratios: bool) -> list[str]:
    if ratios:
        large = np.abs(np.log(factors)) >= np.log(LARGE_FACTOR)
        if not large.any():
            return []
        worst = np.abs(np.log(factors)).argmax()
        return [
            f"Normalisation moved the typical ratio of {some_of(np.array(samples)[large])} to 1, "
            f"from as far as {1 / factors[worst]:.2g}. If the labels were mixed unequally on "
            f"purpose, {_ADVICE}"
        ]
    if not len(factors):
        return []
    # Among many samples the two extremes lie far apart by chance.
    least, most = np.quantile(factors, _BULK, method="nearest")
    if max(most / least, factors.max(), 1 / factors.min()) < LARGE_FACTOR:
        return []
    high, low = factors.argmax(), factors.argmin()
    return [
        f"Large normalisation factors: '{samples[high]}' is multiplied by {factors[high]:.2g} and "
        f"'{samples[low]}' by {factors[low]:.2g}. If the samples are meant to differ as a whole, "
        f"as in a dilution series or a pull-down, that difference is now gone: {_ADVICE}"
    ]
