"""One warning for one cause: those of single runs, `<run>: <sentences>`, are joined across runs."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

MOST_NAMES_FOR_ALL, MOST_VARIANTS = 12, 3

_NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# What may differ between runs: a quoted name, a number, or a list such as `3, 7-9, ...`.
_FIGURE = re.compile(
    rf"((?<!\w)'[^']*'(?!\w)|(?<![\w./]){_NUMBER}(?:(?:-|, ){_NUMBER})*(?:, \.\.\.)?(?!\w|\.\w))"
)
# These numbers name something, so a range of them would mislead.
_NAMES_A_THING = re.compile(r"(m/z|fraction|number|charge|level|\bto|\band|\() ?$")
_SENTENCE_END = re.compile(r"(?<=[.!?]) (?=[A-Z0-9'])")


class Merged(NamedTuple):
    text: str
    runs: list[str]
    """Those that lead the text."""
    parts: list[str]
    """The warnings that it stands for."""


def merge_warnings(
    warnings: Iterable[str], runs: Collection[str], noun: str = "run", count: int = 0
) -> list[Merged]:
    """In the order of their first parts. A warning that begins with no run's name stays as it is.

    `count` is the number of runs, if `runs` holds other names too.
    """
    known = set(runs)
    alike: dict[tuple[bool, str], list[str]] = {}
    for warning in dict.fromkeys(warnings):
        run, text = _split(warning, known)
        alike.setdefault((bool(run), text), []).extend([run] if run else [])
    groups: list[dict[str, str]] = []
    of_shape: dict[str, list[dict[str, str]]] = {}
    for (of_runs, text), names in alike.items():
        kin = of_shape.setdefault(shape_of(text), []) if of_runs else []
        # Two such warnings of one run, as on two standards, have two causes.
        group = next((one for one in kin if one.keys().isdisjoint(names)), None)
        if group is None:
            kin.append(group := {})
            groups.append(group)
        group |= dict.fromkeys(names or [""], text)
    places = {run: place for place, run in enumerate(runs)}
    ordered = (
        {run: one[run] for run in sorted(one, key=lambda r: places.get(r, 0))} for one in groups
    )
    return [_join(group, count or len(known), noun) for group in ordered]


def shape_of(text: str) -> str:
    """The same for texts that differ only in their figures, and the plurals that go with them."""
    return re.sub(r"(# \w+?)s\b", r"\1", _FIGURE.sub("#", text))


def _split(warning: str, runs: Collection[str]) -> tuple[str, str]:
    """A name may itself hold a colon."""
    for colon in reversed(list(re.finditer(": ", warning))):
        if warning[: colon.start()] in runs:
            return warning[: colon.start()], warning[colon.end() :]
    return "", warning


def _join(texts: dict[str, str], count: int, noun: str) -> Merged:
    runs = list(texts)
    if runs == [""]:
        return Merged(texts[""], [], [texts[""]])
    parts = [f"{run}: {text}" for run, text in texts.items()]
    if len(runs) == 1:
        return Merged(parts[0], runs, parts)
    lead = f"All {count:,} {noun}s" if MOST_NAMES_FOR_ALL < count == len(runs) else ", ".join(runs)
    split = [_SENTENCE_END.split(text) for text in texts.values()]
    if len(set(map(len, split))) > 1:  # A quoted name holds a full stop.
        split = [[text] for text in texts.values()]
    sentences = [_as_one(runs, own) for own in zip(*split, strict=True)]
    return Merged(f"{lead}: {' '.join(sentences)}", runs, parts)


def _as_one(runs: Sequence[str], sentences: Sequence[str]) -> str:
    variants = list(dict.fromkeys(sentences))
    if shared := variants[0] if len(variants) == 1 else _with_range(variants):
        return re.sub("^Its ", "Their ", re.sub("^It ", "Each ", shared))
    owners = {
        one: [r for r, own in zip(runs, sentences, strict=True) if own == one]
        for one in variants[:MOST_VARIANTS]
    }
    told = [_of_some(text, own) for text, own in owners.items()]
    rest = len(runs) - sum(map(len, owners.values()))
    return " ".join(told) + f" Likewise {rest:,} more." * (rest > 0)


def _of_some(sentence: str, runs: Sequence[str]) -> str:
    if len(runs) == 1 and sentence.startswith("It "):
        return runs[0] + sentence.removeprefix("It")
    return f"{sentence.removesuffix('.')} ({', '.join(runs)})."


def _with_range(variants: Sequence[str]) -> str | None:
    """`12 to 40 features`, if just one amount differs."""
    pieces = [_FIGURE.split(text) for text in variants]
    if len(set(map(len, pieces))) > 1:
        return None
    columns = list(zip(*pieces, strict=True))
    differing = [place for place, own in enumerate(columns) if len(set(own)) > 1]
    place, first = differing[0], pieces[0]
    if len(differing) > 1 or not all(re.fullmatch(_NUMBER, one) for one in columns[place]):
        return None
    if _NAMES_A_THING.search(first[place - 1]) or first[place + 1].startswith(" to "):
        return None
    amounts = sorted(columns[place], key=lambda one: float(one.replace(",", "")))
    return "".join([*first[:place], f"{amounts[0]} to {amounts[-1]}", *first[place + 1 :]])
