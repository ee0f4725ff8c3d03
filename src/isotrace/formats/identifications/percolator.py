"""Percolator's input (.pin) and its tables of results."""

import re
from dataclasses import replace

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.formats.identifications.columns import (
    integers,
    numbers,
    score_columns,
    spectrum_columns,
    texts,
)
from isotrace.formats.identifications.matches import IdentificationFile, map_distinct, matches_of
from isotrace.formats.tables.reader import Table

# How the converters of MS-GF+, MSFragger and Comet name a match.
_ID_FORMS = (
    r"^(?<run>.+)_SII_\d+_\d+_(?<scan>\d{1,12})_(?<charge>\d{1,2})_(?<rank>\d{1,4})$",
    r"^(?<run>.+)\.(?<scan>\d{1,12})\.\d+\.(?<charge>\d{1,2})_(?<rank>\d{1,4})$",
    r"^(?<run>.+)_(?<scan>\d{1,12})_(?<charge>\d{1,2})_(?<rank>\d{1,4})$",
)
_CHARGE_COLUMN = re.compile(r"(?:charge_?|z=)(\d{1,2})", re.IGNORECASE)


def read_percolator(table: Table) -> IdentificationFile:
    name = table.texts(table.need("SpecId", "PSMId"))
    # A row of weights may follow the header. It is blanked, so that lines keep their numbers.
    weights = (name.str.to_lowercase() == "defaultdirection").fill_null(False)
    blanked = [cells.clone().scatter(weights.arg_true(), None) for cells in table.cells]
    table = replace(table, cells=pl.DataFrame(blanked))
    written = table.texts(table.need("peptide"))
    forms = [name.str.extract_groups(form).struct.unnest() for form in _ID_FORMS]
    parts = {part: [form[part] for form in forms] for part in forms[0].columns}
    numbered = texts(table, "ScanNr")  # a name that is only a number just counts the rows
    scan, native_id = spectrum_columns(
        name.str.replace(r"^\d+$", "") if numbered is None else numbered
    )
    label = integers(table, "Label")

    matches = matches_of(
        written,
        peptide=map_distinct(written, respell),
        run=_first(texts(table, "FileName"), *parts["run"]),
        charge=_first(integers(table, "Charge"), *_flagged_charges(table), *parts["charge"]),
        rt_s=numbers(table, "retentiontime", "rt"),
        scan=_first(*parts["scan"], scan),
        native_id=native_id,
        rank=_first(integers(table, "rank"), *parts["rank"]),
        protein=texts(table, "Proteins", "proteinIds"),
        decoy=None if label is None else label < 0,
        **score_columns(table, {"score": "Percolator score"}),
    )
    return IdentificationFile(
        table.path, "Percolator", matches.filter(~weights), time_basis="unknown"
    )


def _flagged_charges(table: Table) -> list[pl.Series]:
    """A .pin file has a column of zeros and ones for each charge."""
    flagged = [found for heading in table.headings if (found := _CHARGE_COLUMN.fullmatch(heading))]
    return [
        ((table.numbers(found[0]) == 1).cast(pl.Int64) * int(found[1])).replace(0, None)
        for found in flagged
    ]


def _first(*columns: pl.Series | None) -> pl.Expr:
    return pl.coalesce(column.cast(pl.String) for column in columns if column is not None)
