"""One cause gives one warning, however many files or runs have it."""

from collections.abc import Iterable
from typing import NamedTuple

from isotrace.core.errors import listed

MOST_NAMED = 20


class Doubt(NamedTuple):
    cause: str
    """The warning, with `{}` where the files or runs go."""
    subject: str


def warnings_by_cause(doubts: Iterable[Doubt]) -> list[str]:
    subjects: dict[str, dict[str, None]] = {}
    for cause, subject in doubts:
        subjects.setdefault(cause, {})[subject] = None
    return [
        cause.replace("{}", listed(list(names), MOST_NAMED), 1) for cause, names in subjects.items()
    ]
