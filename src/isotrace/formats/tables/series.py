"""The tables that go with a fraction series: its standards, its order and its optical density."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import NamedTuple

from isotrace.chemistry.masses import PROTON
from isotrace.core.errors import InputError
from isotrace.core.settings import HIGHEST_STANDARD_MZ, LOWEST_STANDARD_MZ
from isotrace.formats.tables.header import TIME_WORDS, heading_key, timed_headings
from isotrace.formats.tables.reader import Table, read_table

MOST_FRACTIONS = 100_000

_QUOTED_NAME = r"^'([^']*)'?$"  # as typed to keep a spreadsheet from making a number of it
_WHICH = {
    "run": ("sample", "folder", "run name", "sample name"),
    "spectrum": ("file", "file name", "spectrum name"),
    "well": ("spot", "position"),
    "fraction": ("fraction number", "fraction no", "order"),
}
_ORDER = _WHICH | {
    "primary": ("primary fraction",),
    "rt_s": (*timed_headings(TIME_WORDS), *TIME_WORDS),
}
_DENSITY = _WHICH | {
    "od": (
        "optical density",
        "absorbance",
        "weight",
        *(f"{word}{nm}" for word in ("od", "a") for nm in (205, 210, 214, 215, 220, 280)),
    )
}
_STANDARDS = {
    "mz": ("MH+", "[M+H]+ m/z", "monoisotopic m/z"),
    "neutral_mass": (),
    "mass": ("monoisotopic mass", "mass Da", "MW", "M"),
}


class ListedFraction(NamedTuple):
    """A row of an order table."""

    line: int
    spectrum: str
    """A spectrum's name or well; empty for a fraction that has none."""
    fraction: int | None
    primary: int | None
    rt_s: float | None


class Densities(NamedTuple):
    by: str
    """`fraction`, or `spectrum` for names and wells."""
    values: dict[str, float]


def read_standards(path: str | PathLike[str]) -> tuple[float, ...]:
    """The m/z of each singly protonated standard. A bare list of numbers is one of m/z."""
    table, has = _read(path, _STANDARDS, list(_STANDARDS), bare="mz")
    if "mz" in has:
        masses = table.numbers(has["mz"], required=True).to_list()
    elif "neutral_mass" in has:
        masses = [mass + PROTON for mass in table.numbers(has["neutral_mass"], required=True)]
    else:
        # Calibration would pass a wrong guess on to every result.
        raise InputError(
            path,
            "its masses may be those of neutral peptides or of [M+H]+ ions, 1 Da apart",
            "Name the column mz or neutral_mass",
        )
    for row, mz in enumerate(masses):
        if not LOWEST_STANDARD_MZ <= mz <= HIGHEST_STANDARD_MZ:
            raise table.fault(row, f"{mz:g} is no peptide's m/z", "Write it like 1046.5418")
    return tuple(sorted(set(masses)))


def read_order(path: str | PathLike[str], run: str) -> list[ListedFraction]:
    """The rows for one sample, as listed. A bare list is one of names."""
    table, has = _read(path, _ORDER, ["spectrum", "well"], bare="spectrum")
    for heading in sorted({*table.headings} - {*has.values()}):
        # Passing over a misspelt column would change the order or the times without a word.
        if re.search(r"time|\brt|frac|prim|sample|run", heading, re.IGNORECASE):
            cause = f"the column '{heading}' is not understood"
            remedy = "Name it run, fraction, primary, rt_s or rt_min, or delete it"
            raise InputError(path, cause, remedy)
    nothing = [None] * len(table.cells)
    fraction, primary = (
        _fractions(table, has[name]) if name in has else nothing for name in ("fraction", "primary")
    )
    times_s = table.seconds(required=True)
    names = _names(table, has.get("spectrum") or has["well"], required=False)
    return [
        ListedFraction(
            table.line(row),
            names[row],
            fraction[row],
            primary[row],
            None if times_s is None else times_s[row],
        )
        for row in _rows_of(table, has.get("run"), run)
    ]


def read_densities(path: str | PathLike[str], run: str) -> Densities:
    """The optical density of each fraction of one sample."""
    table, has = _read(path, _DENSITY, ["od"])
    by = next((name for name in ("spectrum", "fraction", "well") if name in has), None)
    if by is None:
        cause = "it does not say which fraction has which density"
        raise InputError(path, cause, "Add a column fraction, spectrum or well")
    keys = _fractions(table, has[by]) if by == "fraction" else _names(table, has[by])
    densities, values = table.numbers(has["od"], required=True), {}
    for row in _rows_of(table, has.get("run"), run):
        if densities[row] <= 0:
            cause = f"the density is {densities[row]:g}, which would erase that fraction's peptides"
            raise table.fault(row, cause, "Give every fraction a density above zero")
        if str(keys[row]) in values:
            remedy = "List each once, with a column run if there are several samples"
            raise table.fault(row, f"{by} {keys[row]} is listed again", remedy)
        values[str(keys[row])] = densities[row]
    return Densities(by if by == "fraction" else "spectrum", values)


def _read(
    path: str | PathLike[str],
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
    bare: str | None = None,
) -> tuple[Table, dict[str, str]]:
    """The table, and the heading of each of these columns that it has."""
    known = {heading_key(one): name for name, others in columns.items() for one in (name, *others)}
    table = read_table(path, list(known), bare=bare)
    has: dict[str, str] = {}
    for heading in table.headings:
        if (name := known.get(heading_key(heading))) and has.setdefault(name, heading) != heading:
            raise InputError(path, f"two columns both give {name}", "Delete or rename one")
    if not has.keys() & required:
        cause = f"no line has the heading {' or '.join(required)}"
        raise InputError(path, cause, "Put the names of the columns on the first line")
    if table.origin.separator == "," and table.headings[-1] in table.origin.unnamed:
        last = table.texts(table.headings[-1])
        for row in last.str.contains(r"^\d+$").arg_true():
            cause = f"'{last[row]}' has no heading, and may be what follows a decimal comma"
            raise table.fault(row, cause, "Give its column a heading, or use a decimal point")
    if table.cells.is_empty():
        raise InputError(path, "it has headings but no rows", "Fill it in")
    return table, has


def _names(table: Table, heading: str, required: bool = True) -> list[str]:
    names = table.texts(heading, required=required).alias("name")
    return names.str.replace(_QUOTED_NAME, "$1").fill_null("").to_list()


def _fractions(table: Table, heading: str) -> list[int]:
    values = table.numbers(heading, required=True).to_list()
    for row, value in enumerate(values):
        if value % 1 or not 1 <= value <= MOST_FRACTIONS:
            remedy = f"Use whole numbers from 1 to {MOST_FRACTIONS:,}"
            raise table.fault(row, f"{heading} is '{table.texts(heading)[row]}'", remedy)
    return [int(value) for value in values]


def _rows_of(table: Table, heading: str | None, run: str) -> list[int]:
    if heading is None:
        return list(range(len(table.cells)))
    runs, run = _names(table, heading), unicodedata.normalize("NFC", run)
    if run not in runs:
        runs, run = [name.casefold() for name in runs], run.casefold()
    if run not in runs:
        cause = f"it has no rows for '{run}'"
        raise InputError(table.path, cause, "Write each sample's folder name in the column run")
    return [row for row, name in enumerate(runs) if name == run]
