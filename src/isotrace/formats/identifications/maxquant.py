"""MaxQuant's evidence.txt and msms.txt."""

import polars as pl

from isotrace.chemistry.proforma import respell_maxquant
from isotrace.formats.identifications.columns import filled, flags, integers, numbers, texts
from isotrace.formats.identifications.matches import (
    SECONDS_IN,
    TRANSFERRED,
    IdentificationFile,
    map_distinct,
    mass_from,
    matches_of,
)
from isotrace.formats.tables.reader import Table


def read_maxquant(table: Table) -> IdentificationFile:
    written = table.texts(table.need("Modified sequence"))
    charge = table.integers(table.need("Charge"))
    kind = texts(table, "Type")
    error = numbers(table, "PEP")
    # `m/z` is calculated, and for the light form whichever was sequenced.
    calculated = mass_from(numbers(table, "m/z"), charge)
    state = integers(table, "Labeling state")
    sequenced = None if state is None else mass_from(numbers(table, "MS/MS m/z"), charge)
    matches = matches_of(
        written,
        peptide=map_distinct(written, respell_maxquant),
        run=table.texts(table.need("Raw file")),
        charge=charge,
        rt_s=table.numbers(table.need("Retention time")) * SECONDS_IN["minutes"],
        scan=integers(table, "MS/MS scan number", "Scan number"),
        protein=filled(table, "Proteins", "Leading proteins"),
        decoy=flags(table, "Reverse", "Decoy"),
        score=None if error is None else -error,
        score_name="PEP",
        oriented=True,
        error_probability=error,
        calculated_mass=numbers(table, "Mass") if calculated is None else calculated,
        label_state=state,
        measured_mass=None if state is None else pl.when(state > 0).then(sequenced),
        problem=None
        if kind is None
        else pl.when(kind.str.contains("MATCH")).then(pl.lit(TRANSFERRED)),
    )
    name = "MaxQuant msms" if table.find("Scan number") else "MaxQuant evidence"
    return IdentificationFile(table.path, name, matches, "minutes", "convention", filtered=True)
