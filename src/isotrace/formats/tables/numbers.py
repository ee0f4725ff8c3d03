"""Numbers as people write them, with either decimal mark and with grouped thousands."""

from collections.abc import Callable
from functools import cache

import polars as pl

NO_TEXT = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL", "#NV")
"""What programs write for an empty cell of any kind. `none` may well be a condition."""
NO_NUMBER = frozenset(word.casefold() for word in NO_TEXT) | {
    "none", "missing", "filtered", "n.a.", "nd", "n.d.", "n/d", "-", "--", "---", "\u2013",
    "\u2014", ".", "?", "-nan", "#num!", "#div/0!", "#zahl!", "#n/d", "n. def.", "neun", "非数字",
}  # fmt: skip
"""The same among numbers, in small letters, with what spreadsheets and MaxQuant write abroad."""

_SIGNS = {"\u2212": "-", "\u221e": "inf", "\u2019": "'"}
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?$"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_ROWS_TO_JUDGE = 1000
_OTHER = {".": ",", ",": "."}


class NumberError(Exception):
    """Takes the row, what is wrong with its cell, and the remedy."""


def read_numbers(cells: pl.Series, marks: Callable[[], dict[str, int]], abroad: bool) -> pl.Series:
    """Float64 without NaN. One decimal mark holds for the column.

    Where its own cells do not tell which, the `marks` of the table do. `abroad` says that a point
    may group thousands, as in the countries that separate cells with semicolons.
    """
    head = cells.head(_ROWS_TO_JUDGE)
    mark = "," if head.str.contains(",", literal=True).any() else "."
    marked = _holding(head, mark)
    marked = marked if len(marked) else _holding(cells, mark)
    if len(marked) and marked.str.contains(_EITHER_WAY).all():
        sure = mark == "." and not abroad and "," not in marks()
    else:
        sure = mark == "." or not cells.str.contains(".", literal=True).any()
    if sure:
        pointed = cells if mark == "." else cells.str.replace(",", ".", literal=True)
        values = pointed.cast(pl.Float64, strict=False)
        if values.null_count() == cells.null_count():
            return values.fill_nan(None)
        failed = cells.filter(values.is_null()).drop_nulls().unique()
        if failed.str.to_lowercase().is_in(NO_NUMBER).all():
            return values.fill_nan(None)
    return _written_otherwise(cells, marks, abroad)


def _holding(cells: pl.Series, mark: str) -> pl.Series:
    """Words like `n.d.` say nothing of the decimal mark."""
    cells = cells.filter(cells.str.contains(mark, literal=True))
    return cells.filter(cells.str.contains(r"\d"))


def decimal_marks(cells: pl.DataFrame) -> Callable[[], dict[str, int]]:
    """On demand, the marks that some column proves, each with the most decimals seen after it."""

    @cache
    def marks() -> dict[str, int]:
        seen: dict[str, int] = {}
        for column in cells.head(_ROWS_TO_JUDGE).get_columns():
            if not column.alias("").str.contains(r"^[-+\d .,]*\d[.,]\d+(?:[eE].*)?$").any():
                continue
            column = _tidied(column.alias(""))
            fitting = [m for m in ".," if _with_mark(column, m).count() == column.count()]
            if len(fitting) == 1:
                digits = column.str.extract(rf"[{fitting[0]}](\d+)").str.len_chars().drop_nulls()
                if len(digits):
                    seen[fitting[0]] = max(seen.get(fitting[0], 0), *digits)
        return seen

    return marks


def _written_otherwise(
    cells: pl.Series, marks: Callable[[], dict[str, int]], abroad: bool
) -> pl.Series:
    cells = _tidied(cells)
    point, comma = _with_mark(cells, "."), _with_mark(cells, ",")
    no_point, no_comma = (one.is_null() & cells.is_not_null() for one in (point, comma))
    if (no_point & no_comma).any():
        row = (no_point & no_comma).arg_true()[0]
        raise NumberError(row, "is not a number", "Write it like 1046.54, without a unit")
    if no_point.any() and no_comma.any():
        cause = "has a decimal comma, but other lines have a point"
        raise NumberError(no_point.arg_true()[0], cause, "Use one decimal mark throughout")
    if no_point.any() or no_comma.any():
        return (comma if no_point.any() else point).fill_nan(None)
    differing = (point != comma).arg_true()
    if not len(differing):
        return point.fill_nan(None)
    written = set(cells.gather(differing).str.extract("([.,])").unique())
    if mark := _settled(written, marks(), abroad):
        return (point if mark == "." else comma).fill_nan(None)
    row = differing[0]
    remedy = "Write it with four decimals and no thousands mark"
    raise NumberError(row, f"may be {point[row]:g} or {comma[row]:g}", remedy)


def _settled(written: set[str], proven: dict[str, int], abroad: bool) -> str | None:
    """The decimal mark of a column like `1,046`, if the other columns settle it."""
    if written == {"."} and not abroad and ("." in proven or not proven):
        return "."
    if len(proven) != 1 or len(written) != 1:
        return None
    ((mark, decimals),) = proven.items()
    # Names like 1.2 and lists like 1,2 are too little to make a number a thousand times larger.
    groups = decimals > 1 and (mark == "." or abroad)
    return mark if mark in written or groups else None


def _tidied(cells: pl.Series) -> pl.Series:
    cells = cells.str.normalize("NFKC").str.replace_many(_SIGNS).str.strip_chars("'")
    if cells.str.contains(r"\d[ ']\d").any():
        grouped = cells.str.contains(_GROUPED.format(" '", ".,"))
        cells = cells.str.replace_all("[ ']", "").zip_with(grouped.fill_null(False), cells)
    return _emptied(cells, cells.str.to_lowercase().is_in(NO_NUMBER))


def _with_mark(cells: pl.Series, mark: str) -> pl.Series:
    """The values if this is the decimal mark; null for a cell that rules it out."""
    other = _OTHER[mark]
    wrong = cells.str.contains(other, literal=True)
    if wrong.any():
        wrong &= ~cells.str.contains(_GROUPED.format(other, mark))
        cells = _emptied(cells, wrong).str.replace_all(other, "", literal=True)
    return cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _emptied(cells: pl.Series, where: pl.Series) -> pl.Series:
    return cells.set(where.fill_null(False), None)
