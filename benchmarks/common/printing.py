"""How every benchmark prints: Markdown tables, and aims whose verdict is computed."""

import re
import sys
from collections.abc import Iterable
from typing import NoReturn

import numpy as np

ABSENT = 77  # the exit status of a benchmark that lacks its data or its peer
MET, MISSED = "Met", "**Missed**"
AIM_LINE = re.compile(
    rf"^- (?P<verdict>{MET}|{re.escape(MISSED)}): (?P<what>.+): (?P<measured>.+) "
    r"\(aim: (?P<wanted>.+)\)$",
    re.MULTILINE,
)


def shown(value: object, form: str = ",") -> str:
    """A cell. It is empty where nothing could be measured."""
    if isinstance(value, str):
        return value.replace("|", r"\|")
    return "" if value is None or np.isnan(value) else format(value, form)


def markdown(columns: dict[str, str], rows: Iterable[Iterable[object]]) -> str:
    """`columns` maps each heading to the format of its numbers, such as `.1%`."""
    lines = [
        [shown(cell, form or ",") for cell, form in zip(row, columns.values(), strict=True)]
        for row in rows
    ]
    heading, *body = (f"| {' | '.join(cells)} |" for cells in [columns, *lines])
    return "\n".join([heading, "|---" * len(columns) + "|", *body])


def table(title: str, columns: dict[str, str], rows: Iterable[Iterable[object]]) -> None:
    note(f"{title}:\n\n{markdown(columns, rows)}")


def note(text: str) -> None:
    print(f"\n{text}\n", flush=True)


def aim(
    what: str,
    measured: float,
    form: str = ",",
    *,
    at_least: float = -np.inf,
    at_most: float = np.inf,
    below: float = np.inf,
) -> None:
    """What could not be measured, as NaN, is missed."""
    limits = {"at least": at_least, "at most": at_most, "below": below}
    wanted = " and ".join(
        f"{words} {limit:{form}}" for words, limit in limits.items() if np.isfinite(limit)
    )
    met = at_least <= measured <= at_most and measured < below
    value = shown(measured, form) or "no figure"
    print(f"- {MET if met else MISSED}: {what}: {value} (aim: {wanted})", flush=True)


def skip(reason: str) -> NoReturn:
    print(reason, file=sys.stderr)
    raise SystemExit(ABSENT)
