"""SDRF-Proteomics files, as the columns of a plain design."""

import re
from collections import Counter

from isotrace.core.errors import InputError
from isotrace.formats.table_reader import Table, heading_key

Columns = dict[str, list[str | None]]

DATA_FILE = "comment[data file]"
_UNKNOWN = ("not available", "not applicable")
_ISOBARIC = re.compile(r"tmt|itraq", re.IGNORECASE)


def is_sdrf(table: Table) -> bool:
    return bool(table.find(DATA_FILE) or (table.find("source name") and table.find("assay name")))


def sdrf_columns(table: Table) -> Columns:
    """A source under one condition is a biological replicate, and each injection a sample."""
    runs = table.texts(table.need(DATA_FILE), required=True).to_list()
    sources = table.texts(table.need("source name"), required=True).to_list()
    if any(_ISOBARIC.search(label or "") for label in _cells(table, "comment[label]")):
        raise InputError(
            table.path,
            "it describes isobaric labels, whose channels cannot be told apart in MS1",
            "For a matrix of channels, write a table with the columns sample and condition",
        )
    # The light and the heavy channel of a file have a line each.
    lines: dict[str, list[int]] = {}
    for row, run in enumerate(runs):
        lines.setdefault(run, []).append(row)
    labels = _cells(table, "comment[label]")
    for run, rows in lines.items():
        if len({labels[row] for row in rows}) < len(rows):
            raise table.fault(rows[-1], f"'{run}' comes again with one label", "Give it one line")
        rows.sort(key=lambda row: "heavy" not in (labels[row] or "").casefold())

    def per_run(cells: list[str | None]) -> list[str | None]:
        found = (dict.fromkeys(filter(None, (cells[row] for row in at))) for at in lines.values())
        return [" over ".join(parts) or None for parts in found]

    conditions = per_run(_conditions(table))
    numbers = per_run(_cells(table, "characteristics[biological replicate]"))
    units = _distinct_names(per_run(sources), numbers)
    injections = per_run(_cells(table, "comment[technical replicate]"))
    fractions = per_run(_cells(table, "comment[fraction identifier]"))
    samples = _distinct_names(units, conditions, injections)
    return {
        "run": list(lines),
        "sample": samples if len(set(fractions)) > 1 else list(lines),
        "condition": conditions,
        "fraction": fractions if len(set(fractions)) > 1 else [None] * len(lines),
        "replicate": units,
        "batch": per_run(_cells(table, "comment[batch]", "characteristics[batch]")),
        "subject": per_run(_cells(table, "characteristics[individual]")),
    }


def _cells(table: Table, *names: str) -> list[str | None]:
    heading = table.find(*names)
    cells = table.texts(heading).to_list() if heading else [None] * len(table.cells)
    return [None if cell is None or cell.casefold() in _UNKNOWN else cell for cell in cells]


def _conditions(table: Table) -> list[str | None]:
    """What varies among the factor values: `CT=mixture;QY=50 amol` becomes `50 amol`."""
    parts: list[list[str | None]] = []
    for heading in table.headings:
        if heading_key(heading).startswith("factorvalue"):
            fields = [_fields(cell) for cell in _cells(table, heading)]
            keys = dict.fromkeys(key for found in fields for key in found)
            if "NT" in keys:
                keys.pop("AC", None)  # the accession of the name
            parts += [[found.get(key) for found in fields] for key in keys]
    parts = [part for part in parts if len(set(part)) > 1] or parts[:1]
    rows = range(len(table.cells))
    return [", ".join(filter(None, (part[row] for part in parts))) or None for row in rows]


def _fields(cell: str | None) -> dict[str, str]:
    keyed = re.findall(r"(?:^|;)\s*([A-Z]{2})=([^;]*)", cell or "")
    return {key: value.strip() for key, value in keyed} or ({"NT": cell} if cell else {})


def _distinct_names(*columns: list[str | None]) -> list[str | None]:
    """The first column, with as many of the others as tell its lines apart."""
    names = columns[0]
    for column in columns[1:]:
        kinds = Counter(name for name, _ in set(zip(names, column, strict=True)))
        names = [
            f"{name}_{part}" if kinds[name] > 1 and part else name
            for name, part in zip(names, column, strict=True)
        ]
    return names
