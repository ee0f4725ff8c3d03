"""What a design gives a test: its biological replicates, and the conditions to compare.

Biological replicates are what a test counts, not runs or samples.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.errors import InputError, some_of
from isotrace.core.settings import CompareSettings
from isotrace.stats.samples import (
    AnyMatrix,
    filled_part,
    levels,
    log2_of,
    present_cells,
    row_blocks,
    row_means,
    sample_names,
    take_cells,
)

ALL_CONDITIONS = "all conditions"
UNIT_RATIO = "ratio 1"
_BETWEEN = (re.compile(r"[\s_]+(?:vs\.?|versus)[\s_]+", re.IGNORECASE), re.compile(r"\s*[-/:]\s*"))


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each array has one entry per replicate. Samples with no condition belong to none."""

    conditions: list[str]
    names: list[str]
    columns: list[list[int]]  # its samples
    condition: Ints
    batches: Floats  # the share of its runs in each batch
    pair: Ints | None

    def of(self, conditions: tuple[int, ...]) -> Ints:
        return np.flatnonzero(np.isin(self.condition, conditions))


@dataclass(frozen=True)
class Contrast:
    """Two conditions, test then control; or one, against a ratio of 1; or more, for any change."""

    name: str
    conditions: tuple[int, ...]


class ReplicateLogs:
    """A matrix of samples, read piece by piece as log2 values of biological replicates."""

    def __init__(self, values: AnyMatrix, replicates: Replicates) -> None:
        self.rows = len(values)
        self._values, self._columns = values, replicates.columns
        self._levels = {
            unit: levels(log2_of(filled_part(values, columns)[1]))
            for unit, columns in enumerate(replicates.columns)
            if len(columns) > 1
        }

    def take(self, rows: slice | Ints, units: Ints) -> Floats:
        firsts = [self._columns[unit][0] for unit in units]
        others = [column for unit in units for column in self._columns[unit][1:]]
        logs, start = log2_of(take_cells(self._values, rows, firsts + others)), len(units)
        for at, unit in enumerate(units):
            if unit in self._levels:
                stop = start + len(self._columns[unit]) - 1
                repeats = np.ascontiguousarray(logs[:, [at, *range(start, stop)]])
                logs[:, at], start = row_means(repeats - self._levels[unit]), stop
        return np.ascontiguousarray(logs[:, : len(units)])

    def counts(self, units: Ints) -> Ints:
        """In how many of these replicates each row has a value."""
        counts = np.zeros(self.rows, dtype=np.int64)
        for unit in units:
            counts[self._filled(unit)] += 1
        return counts

    def blocks(self, units: Ints, counts: Ints, width: int) -> Iterator[tuple[Ints, Floats]]:
        """The rows whose `counts` are above 1, so few at a time that `width` cells of each fit."""
        rows = np.flatnonzero(counts > 1)
        for block in row_blocks(len(rows), width):
            yield rows[block], self.take(rows[block], units)

    def singles(self, units: Ints, counts: Ints) -> Iterator[tuple[Ints, Floats]]:
        """For each replicate, the rows that it alone has, and its values there.

        They are most of a cohort's rows, and a block of them would be all but empty.
        """
        for unit in units:
            rows, repeats = filled_part(self._values, self._columns[unit])
            alone = counts[rows] == 1
            yield rows[alone], row_means(log2_of(repeats[alone]) - self._levels.get(unit, 0.0))

    def means(self, units: Ints) -> Floats:
        counts, means = self.counts(units), np.full(self.rows, np.nan)
        for rows, block in self.blocks(units, counts, len(units)):
            means[rows] = row_means(block)
        for rows, logs in self.singles(units, counts):
            means[rows] = logs
        return means

    def _filled(self, unit: int) -> Ints:
        """The rows in which a replicate has a value, some perhaps twice."""
        return np.concatenate([present_cells(self._values, at)[0] for at in self._columns[unit]])


def find_replicates(design: pl.DataFrame) -> Replicates:
    """Replicates are named within a condition and pair, so each may count 1, 2, 3."""
    column_of = {sample: column for column, sample in enumerate(sample_names(design))}
    tested = design.filter(pl.col("condition").is_not_null())
    conditions = tested["condition"].unique(maintain_order=True).to_list()
    batches = tested["batch"].unique(maintain_order=True).to_list()
    units = tested.group_by("condition", "pair", "replicate", maintain_order=True).agg(
        pl.col("sample").unique(maintain_order=True), "batch"
    )
    shares = [
        [runs.count(batch) / len(runs) for batch in batches] for runs in units["batch"].to_list()
    ]
    pairs: dict[str | int, int] = {}
    pair = [pairs.setdefault(name or row, len(pairs)) for row, name in enumerate(units["pair"])]
    samples = units["sample"].to_list()
    return Replicates(
        conditions,
        ["+".join(names) for names in samples],
        [[column_of[name] for name in names] for names in samples],
        np.array([conditions.index(name) for name in units["condition"]], dtype=np.int64),
        np.array(shares).reshape(len(units), len(batches)),
        np.array(pair) if units["pair"].drop_nulls().len() else None,
    )


def find_contrasts(
    conditions: list[str], settings: CompareSettings, *, ratios: bool = False
) -> list[Contrast]:
    """The contrasts that the settings name, or else each condition against the control.

    A condition against a ratio of 1 is left out unless the values are `ratios`.
    """
    if settings.control is not None and settings.control not in conditions:
        cause = f"the control '{settings.control}' is not a condition of the design"
        raise InputError("compare.control", cause, _choices(conditions))
    every = tuple(range(len(conditions)))
    if settings.contrasts:
        chosen = [_parse(text, conditions) for text in settings.contrasts]
    else:
        control = conditions.index(settings.control) if settings.control else 0
        chosen = [(test, control) for test in every if test != control]
        chosen += [every] if settings.permutes and len(every) > 2 else []
        chosen += [(test,) for test in every]
    return [
        Contrast(_name(sides, conditions), sides)
        for sides in dict.fromkeys(chosen)
        if ratios or len(sides) > 1
    ]


def _name(sides: tuple[int, ...], conditions: list[str]) -> str:
    if len(sides) > 2:
        return ALL_CONDITIONS
    return f"{conditions[sides[0]]} vs {conditions[sides[1]] if sides[1:] else UNIT_RATIO}"


def _parse(text: str, conditions: list[str]) -> tuple[int, ...]:
    text = text.strip()
    if text.casefold() in ("all", ALL_CONDITIONS) and len(conditions) > 1:
        return tuple(range(len(conditions))) if len(conditions) > 2 else (1, 0)
    # Names may hold any separator, so every split is tried against them.
    readings: set[tuple[int, ...]] = set()
    for between in (found for pattern in _BETWEEN for found in pattern.finditer(text)):
        test, control = text[: between.start()], text[between.end() :]
        if test in conditions and control in conditions and test != control:
            readings.add((conditions.index(test), conditions.index(control)))
        elif test in conditions and test != control and control in (UNIT_RATIO, "1"):
            readings.add((conditions.index(test),))
    if len(readings) == 1:
        return readings.pop()
    problem = "can be read in two ways" if readings else "does not name two conditions"
    remedy = _choices(conditions)
    if len(conditions) > 1:
        remedy = f"Write it like '{_name((1, 0), conditions)}'. {remedy}"
    raise InputError("compare.contrasts", f"the contrast '{text}' {problem}", remedy)


def _choices(conditions: list[str]) -> str:
    if not conditions:
        return "Give the design a column `condition`"
    return f"The design's conditions are {some_of(conditions, 12)}"
