"""The tables that go with a fraction series: its standards, its order and its optical density."""

import re
from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple

from isotrace.chemistry.masses import PROTON
from isotrace.core.errors import InputError
from isotrace.core.series_settings import HIGHEST_STANDARD_MZ, LOWEST_STANDARD_MZ
from isotrace.formats.typed_table import TypedTable, read_typed_table

MOST_FRACTIONS = 100_000

_TIME_WORDS = ("rt", "time", "retention time")
_WHICH = {
    "run": ("sample", "folder", "run name", "sample name"),
    "spectrum": ("file", "file name", "spectrum name"),
    "well": ("spot", "position"),
    "fraction": ("fraction number", "fraction no", "order"),
}
_ORDER = _WHICH | {
    "primary": ("primary fraction",),
    "rt_s": [f"{word} {unit}" for word in _TIME_WORDS for unit in ("s", "sec", "seconds")],
    "rt_min": [f"{word} {unit}" for word in _TIME_WORDS for unit in ("min", "minutes")],
    "time": _TIME_WORDS,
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
    table = read_typed_table(path, _STANDARDS, list(_STANDARDS), bare="mz")
    if "mz" in table.columns:
        masses = table.numbers("mz")
    elif "neutral_mass" in table.columns:
        masses = [mass + PROTON for mass in table.numbers("neutral_mass")]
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
    table = read_typed_table(path, _ORDER, ["spectrum", "well"], bare="spectrum")
    if "time" in table.columns:
        raise InputError(path, "its times have no unit", "Name the column rt_s or rt_min")
    for heading in table.unread:
        # Passing over a misspelt column would change the order or the times without a word.
        if re.search(r"time|\brt|frac|prim|sample|run", heading, re.IGNORECASE):
            cause = f"the column '{heading}' is not understood"
            remedy = "Name it run, fraction, primary, rt_s or rt_min, or delete it"
            raise InputError(path, cause, remedy)
    nothing = [None] * len(table.lines)
    fraction, primary = (
        table.whole_numbers(name, MOST_FRACTIONS) if name in table.columns else nothing
        for name in ("fraction", "primary")
    )
    times_s: Sequence[float | None] = nothing
    for name, unit_s in (("rt_min", 60), ("rt_s", 1)):
        if name in table.columns:
            times_s = [time * unit_s for time in table.numbers(name)]
    names = table.columns.get("spectrum") or table.columns["well"]
    return [
        ListedFraction(table.lines[row], names[row], fraction[row], primary[row], times_s[row])
        for row in _rows_of(table, run)
    ]


def read_densities(path: str | PathLike[str], run: str) -> Densities:
    """The optical density of each fraction of one sample."""
    table = read_typed_table(path, _DENSITY, ["od"])
    by = next((name for name in ("spectrum", "fraction", "well") if name in table.columns), None)
    if by is None:
        cause = "it does not say which fraction has which density"
        raise InputError(path, cause, "Add a column fraction, spectrum or well")
    keys = table.whole_numbers(by, MOST_FRACTIONS) if by == "fraction" else table.texts(by)
    densities, values = table.numbers("od"), {}
    for row in _rows_of(table, run):
        if densities[row] <= 0:
            cause = f"the density is {densities[row]:g}, which would erase that fraction's peptides"
            raise table.fault(row, cause, "Give every fraction a density above zero")
        if str(keys[row]) in values:
            remedy = "List each once, with a column run if there are several samples"
            raise table.fault(row, f"{by} {keys[row]} is listed again", remedy)
        values[str(keys[row])] = densities[row]
    return Densities(by if by == "fraction" else "spectrum", values)


def _rows_of(table: TypedTable, run: str) -> list[int]:
    if "run" not in table.columns:
        return list(range(len(table.lines)))
    runs = table.texts("run")
    if run not in runs:
        runs, run = [name.casefold() for name in runs], run.casefold()
    if run not in runs:
        cause = f"it has no rows for '{run}'"
        raise InputError(table.path, cause, "Write each sample's folder name in the column run")
    return [row for row, name in enumerate(runs) if name == run]
