"""The order and times of a sample's fractions: from a table, from names, or from wells."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.errors import InputError, listed
from isotrace.core.settings import SeriesSettings, WellPath
from isotrace.detect.maldi.series.model import Timeline
from isotrace.detect.maldi.series.similarity import Similarity
from isotrace.formats.paths import natural_key
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.formats.spectra.registry import split_name
from isotrace.formats.tables.series import ListedFraction, read_order

CLEARLY_MORE, FEWEST_SHARED = 2.0, 10
FEWEST_TO_JUDGE, LEAST_CONTRAST, MOST_COMPARED = 4, 1.5, 200
GIVE_TABLE = "List the spectra in their order in a table, and give it with --order"

_Places = dict[str, int]
"""Spectrum names with their fractions, counted from 0. Gaps stay gaps."""

LEAST_FILLED = 0.5  # Sparser numbers are dates or the like, and say nothing about gaps.
LEAST_FILLED_GRID = 0.9
USUAL_SHARE = 0.8
_NUMBER = re.compile(r"[0-9]+")


@dataclass(frozen=True, eq=False)
class Layout:
    """A sample's fractions in spotting order. One without a file is None."""

    sources: list[SpectrumSource | None]
    basis: str
    """`table`, `names`, or a path over the plate."""
    rt_s: Floats | None = None
    primary: Ints | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def present(self) -> list[SpectrumSource]:
        return [source for source in self.sources if source]

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.present]


class SpectrumFinder:
    """Finds a spectrum as a person would name it: with or without its suffix, or by its well."""

    def __init__(self, sources: Sequence[SpectrumSource]) -> None:
        self._exact = {source.name: source for source in sources}
        self._loose: dict[str, set[SpectrumSource]] = defaultdict(set)
        for source in sources:
            for alias in (source.name, source.name.rpartition("/")[2], source.well or ""):
                self._loose[_loosely(alias)].add(source)

    def find(self, text: str, table: str) -> SpectrumSource | None:
        if text in self._exact or not text:
            return self._exact.get(text)
        parts = text.replace("\\", "/").split("/")
        parts[-1] = split_name(Path(parts[-1] or text))[0]
        for first in range(len(parts)):
            found = self._loose.get(_loosely("/".join(parts[first:])), set())
            if len(found) > 1:
                options = listed(sorted(source.name for source in found))
                raise InputError(table, f"'{text}' may mean {options}", "Write the full name")
            if found:
                return next(iter(found))
        return None


class _Spot(NamedTuple):
    plate: str
    row: int
    column: int


def lay_out(
    folder: Path, run: str, sources: list[SpectrumSource], settings: SeriesSettings
) -> Layout:
    """The layout as far as it can be known before any spectrum is read."""
    sources = sorted(sources, key=lambda source: natural_key(source.name))
    conversions = _conversions(sources)
    sources = [source for source in sources if source not in conversions]
    if settings.order_file:
        layout = _from_table(settings.order_file, run, sources)
        why = "the order table does not list them"
    else:
        strays = set(_strays(sources))
        layout = _from_names(folder, [one for one in sources if one.name not in strays], settings)
        why = "they are not named like the others. To include them, use --order with a table"
    if conversions:
        files = listed(sorted({source.path.name for source in conversions}, key=natural_key))
        layout.warnings.append(f"Left out: {files}, as the Bruker folders hold the same spots.")
    used = set(layout.names)
    if left_out := [source.name for source in sources if source.name not in used]:
        layout.warnings.append(f"Left out: {listed(left_out)}, as {why}.")
    return layout


def follow_the_spotting(layout: Layout, similarity: Similarity, settings: SeriesSettings) -> Layout:
    """Robots take various paths over a plate. On the true one, neighbours share most peaks."""
    if settings.order != "auto" or layout.basis != "rows":
        return layout
    sources, best = sorted(layout.present, key=lambda source: natural_key(source.name)), layout
    for path in get_args(WellPath):
        other = replace(
            layout, sources=_filled(sources, _by_wells(sources, path) or {}), basis=path
        )
        ours, theirs = ({frozenset(pair) for pair in pairwise(one.names)} for one in (best, other))
        lost, won = (
            sum(similarity.shared(*sorted(pair)) for pair in pairs)
            for pairs in (ours - theirs, theirs - ours)
        )
        if won >= CLEARLY_MORE * lost + FEWEST_SHARED:
            best = other
    return best


