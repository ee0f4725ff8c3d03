"""Sage's results.sage.tsv and results.sage.parquet."""

from isotrace.chemistry.notations import respell
from isotrace.formats.identifications.columns import (
    flags,
    integers,
    numbers,
    spectrum_columns,
    texts,
)
from isotrace.formats.identifications.matches import (
    SECONDS_IN,
    IdentificationFile,
    map_distinct,
    matches_of,
)
from isotrace.formats.tables.reader import Table


def read_sage(table: Table) -> IdentificationFile:
    written = table.texts(table.need("peptide"))
    scan, native_id = spectrum_columns(table.texts(table.need("scannr")))
    label = integers(table, "label")
    score = table.need("sage_discriminant_score", "discriminant_score", "hyperscore")
    matches = matches_of(
        written,
        peptide=map_distinct(written, respell),  # Early releases wrote round brackets.
        run=texts(table, "filename"),
        charge=table.integers(table.need("charge")),
        rt_s=table.numbers(table.need("rt")) * SECONDS_IN["minutes"],
        scan=scan,
        native_id=native_id,
        rank=integers(table, "rank"),
        protein=texts(table, "proteins"),
        decoy=flags(table, "is_decoy") if label is None else label < 0,
        q_value=numbers(table, "spectrum_q", "spectrum_fdr", "q_value"),
        score=table.numbers(score),
        score_name=score,
        oriented=True,
        calculated_mass=numbers(table, "calcmass"),
        measured_mass=numbers(table, "expmass"),
    )
    return IdentificationFile(table.path, "Sage", matches, "minutes", "convention")
