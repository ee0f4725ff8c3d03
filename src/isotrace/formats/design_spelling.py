"""Names in a design that differ only by a slip, and would split one group in two."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from isotrace.core.errors import some_of
from isotrace.formats.tables.reader import Table

_REMEDY = "Spell them alike, or give them clearly different names"
# Not between digits, nor a hyphen that may be a sign: `1_10` is not `11_0`, nor `day-1` `day1`.
_SPACING = re.compile(r"(?<![\d\s_])[\s_]+|[\s_]+(?![\d\s_])|(?<=\w)-(?=[^\W\d])")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:[.,]0{1,2})?")
_GENOTYPE = re.compile(r"([^\W\d])/?\1?")


def check_spelling(
    table: Table, column: str, cells: Sequence[str | None], within: Sequence[str | None] = ()
) -> list[str]:
    """Refuse two spellings of one name, among the rows that are alike in `within`.

    Alleles, as in `Aa` and `aa`, do differ only in case. Where they may be meant, it warns.
    """
    groups: dict[tuple[str | None, str], Counter[str]] = defaultdict(Counter)
    for row, cell in enumerate(cells):
        if cell:
            groups[within[row] if within else None, _key(cell)][cell] += 1
    doubtful = []
    for (_, key), counts in groups.items():
        first, *others = counts
        if not others:
            continue
        lone = min(counts.values()) == 1 < max(counts.values())
        if lone or not _GENOTYPE.fullmatch(key):
            how = "case" if first.casefold() == others[0].casefold() else "how it is written"
            cause = f"the {column} '{others[0]}' differs from '{first}' only in {how}"
            raise table.fault(cells.index(others[0]), cause, _REMEDY)
        doubtful += list(counts)
    if not doubtful or len(groups) == 1:
        return []
    return [
        f"The {column} names {some_of(doubtful)} differ only in case, and are kept apart. If they "
        "mean the same, spell them alike."
    ]


def _key(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;") or name
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(name)) else _SPACING.sub("", name)
