"""The numbers of a matrix: whether they are logarithms, and which of them are no measurements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.errors import InputError

_BASES = {"log2": 2.0, "log10": 10.0, "ln": np.e}
_LARGEST_LOG2, _USUAL_LOG2 = 64.0, 48.0
_LARGEST_LINEAR = 1e30  # Sums of these still fit in 32 bits.
_CELLS_TO_JUDGE = 200_000
_RARE = 0.01
_CLEAR_STEP = 1.5
_SURELY_LINEAR = 1000.0
_GAP_ABOVE_ZERO_LOG2 = 3.0

_FEWEST_DISTINCT = 10
_EDGE = 4  # distinct values at either end of a column
_FILLER_GAP_LOG2, _STRAY_GAP_LOG2 = np.log2(10.0), np.log2(1e4)
_FEWEST_FILLED = 3
_PILE = 5  # cells, and times as many as the next values have


@dataclass(frozen=True, eq=False)
class Cells:
    source: str | PathLike[str]
    values: Floats | Floats32
    headings: Sequence[str]
    row_name: Callable[[int], str]

    def place(self, row: int, column: int) -> str:
        return f"row '{self.row_name(row)}', column '{self.headings[column]}'"


def make_linear(cells: Cells, scale: str | None, ratios: bool) -> list[str]:
    """Make the values linear where they are, with NaN for the missing, and return warnings."""
    if scale not in (None, "linear", *_BASES):
        raise InputError("scale", f"'{scale}' is not known", f"Use linear, {', '.join(_BASES)}")
    in_log2 = float(np.log2(_BASES[scale])) if scale in _BASES else None
    warnings = _drop_infinite(cells)
    if not any(np.nan_to_num(column).any() for column in cells.values.T):
        raise InputError(cells.source, "the design's columns hold no values", "Check the file")
    if scale is None:
        _refuse_logs(cells, ratios)
    if in_log2 is None:
        warnings += _drop_negative(cells.values)
    elif not ratios:
        warnings += _drop_zero_logs(cells.values, in_log2)
    for sign in (1, -1):
        warnings += _judge_end(cells, sign, in_log2, ratios)
    _refuse_impossible(cells, scale, in_log2)
    if in_log2 is not None:
        for column in cells.values.T:
            column[:] = np.exp2(column * in_log2)
    return warnings


def _drop_infinite(cells: Cells) -> list[str]:
    """Minus infinity is the logarithm of 0, and so plainly missing."""
    found = [np.flatnonzero(column == np.inf) for column in cells.values.T]
    for column in cells.values.T:
        column[np.isinf(column)] = np.nan
    if not any(map(len, found)):
        return []
    return [
        f"Infinite values are taken as missing: {_where(cells, found)}. They often come from "
        "dividing by 0; check how the table was made."
    ]


def _drop_negative(values: Floats | Floats32) -> list[str]:
    negative = sum(int((column < 0).sum()) for column in values.T)
    for column in values.T:
        column[column <= 0] = np.nan
    if not negative:
        return []
    return [
        f"{negative:,} negative values are taken as missing. If the table holds logarithms, give "
        "--scale."
    ]


def _drop_zero_logs(values: Floats | Floats32, in_log2: float) -> list[str]:
    """A logarithm of 0 among ones near 20 stands for a value that is missing."""
    others = (column[np.isfinite(column) & (column != 0)] for column in values.T)
    lowest = min(float(np.quantile(column, _RARE)) for column in others if len(column))
    if lowest * in_log2 <= _GAP_ABOVE_ZERO_LOG2:
        return []
    zeros = sum(int((column == 0).sum()) for column in values.T)
    for column in values.T:
        column[column == 0] = np.nan
    return [f"{zeros:,} zeros among the logarithms are taken as missing."] if zeros else []


def _refuse_logs(cells: Cells, ratios: bool) -> None:
    part = cells.values[:: 1 + cells.values.size // _CELLS_TO_JUDGE]
    if not np.isfinite(part).any():
        part = cells.values
    # Each value counts once, so that a code such as 999 has no say however many cells it fills.
    columns = [np.unique(column[np.isfinite(column)]) for column in part.T]
    logs = [at for at, one in enumerate(columns) if _has_shape_of_logs(one)]
    large = [at for at, one in enumerate(columns) if _middle(one) > _SURELY_LINEAR]
    if logs and large:
        one, other = (
            f"'{cells.headings[at]}' (about {_middle(columns[at]):.3g})"
            for at in (logs[0], large[0])
        )
        raise InputError(
            cells.source,
            f"the column {one} looks like logarithms, but {other} does not",
            "Put all columns on one scale; or, if they are, give --scale linear",
        )
    distinct = np.unique(np.concatenate(columns))
    if _look_like_logs(distinct, ratios):
        small = distinct[np.abs(distinct) <= _LARGEST_LOG2]
        most = "its values" if len(small) == len(distinct) else "most of its values"
        raise InputError(
            cells.source,
            f"{most} lie between {small[0]:.3g} and {small[-1]:.3g}, and look like logarithms",
            "Give --scale log2, log10 or ln; or, if they are not, --scale linear or --ratios",
        )


def _look_like_logs(distinct: Floats | Floats32, ratios: bool) -> bool:
    small, large = distinct[np.abs(distinct) <= _LARGEST_LOG2], distinct[distinct > _LARGEST_LOG2]
    if len(small) <= len(large):
        return False
    # Linear values run on past the limit, whereas slips among logarithms stand apart.
    few = len(large) <= max(1, _RARE * len(distinct))
    if len(large) and not (few and large[0] > _CLEAR_STEP * small[-1]):
        signed = np.quantile(small, 0.25) < 0 and np.quantile(small, 1 - _RARE) < _USUAL_LOG2
        return bool(signed) or (not ratios and _has_shape_of_logs(distinct))
    if (small < 0).mean() > _RARE:
        return True
    # Shares of a total stay below 1, and counts are whole.
    return not ratios and bool(small[-1] > 1 and (small % 1 > 0).any())


def _has_shape_of_logs(distinct: Floats | Floats32) -> bool:
    """Intensities span decades, so their logarithms lie close together and well above 0."""
    small = distinct[np.abs(distinct) <= _LARGEST_LOG2]
    if len(small) < max(_FEWEST_DISTINCT, len(distinct) / 2) or not (small % 1 > 0).any():
        return False
    lower, upper, top = np.quantile(small, [0.25, 0.75, 1 - _RARE])
    return bool(lower > 1 and upper < 2 * lower and top < _USUAL_LOG2)


def _middle(distinct: Floats | Floats32) -> float:
    return float(distinct[len(distinct) // 2]) if len(distinct) else np.nan


def _judge_end(cells: Cells, sign: int, in_log2: float | None, ratios: bool) -> list[str]:
    """The lowest values (`sign` 1) or the highest: drop those far from all others, tell of piles.

    Each column may have its own filler, as it has once the table was normalised.
    """
    ends, piles, bound, varied = [], [], np.inf, False
    for column in cells.values.T:
        distinct, counts = np.unique(sign * column[np.isfinite(column)], return_counts=True)
        ends.append(distinct[:_EDGE])
        bound = min(bound, distinct[_EDGE - 1]) if len(distinct) >= _EDGE else bound
        varied |= len(distinct) >= _EDGE
        piled = len(distinct) >= _FEWEST_DISTINCT and counts[0] >= _PILE * counts[1:_EDGE].max()
        piles.append(distinct[0] if piled and counts[0] >= _RARE * counts.sum() else np.nan)
    if not varied:
        return []
    edge = np.unique(np.concatenate(ends)).astype(np.float64)
    edge = edge[edge <= bound]
    with np.errstate(over="ignore"):
        gaps = np.abs(np.diff(np.log2(sign * edge)) if in_log2 is None else np.diff(edge) * in_log2)
    side = "below" if sign > 0 else "above"
    for at in np.flatnonzero(gaps >= _FILLER_GAP_LOG2)[::-1]:
        found = [np.flatnonzero(sign * column <= edge[at]) for column in cells.values.T]
        rows, count = np.unique(np.concatenate(found)), sum(map(len, found))
        # A cap on ratios stands for a real, great change. A whole row may truly lie far off.
        filler = not ratios and len(rows) >= _FEWEST_FILLED and count >= _FEWEST_FILLED * (at + 1)
        beside_others = (sign * cells.values[rows] > edge[at]).any(axis=1).all()
        if filler or (gaps[at] >= _STRAY_GAP_LOG2 and beside_others):
            for column, own in zip(cells.values.T, found, strict=True):
                column[own] = np.nan
            return [
                f"{_named(sign * edge[: at + 1])} far {side} all others (the next is "
                f"{sign * edge[at + 1]:.4g}), and taken as missing: {_where(cells, found)}. As a "
                "measurement it would give false fold changes. Empty such cells, or correct them."
            ]
    found = [
        np.flatnonzero(sign * one == at) for one, at in zip(cells.values.T, piles, strict=True)
    ]
    if not any(map(len, found)):
        return []
    repeated = sign * np.unique([value for value in piles if np.isfinite(value)])
    return [
        f"{_named(repeated)} repeated, with nothing {side} in the column: {_where(cells, found)}. "
        "This looks like a limit or a filler, but is used as measured, so the fold changes and "
        "q-values of those rows are unreliable. If it stands for a missing value, empty the cells."
    ]


def _named(values: Floats) -> str:
    if len(values) == 1:
        return f"The value {values[0]:.6g} is"
    return f"Values from {values.min():.4g} to {values.max():.4g} are"


def _where(cells: Cells, rows_by_column: list[Ints]) -> str:
    count = sum(map(len, rows_by_column))
    first = min((int(rows[0]), column) for column, rows in enumerate(rows_by_column) if len(rows))
    return cells.place(*first) if count == 1 else f"{count:,} cells, as in {cells.place(*first)}"


def _refuse_impossible(cells: Cells, scale: str | None, in_log2: float | None) -> None:
    if in_log2 is None:
        low, high, kind = 1 / _LARGEST_LINEAR, _LARGEST_LINEAR, "measured"
    else:
        low, high, kind = -_LARGEST_LOG2 / in_log2, _LARGEST_LOG2 / in_log2, str(scale)
    found = [np.flatnonzero((column < low) | (column > high)) for column in cells.values.T]
    if not (count := sum(map(len, found))):
        return
    beyond = np.concatenate([one[at] for one, at in zip(cells.values.T, found, strict=True)])
    remedy = "Correct or empty such cells"
    if in_log2 is not None:
        most = count > np.isfinite(cells.values).sum() / 2
        remedy = "Give --scale linear, or the right base" if most else f"{remedy}; check --scale"
    raise InputError(
        cells.source,
        f"its values reach {beyond[np.abs(beyond).argmax()]:.3g}, which cannot be a {kind} "
        f"intensity ({_where(cells, found)})",
        remedy,
    )
