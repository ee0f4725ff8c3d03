"""The quantities in MaxQuant's peptides.txt and proteinGroups.txt."""

import re

import polars as pl

from isotrace.core.errors import InputError
from isotrace.formats.table_reader import Table

ID_HEADINGS = ("Sequence", "Protein IDs")
_NO_RATIOS = "normalized|variability|count|iso.count|type|localized|nmods|unmod|significance"
_PREFIXES = {
    "ratio": rf"Ratio H/L (?!(?:{_NO_RATIOS})\b)",
    "lfq": r"LFQ intensity ",
    "intensity": r"Intensity ",
    "ibaq": r"iBAQ (?!peptides$)",
}
_MARKS = {
    "reverse": ("Reverse", "Decoy"),
    "contaminant": ("Potential contaminant", "Contaminant"),
    "identified only by site": ("Only identified by site",),
}


def is_maxquant(table: Table) -> bool:
    """Also its tables of sites, and tables whose columns were cut down or moved."""
    has_id = table.find(*ID_HEADINGS) == table.headings[0]
    marked = table.find("Reverse", "Potential contaminant", "Only identified by site")
    return bool(has_id or marked) and any(_columns(table, quantity) for quantity in _PREFIXES)


def is_ratio(heading: str) -> bool:
    return heading.casefold().startswith(("ratio ", "ratio."))


def offers(table: Table, quantity: str | None) -> list[dict[str, str]]:
    """Sets of columns, the best first: each by experiment, and then by its full headings."""
    order = list(_PREFIXES)
    if table.find("Sequence"):
        order.remove("lfq")
        order.append("lfq")  # LFQ is a method for proteins
    found = {name: columns for name in order if (columns := _columns(table, name))}
    if quantity and quantity not in found:
        cause = f"it has no columns of the quantity '{quantity}'"
        raise InputError(table.path, cause, f"Choose {' or '.join(found)}")
    chosen = [found[quantity]] if quantity else list(found.values())
    return [chosen[0], *({name: name for name in columns.values()} for columns in chosen)]


def rows_to_keep(table: Table, keep_contaminants: bool) -> tuple[pl.Series, list[str]]:
    """A mask, and a note on what it drops."""
    keep, counts = pl.repeat(True, len(table.cells), eager=True), []
    for kind, names in _MARKS.items():
        heading = table.find(*names)
        if heading and not (keep_contaminants and kind == "contaminant"):
            marked = table.flags(heading) & keep
            counts += [f"{marked.sum()} {kind}"] if marked.any() else []
            keep &= ~marked
    return keep, [f"Rows left out: {', '.join(counts)}."] if counts else []


def _columns(table: Table, quantity: str) -> dict[str, str]:
    # R turns spaces and slashes into points. `___2` is a site's share in doubly modified peptides.
    prefix = re.sub("[ /]", r"[ ./]", _PREFIXES[quantity])
    pattern = re.compile(rf"{prefix}(.+)(?<!___\d)", re.IGNORECASE)
    return {found[1]: name for name in table.headings if (found := pattern.fullmatch(name))}