def looks_unordered(layout: Layout, similarity: Similarity) -> bool:
    """Whether neighbouring spectra are no more alike than those half a series apart."""
    names = layout.names
    if len(names) < FEWEST_TO_JUDGE:
        return False
    chosen = range(0, len(names) - 1, len(names) // MOST_COMPARED + 1)
    near, far = (
        sum(similarity.shared(names[one], names[(one + step) % len(names)]) for one in chosen)
        for step in (1, len(names) // 2)
    )
    return far >= FEWEST_SHARED and near < LEAST_CONTRAST * far


def make_timeline(layout: Layout, usable: Bools, settings: SeriesSettings) -> Timeline:
    """A fraction's time is the middle of its interval. Without times, it is its number."""
    place = np.arange(len(layout.sources))
    primary, secondary = np.divmod(place, settings.secondaries or len(place))
    if layout.primary is not None:
        primary = layout.primary
        secondary = place - np.searchsorted(primary, primary)
    if layout.rt_s is not None:
        again = (np.diff(layout.rt_s, prepend=-np.inf) <= 0) | (np.diff(primary, prepend=0) > 0)
        return Timeline(layout.rt_s, np.cumsum(again, dtype=np.int64), usable, timed=True)
    if settings.fraction_s is None:
        return Timeline(np.arange(1.0, len(place) + 1), primary, usable, timed=False)
    if settings.primary_s is None:
        rt_s = settings.fraction_s * (place + 0.5)
    else:
        rt_s = settings.primary_s * primary + settings.fraction_s * (secondary + 0.5)
    return Timeline(settings.start_s + rt_s, primary, usable, timed=True)


def _from_names(folder: Path, sources: list[SpectrumSource], settings: SeriesSettings) -> Layout:
    names = [source.name for source in sources]
    if settings.order not in ("auto", "names"):
        places = _by_wells(sources, settings.order)
        if places is None:
            raise InputError(folder, "not every spectrum has a well of its own", GIVE_TABLE)
        return Layout(_filled(sources, places), settings.order)
    _refuse_repeats(folder, sources)
    if settings.order == "auto" and all(source.well for source in sources):
        if places := _by_running_number(sources):
            return Layout(_filled(sources, places), "names")
        several_rows = len({(source.well or "")[0] for source in sources}) > 1
        if several_rows and (places := _by_wells(sources, "rows")):
            return Layout(_filled(sources, places), "rows")
    if places := _by_numbers(names, settings.secondaries):
        return Layout(_filled(sources, places), "names")
    warning = (
        f"The names do not count the fractions, so a missing file would go unnoticed. They were "
        f"taken in this order: {listed(names)}. To change it, use --order with a table."
    )
    return Layout(list(sources), "names", warnings=[warning])


def _conversions(sources: list[SpectrumSource]) -> set[SpectrumSource]:
    """Exports that lie beside the Bruker spots from which they were made."""
    wells = {source.well for source in sources if source.format == "flex" and source.well}
    others = {source for source in sources if source.format != "flex"}
    return others if all(source.well in wells for source in others) else set()


def _refuse_repeats(folder: Path, sources: list[SpectrumSource]) -> None:
    """A spot that was shot or exported twice would pass for two fractions."""
    stems = Counter(split_name(Path(source.name))[0] for source in sources)
    names = {source.name for source in sources}
    for source in sources:
        again = source.format == "flex" and source.name.rpartition("/")[0] in names
        twice = stems[split_name(Path(source.name))[0]] > 1 and "/" not in source.name
        if again or twice:
            cause = f"'{source.name}' is not the only spectrum of its spot"
            raise InputError(folder, cause, f"Keep one for each spot. Or: {GIVE_TABLE.lower()}")


def _filled(sources: Sequence[SpectrumSource], places: _Places) -> list[SpectrumSource | None]:
    at = {places[source.name]: source for source in sources}
    return [at.get(place) for place in range(max(at) + 1)]


def _from_table(table: str, run: str, sources: list[SpectrumSource]) -> Layout:
    rows = sorted(
        read_order(table, run), key=lambda row: (row.primary or 0, row.fraction or row.rt_s or 0)
    )
    finder = SpectrumFinder(sources)
    found = [finder.find(row.spectrum, table) for row in rows]
    if not any(found):
        cause = f"none of its names, such as '{rows[0].spectrum}', is a spectrum of {run}"
        remedy = f"Under the heading spectrum, list names such as '{sources[0].name}'"
        raise InputError(table, cause, remedy)
    _refuse_twice(table, rows, found, "spectrum")
    keys = [(row.primary, row.fraction or row.rt_s) for row in rows]
    _refuse_twice(table, rows, [key if key[1] is not None else None for key in keys], "place")

    places = _table_places(rows)
    every, filled = np.arange(places[-1] + 1), dict(zip(places, found, strict=True))
    primary = np.array([row.primary or 1 for row in rows])[np.searchsorted(places, every)] - 1
    rt_s = None if rows[0].rt_s is None else _times(places, [row.rt_s or 0.0 for row in rows])
    absent = [
        row.spectrum for row, one in zip(rows, found, strict=True) if row.spectrum and not one
    ]
    return Layout(
        [filled.get(place) for place in every.tolist()],
        "table",
        rt_s,
        primary if rows[0].primary else None,
        [f"The order table lists {listed(absent)}, which the folder lacks."] if absent else [],
    )


def _table_places(rows: list[ListedFraction]) -> list[int]:
    """Fraction numbers may run through the series, or start again in each primary fraction."""
    places: list[int] = []
    offset = 0
    for before, row in zip([None, *rows], rows, strict=False):
        if before and row.fraction and row.fraction <= (before.fraction or 0):
            offset = places[-1] + 1
        places.append(offset + row.fraction - 1 if row.fraction else len(places))
    return places


def _times(places: list[int], times_s: list[float]) -> Floats:
    """Fractions that the table skips go on in step from the one before, or up to the first."""
    steps = np.diff(times_s) / np.diff(places)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    every = np.arange(places[-1] + 1)
    before = np.maximum(np.searchsorted(places, every, side="right") - 1, 0)
    step = np.append(np.where(steps > 0, steps, usual), usual)[before]
    return np.asarray(np.array(times_s)[before] + step * (every - np.array(places)[before]))


def _refuse_twice(
    table: str, rows: list[ListedFraction], keys: Sequence[object], what: str
) -> None:
    first: dict[object, int] = {}
    for row, key in zip(rows, keys, strict=True):
        if key is not None and first.setdefault(key, row.line) != row.line:
            raise InputError(
                table,
                f"lines {first[key]} and {row.line} give the same {what}",
                "List each once. Add a column run for several samples, or primary for reruns",
            )


def _loosely(name: str) -> str:
    """Case and leading zeros do not count: a spreadsheet may have dropped those."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", name.casefold())


def _name_pattern(name: str) -> str:
    return _NUMBER.sub("#", name.casefold())


def _strays(sources: Sequence[SpectrumSource]) -> list[str]:
    """The few spectra that are not named like all the others, such as a calibration spot."""
    patterns = [_name_pattern(_around_well(source, "<well>")) for source in sources]
    # A number in a name may look like a well up to 24, and not beyond.
    for kinds in ([_name_pattern(source.name) for source in sources], patterns):
        if len(set(kinds)) == 1:
            return []
    usual, count = Counter(patterns).most_common(1)[0]
    plain, plain_count = Counter(_name_pattern(one.name) for one in sources).most_common(1)[0]
    if max(count, plain_count) < USUAL_SHARE * len(sources):
        return []
    return [
        source.name
        for source, pattern in zip(sources, patterns, strict=True)
        if pattern != usual and _name_pattern(source.name) != plain
    ]


def _by_running_number(sources: Sequence[SpectrumSource]) -> _Places | None:
    """By a number beside the well that counts the spots, as in `B7_031`."""
    texts = [_around_well(source, "") for source in sources]
    if len({_name_pattern(text) for text in texts}) > 1:
        return None
    for column in reversed(_varying_numbers(texts)):
        if len(set(column)) == len(column) and (places := _along(column)):
            return dict(zip((source.name for source in sources), places, strict=True))
    return None


def _by_numbers(names: Sequence[str], secondaries: int) -> _Places | None:
    """For names in natural order that differ only in numbers: `f7`, or `plate2/spot_31`."""
    if len({_name_pattern(name) for name in names}) > 1:
        return None
    columns = _varying_numbers(names) or [[1] * len(names)]
    for column in columns:
        if column == sorted(set(column)) and (places := _along(column)):
            return dict(zip(names, places, strict=True))
    if len(columns) != 2 or len(set(zip(*columns, strict=True))) < len(names):
        return None
    outer, inner = _along(columns[0]), _along(columns[1])
    if not outer or not inner:
        return None
    width = max(max(inner) + 1, secondaries)
    places = [group * width + place for group, place in zip(outer, inner, strict=True)]
    if width != secondaries and len(names) < LEAST_FILLED_GRID * (places[-1] + 1):
        # Plates of unequal length: each ends at its last spectrum.
        lengths = {group: place + 1 for group, place in zip(outer, inner, strict=True)}
        firsts = {group: sum(n for g, n in lengths.items() if g < group) for group in lengths}
        places = [firsts[group] + place for group, place in zip(outer, inner, strict=True)]
    return dict(zip(names, places, strict=True))


def _by_wells(sources: Sequence[SpectrumSource], path: WellPath) -> _Places | None:
    """Plate after plate in the order given, over the rows and columns that are in use."""
    spots = [_spot(source) for source in sources if source.well]
    if len(set(spots)) < len(sources):
        return None
    plates = {plate: n for n, plate in enumerate(dict.fromkeys(spot.plate for spot in spots))}
    if len(plates) > max(len(spots) // 2, 1):
        return None
    slow, fast = _steps([spot.row for spot in spots]), _steps([spot.column for spot in spots])
    if path.endswith("columns"):
        slow, fast = fast, slow
    width, winding = max(fast) + 1, path.startswith("serpentine")
    places = [
        line * width + (width - 1 - along if winding and line % 2 else along)
        for line, along in zip(slow, fast, strict=True)
    ]
    size = max(places) + 1
    return {
        source.name: plates[spot.plate] * size + place
        for source, spot, place in zip(sources, spots, places, strict=True)
    }


def _spot(source: SpectrumSource) -> _Spot:
    well = source.well or ""
    before, marked, _ = _around_well(source, "\0").partition("\0")
    plate = before if marked else source.name.rpartition("/")[0]
    return _Spot(plate, ord(well[0]), int(well[1:]))


def _around_well(source: SpectrumSource, mark: str) -> str:
    """The name, with a mark in place of its well."""
    if not source.well:
        return source.name
    well = rf"(.*)(?<![A-Za-z0-9]){source.well[0]}0?{source.well[1:]}(?![A-Za-z0-9])"
    return re.sub(well, lambda found: found[1] + mark, source.name, count=1)


def _varying_numbers(names: Sequence[str]) -> list[list[int]]:
    columns = zip(*(map(int, _NUMBER.findall(name)) for name in names), strict=True)
    return [list(column) for column in columns if len(set(column)) > 1]


def _steps(numbers: list[int]) -> list[int]:
    """Steps from the lowest, where every second or third number may be in use."""
    lowest = min(numbers)
    step = math.gcd(*(number - lowest for number in numbers)) or 1
    return [(number - lowest) // step for number in numbers]


def _along(numbers: list[int]) -> list[int] | None:
    """Places for numbers that count from 0 or 1 if they can, and otherwise from their lowest."""
    steps, distinct = _steps(numbers), len(set(numbers))
    from_one = [number - min(1, min(numbers)) for number in numbers]
    counts_in_ones = max(steps) == max(numbers) - min(numbers) or distinct <= 2
    for places in (from_one, steps) if counts_in_ones else (steps,):
        if distinct >= LEAST_FILLED * (max(places) + 1):
            return places
    return None
