"""FragPipe's psm.tsv."""

import re

import polars as pl

from isotrace.chemistry.proforma import place_tags
from isotrace.formats.identifications.columns import (
    flags,
    numbers,
    score_columns,
    spectrum_columns,
    texts,
)
from isotrace.formats.identifications.matches import IdentificationFile, map_distinct, matches_of
from isotrace.formats.tables.reader import Table

_ASSIGNED = re.compile(
    r"(?:(\d{1,4})([A-Z])|([nc])(?:-term)?)\((-?)(\d+(?:\.\d+)?)\)", re.IGNORECASE
)


def read_fragpipe(table: Table) -> IdentificationFile:
    written = table.texts(table.need("Peptide"))
    # `Modified Peptide` has only nominal masses, and leaves the fixed modifications out.
    assigned = table.texts(table.need("Assigned Modifications")).fill_null("")
    spectrum = table.texts(table.need("Spectrum"))
    proteins = [texts(table, "Protein"), texts(table, "Mapped Proteins")]
    listed = [column.str.replace_all(r",\s*", ";") for column in proteins if column is not None]
    matches = matches_of(
        written,
        peptide=map_distinct(written + " " + assigned, _with_modifications),
        run=spectrum.str.replace(r"\.\d+\.\d+\.\d+$", ""),
        charge=table.integers(table.need("Charge")),
        rt_s=numbers(table, "Retention"),
        scan=spectrum_columns(spectrum)[0],
        protein=pl.concat_str(listed, separator=";", ignore_nulls=True) if listed else None,
        decoy=flags(table, "Is Decoy"),
        calculated_mass=numbers(table, "Calculated Peptide Mass"),
        measured_mass=numbers(table, "Calibrated Observed Mass", "Observed Mass"),
        **score_columns(table),
    )
    return IdentificationFile(table.path, "FragPipe", matches, "seconds", "convention", True)


def _with_modifications(text: str) -> str:
    """From `SEDCK 4C(57.0214), N-term(42.0106)`. What cannot be read stays, to be reported."""
    sequence, _, assigned = text.partition(" ")
    tags = []
    for part in filter(None, map(str.strip, assigned.split(","))):
        if not (found := _ASSIGNED.fullmatch(part)):
            return text
        position = int(found[1]) if found[1] else (len(sequence) + 1) * (found[3] in "cC")
        if found[1] and sequence[position - 1 : position] != found[2]:
            return text
        tags.append((position, (found[4] or "+") + found[5]))
    return place_tags(sequence, tags)
