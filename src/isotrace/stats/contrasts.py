"""Which conditions are compared."""

import re
from dataclasses import dataclass

from isotrace.core.compare_settings import CompareSettings
from isotrace.core.errors import InputError
from isotrace.core.listing import some_of

ALL_CONDITIONS = "all conditions"
UNIT_RATIO = "ratio 1"
_BETWEEN = (re.compile(r"[\s_]+(?:vs\.?|versus)[\s_]+", re.IGNORECASE), re.compile(r"\s*[-/:]\s*"))


@dataclass(frozen=True)
class Contrast:
    """Two conditions, test then control; or one, against a ratio of 1; or more, for any change."""

    name: str
    conditions: tuple[int, ...]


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
