"""Percolator's input (.pin), as each search engine writes it, and its tables of results."""

import re
from dataclasses import replace

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.formats.identifications.fields import (
    integers,
    numbers,
    score_columns,
    spectrum_columns,
    split_charge,
    texts,
)
from isotrace.formats.identifications.matches import (
    MASSES,
    IdentificationFile,
    map_distinct,
    matches_of,
)
from isotrace.formats.tables.reader import Table

# How the converters of MS-GF+, MSFragger and Comet name a match.
_PERCOLATOR_IDS = (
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
    forms = [name.str.extract_groups(form).struct.unnest() for form in _PERCOLATOR_IDS]
    parts = {part: [form[part] for form in forms] for part in forms[0].columns}
    numbered = texts(table, "ScanNr")  # a name that is only a number just counts the rows
    scan, native_id = spectrum_columns(
        name.str.replace(r"^\d+$", "") if numbered is None else numbered
    )
    stated = integers(table, "Charge")
    others = [*_flagged_charges(table), *parts["charge"]]
    peptide, appended = split_charge(
        written, pl.select(_first(stated, *others).cast(pl.Int64)).to_series()
    )
    matches = matches_of(
        written,
        peptide=map_distinct(peptide, respell),
        run=_first(texts(table, "FileName"), *parts["run"]),
        charge=_first(stated, appended, *others),
        rt_s=numbers(table, "retentiontime", "rt"),
        scan=_first(*parts["scan"], scan),
        native_id=native_id,
        rank=_first(integers(table, "rank"), *parts["rank"]),
        protein=texts(table, "Proteins", "proteinIds"),
        decoy=_decoys(table),
        # Comet and Crux give MH+, Sage and MSFragger neutral masses, and msgf2pin gives m/z.
        calculated_mass=numbers(table, "CalcMass"),
        measured_mass=numbers(table, "ExpMass"),
        **score_columns(table, {"score": "Percolator score"}),
    )
    return IdentificationFile(
        table.path,
        "Percolator",
        matches.filter(~weights),
        time_basis="unknown",
        unsure_masses=MASSES,
    )


def _decoys(table: Table) -> pl.Series | None:
    """The label of a target is 1, or in mokapot's tables true."""
    if (label := texts(table, "Label")) is None:
        return None
    if label.str.contains(r"\d").any():
        return table.integers(label.name) < 0
    return ~table.flags(label.name) & label.is_not_null()


def _flagged_charges(table: Table) -> list[pl.Series]:
    """A .pin file has a column of zeros and ones for each charge. Sage's last holds any other."""
    flagged = [found for heading in table.headings if (found := _CHARGE_COLUMN.fullmatch(heading))]
    other = integers(table, "z=other")
    return ([] if other is None else [other.replace(0, None)]) + [
        ((table.numbers(found[0]) == 1).cast(pl.Int64) * int(found[1])).replace(0, None)
        for found in flagged
    ]


def _first(*columns: pl.Series | None) -> pl.Expr:
    return pl.coalesce(column.cast(pl.String) for column in columns if column is not None)
