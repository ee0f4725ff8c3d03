"""Which heading of an exported table holds what, and in which unit its times are."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from os import PathLike

from isotrace.core.errors import InputError
from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.formats.tables.header import (
    SECONDS_IN,
    TIME_WORDS,
    heading_key,
    timed_headings,
    usual_headings,
)
from isotrace.formats.tables.reader import Table
from isotrace.formats.text import plain_signs, read_text

_TIMES = {
    "rt": TIME_WORDS,
    "rt_start": ("rt start", "start time", "start rt", "time start", "start"),
    "rt_end": ("rt end", "end time", "end rt", "time end", "stop time", "end"),
    "fwhm": ("fwhm",),
}  # fmt: skip
_MORE_HEADINGS = {
    "run": ("sample", "sample name", "sample id"),
    "mz_light": ("light m/z",),
    "mz_heavy": ("heavy m/z",),
    "mass": ("mass (Da)", "neutral mass", "monoisotopic mass", "light mass"),
    "label_state": ("state", "label type", "measure type"),
    "ratio": ("H/L", "ratio H/L", "H/L ratio", "heavy/light"),
    "ratio_inverse": ("L/H", "ratio L/H", "L/H ratio", "light/heavy"),
    "ratio_medium": ("M/L", "ratio M/L"),
    "intensity_light": ("light intensity", "light area", "intensity L"),
    "intensity_heavy": ("heavy intensity", "heavy area", "intensity H"),
}
NAMES = (
    "run", "peptide", "protein", "mass", "mz", "charge", "label_state", *_TIMES, "ratio",
    "ratio_inverse", "ratio_below", "ratio_above", "ratio_medium", "intensity", "q_value", "decoy",
    "source", "feature", "pair", "channel", "score",
    *(f"{kind}_{state}" for kind in ("mz", "intensity", "feature") for state in THREE_CHANNELS),
)  # fmt: skip
# Of each of these groups, a name in the mapping keeps the others from being looked for.
_RIVALS = (("mz", "mass", "mz_light"), ("ratio", "ratio_inverse"))
_UNIT_IN_HEADING = re.compile(rf"(?<![a-z])({'|'.join(SECONDS_IN)})[\W_]*$")
_ASSIGNMENT = re.compile(r"([^=\t,;:]*)[=\t,;:](.*)")
_IGNORED_LINE = re.compile(r"#.*|\[.*\]|name[\t,;]heading|", re.IGNORECASE)


@dataclass(frozen=True)
class ColumnMapping:
    headings: Mapping[str, str] = field(default_factory=dict)
    """By our name. An empty heading keeps a column from being used."""
    units_s: Mapping[str, float] = field(default_factory=dict)
    """Of the times whose unit the user stated."""


def parse_mapping(
    assignments: Iterable[str] = (),
    file: str | PathLike[str] | None = None,
    time_unit: str | None = None,
) -> ColumnMapping:
    """From lines like `mass=Calc MW` or `rt_start_min=From`. The file's are overruled."""
    lines = [("--column", text) for text in assignments]
    if file is not None:
        written = (line.strip() for line in plain_signs(read_text(file)).splitlines())
        lines[:0] = [(str(file), line) for line in written if not _IGNORED_LINE.fullmatch(line)]
    if time_unit and time_unit not in SECONDS_IN:
        raise InputError("--time-unit", f"'{time_unit}' is not a unit", "Give s or min")
    headings, units_s = {}, dict.fromkeys(_TIMES, SECONDS_IN[time_unit]) if time_unit else {}
    known: dict[str, tuple[str, float | None]] = {heading_key(n): (n, None) for n in NAMES}
    for name in _TIMES:
        known |= {heading_key(name + unit): (name, size) for unit, size in SECONDS_IN.items()}
    for source, line in lines:
        if not (parts := _ASSIGNMENT.fullmatch(line)):
            raise InputError(source, f"'{line}' names no heading", "Write it like mass=Calc MW")
        if (key := heading_key(parts[1])) not in known:
            close = get_close_matches(parts[1].strip().lower(), NAMES, 1)
            remedy = f"Perhaps you meant {close[0]}" if close else f"Use one of {', '.join(NAMES)}"
            cause = f"'{parts[1].strip()}' is not one of our column names, which come before the ="
            raise InputError(source, cause, remedy)
        name, unit_s = known[key]
        headings[name] = parts[2].strip().strip("\"'\u201c\u201d")
        if unit_s:
            units_s[name] = unit_s
    return ColumnMapping(headings, units_s)


def with_dinosaur(table: Table, mapping: ColumnMapping) -> ColumnMapping:
    """Dinosaur and biosaur2 write minutes, and Dinosaur's fitted widths may be negative."""
    if not all(map(table.find, ("rtStart", "rtApex", "rtEnd", "intensitySum"))):
        return mapping
    headings = {"intensity": "intensitySum", "fwhm": "", **mapping.headings}
    return ColumnMapping(headings, {**dict.fromkeys(_TIMES, SECONDS_IN["min"]), **mapping.units_s})


def expected_headings(mapping: ColumnMapping) -> list[str]:
    usual = [heading for name in NAMES for heading in _usual(name)]
    return [*filter(None, mapping.headings.values()), *usual]


def find_headings(table: Table, mapping: ColumnMapping) -> dict[str, str]:
    """The heading of each of our names that the table has."""
    found = {name: table.need(heading) for name, heading in mapping.headings.items() if heading}
    taken = set(found.values())
    settled = {name for group in _RIVALS if found.keys() & set(group) for name in group}
    for name in NAMES:
        if name not in mapping.headings and name not in settled:
            heading = table.find(*_usual(name))
            found |= {name: heading} if heading and heading not in taken else {}
    for name, other in (_RIVALS[1], _RIVALS[1][::-1]):
        contrary = map(heading_key, _MORE_HEADINGS[other])
        if name in found and heading_key(found[name]) in contrary:
            cause = f"'{found[name]}' is the inverse of {name}; ratio is heavy over light"
            raise InputError(table.path, cause, f"Write {other}={found[name]}")
    return found


def unit_of(table: Table, name: str, heading: str, mapping: ColumnMapping) -> float:
    """The seconds in the unit of a column of times. It is never inferred from the values."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    written = _UNIT_IN_HEADING.search(spaced)
    usual = {heading_key(text): size for text, size in timed_headings(_TIMES[name]).items()}
    own = SECONDS_IN[written[1]] if written else usual.get(heading_key(heading))
    stated = mapping.units_s.get(name)
    if own and stated and own != stated:
        cause = f"the heading '{heading}' names another unit than the one that was given"
        raise InputError(table.path, cause, "Leave the unit out, or correct the heading")
    if unit_s := own or stated:
        return unit_s
    times = table.numbers(heading).drop_nulls().sort()
    span = f" They run from {times[0]:g} to {times[-1]:g}" if len(times) else ""
    raise InputError(
        table.path,
        f"the times under '{heading}' have no unit{'.' * bool(span)}{span}",
        "Add --time-unit min or --time-unit s",
    )


def _usual(name: str) -> tuple[str, ...]:
    if name in _TIMES:
        return (*timed_headings(_TIMES[name]), *_TIMES[name])
    return (*usual_headings(name), *_MORE_HEADINGS.get(name, ()))
