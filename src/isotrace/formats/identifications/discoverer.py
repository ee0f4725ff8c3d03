"""Proteome Discoverer's table of PSMs, under its usual or its R-friendly headings."""

import re

import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.chemistry.notations import respell
from isotrace.chemistry.proforma import place_tags
from isotrace.core.errors import InputError
from isotrace.formats.identifications.fields import filled, integers, numbers, score_columns, texts
from isotrace.formats.identifications.matches import (
    REJECTED,
    IdentificationFile,
    map_distinct,
    mass_from,
    matches_of,
)
from isotrace.formats.tables.reader import Table

# `[K].AmK.[LR]`, `K.AmK.L` or `AmK`. Small letters only repeat that a residue is modified.
_SEQUENCE = re.compile(r"(?:(?:\[[A-Z-]*\]|[A-Z-])?\.)?([A-Za-z]+)(?:\.(?:\[[A-Z-]*\]|[A-Z-])?)?")
_MODIFICATION = re.compile(
    r"(?:([A-Z])(\d{1,4})|([NC])-Term(?:\(Prot\))?) ?\((.+)\)", re.IGNORECASE
)
_UNMODIFIED = ("", "-", "0", "none", "unmodified")
_MET_LOSS = re.compile(r"Met-loss(?:\+(.+))?", re.IGNORECASE)
_Q_VALUES = ("Percolator q-Value", "q-Value")
_EXPORT = "In Proteome Discoverer, export the table PSMs with the column"


def read_discoverer(table: Table) -> IdentificationFile:
    if not table.find("Charge"):
        cause = "it has no charges, and may be a table of peptide groups"
        raise InputError(table.path, cause, f"{_EXPORT} Charge")
    written = table.texts(table.need("Annotated Sequence", "Sequence"))
    listed = table.texts(table.need("Modifications")).fill_null("")
    charge = table.integers(table.need("Charge"))
    status = texts(table, "PSM Ambiguity")
    # Protein grouping may choose a match that the search engine had put second.
    chosen = pl.lit(False) if status is None else status.is_in(["Unambiguous", "Selected"])
    confidence = texts(table, "Confidence", "Confidence Level")
    scores = score_columns(table)
    # Each search engine of a workflow may fill a column of its own.
    if rates := [rate for name in _Q_VALUES if (rate := numbers(table, name)) is not None]:
        scores["q_value"] = pl.coalesce(rates)
    calculated = numbers(table, "Theo. MH+ [Da]", "Theo MHplus in Da")
    measured = numbers(table, "MH+ [Da]", "MHplus in Da")
    matches = matches_of(
        written,
        peptide=map_distinct(written + "\t" + listed, _with_modifications),
        run=_runs(table),
        charge=charge,
        rt_s=table.seconds(unit_s=60.0),
        scan=integers(table, "First Scan"),
        rank=pl.when(chosen).then(1).otherwise(integers(table, "Rank", "Search Engine Rank")),
        protein=filled(
            table, "Protein Accessions", "Master Protein Accessions", "Protein Group Accessions"
        ),
        passed=None if confidence is None else confidence.str.to_lowercase() == "high",
        calculated_mass=None if calculated is None else calculated - PROTON,
        measured_mass=mass_from(numbers(table, "m/z [Da]", "mz in Da"), charge)
        if measured is None
        else measured - PROTON,
        problem=None if status is None else pl.when(status == "Rejected").then(pl.lit(REJECTED)),
        **scores,
    )
    rivals = pl.col("scan").is_not_null() & ~chosen
    spectrum = pl.when(rivals).then(pl.struct("run", "scan").rank("dense").cast(pl.Int64))
    matches = matches.with_columns(spectrum=spectrum)
    return IdentificationFile(table.path, "Proteome Discoverer", matches, "minutes", filtered=True)


def _runs(table: Table) -> pl.Series | None:
    """`File ID` counts the study's files as F1, F2, which must not pass for the names of runs."""
    runs, numbered = texts(table, "Spectrum File"), texts(table, "File ID")
    if runs is None and numbered is not None and numbered.n_unique() > 1:
        cause = "it holds several runs, but does not give their names"
        raise InputError(table.path, cause, f"{_EXPORT} Spectrum File")
    return runs


def _with_modifications(text: str) -> str:
    """From `[K].AmK.[L]` and `N-Term(Acetyl); M2(Oxidation)`. What cannot be read stays."""
    written, _, listed = text.partition("\t")
    if not (found := _SEQUENCE.fullmatch(written)):
        return respell(written)
    residues, unread = list(found[1].upper()), f"{written} {listed}"
    tags, lost = [], 0
    for part in [] if listed.lower() in _UNMODIFIED else filter(str.strip, listed.split(";")):
        if not (found := _MODIFICATION.fullmatch(part.strip())):
            return unread
        residue, place, terminus, name = found.groups()
        position = int(place) if place else (len(residues) + 1) * (terminus in "cC")
        if place and residues[position - 1 : position] != [residue.upper()]:
            return unread
        if residue == "X" and len(name) == 1:  # what the search took an unknown residue for
            residues[position - 1] = name
        elif (loss := _MET_LOSS.fullmatch(name)) and position <= 1 and residues[0] == "M":
            lost = 1  # The sequence still shows the methionine, and positions count it.
            tags += [(0, loss[1])] if loss[1] else []
        else:
            tags.append((position, name))
    return place_tags("".join(residues[lost:]), [(max(at - lost, 0), name) for at, name in tags])
