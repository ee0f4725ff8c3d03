"""How every benchmark prints: Markdown tables and notes, or the reason why it cannot run."""

import sys
from collections.abc import Iterable
from typing import NoReturn

import numpy as np

ABSENT = 77  # the exit status of a benchmark that lacks its data or its peer


def shown(value: object, form: str = ",") -> str:
    """A cell. It is empty where nothing could be measured."""
    if isinstance(value, str):
        return value.replace("|", r"\|")
    return "" if value is None or np.isnan(value) else format(value, form)


def slashed(values: Iterable[object], *forms: str) -> str:
    """Several figures in one cell, in one format or in one each."""
    values = list(values)
    forms = forms if len(forms) > 1 else (forms or (",",)) * len(values)
    return "/".join(shown(*pair) for pair in zip(values, forms, strict=True))


def spanned(values: Iterable[float], form: str) -> str:
    """The lowest and the highest."""
    values = list(values)
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def table(title: str, columns: dict[str, str] | Iterable[str], rows: Iterable[Iterable]) -> None:
    """`columns` are the headings, or map each to the format of its numbers, such as `.1%`."""
    forms = columns if isinstance(columns, dict) else dict.fromkeys(columns, "")
    lines = [
        [shown(cell, form or ",") for cell, form in zip(row, forms.values(), strict=True)]
        for row in rows
    ]
    heading, *body = (f"| {' | '.join(cells)} |" for cells in [forms, *lines])
    note("\n".join([f"{title}:\n", heading, "|---" * len(forms) + "|", *body]))


def note(text: str) -> None:
    print(f"\n{text}\n", flush=True)


def skip(reason: str) -> NoReturn:
    print(reason, file=sys.stderr)
    raise SystemExit(ABSENT)
