"""Each spectrum's place in a series, read from its name or its well. Gaps stay gaps."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from isotrace.core.settings import WellPath
from isotrace.formats.spectra.maldi import SpectrumSource

Places = dict[str, int]
"""Spectrum names with their fractions, counted from 0."""

LEAST_FILLED = 0.5  # Sparser numbers are dates or the like, and say nothing about gaps.
LEAST_FILLED_GRID = 0.9
USUAL_SHARE = 0.8
_NUMBER = re.compile(r"[0-9]+")


class _Spot(NamedTuple):
    plate: str
    row: int
    column: int


def name_pattern(name: str) -> str:
    return _NUMBER.sub("#", name.casefold())


def strays(sources: Sequence[SpectrumSource]) -> list[str]:
    """The few spectra that are not named like all the others, such as a calibration spot."""
    patterns = [name_pattern(_around_well(source, "<well>")) for source in sources]
    # A number in a name may look like a well up to 24, and not beyond.
    for kinds in ([name_pattern(source.name) for source in sources], patterns):
        if len(set(kinds)) == 1:
            return []
    usual, count = Counter(patterns).most_common(1)[0]
    plain, plain_count = Counter(name_pattern(one.name) for one in sources).most_common(1)[0]
    if max(count, plain_count) < USUAL_SHARE * len(sources):
        return []
    return [
        source.name
        for source, pattern in zip(sources, patterns, strict=True)
        if pattern != usual and name_pattern(source.name) != plain
    ]


def by_running_number(sources: Sequence[SpectrumSource]) -> Places | None:
    """By a number beside the well that counts the spots, as in `B7_031`."""
    texts = [_around_well(source, "") for source in sources]
    if len({name_pattern(text) for text in texts}) > 1:
        return None
    for column in reversed(_varying_numbers(texts)):
        if len(set(column)) == len(column) and (places := _along(column)):
            return dict(zip((source.name for source in sources), places, strict=True))
    return None


def by_numbers(names: Sequence[str], secondaries: int) -> Places | None:
    """For names in natural order that differ only in numbers: `f7`, or `plate2/spot_31`."""
    if len({name_pattern(name) for name in names}) > 1:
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


def by_wells(sources: Sequence[SpectrumSource], path: WellPath) -> Places | None:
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
