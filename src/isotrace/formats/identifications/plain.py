"""The plain table: run, peptide, charge and time, under their usual headings."""

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.core.errors import InputError
from isotrace.formats.identifications.columns import flags, numbers, spectrum_columns, texts
from isotrace.formats.identifications.matches import (
    SECONDS_IN,
    TRANSFERRED,
    IdentificationFile,
    TimeBasis,
    TimeUnit,
    map_distinct,
    mass_from,
    matches_of,
)
from isotrace.formats.identifications.scores import score_columns
from isotrace.formats.table_reader import Table

PEPTIDE = (
    *("proforma", "peptidoform", "modified peptide", "modified sequence"),
    *("peptide modified sequence", "peptide", "peptide sequence", "sequence"),
)
CHARGE = ("charge", "z", "precursor charge", "charge state")
RUN = ("run", "run name", "raw file", "file name", "file", "spectrum file")
_MZ = ("mz", "precursor mz", "mass to charge")
_PROTEIN = ("protein", "proteins", "protein accession", "accession", "protein id", "protein ids")
_SCAN = ("scan", "scan number", "scan nr", "first scan", "spectrum id", "native id")
_TIME = ("rt", "retention time", "ret time", "retention", "time")
_UNITS: dict[TimeUnit, tuple[str, ...]] = {
    "seconds": ("s", "sec", "seconds", "in seconds"),
    "minutes": ("min", "mins", "minutes", "in minutes"),
}


def read_plain(table: Table) -> IdentificationFile:
    written = table.texts(table.need("peptide", *PEPTIDE))
    # `Peptide` beside `Modified peptide` is the bare sequence, and fills the other's gaps.
    for heading in reversed([found for name in PEPTIDE if (found := table.find(name))]):
        written = table.texts(heading).fill_null(written)
    peptide = map_distinct(written, respell)
    _refuse_separate_modifications(table, peptide)
    charge = _charges(table, written)
    time, unit, basis = _times(table)
    reference = texts(table, *_SCAN)
    scan, native_id = (None, None) if reference is None else spectrum_columns(reference)
    source = texts(table, "source")  # as in our own quantities.tsv
    scores = score_columns(table, {table.find("q") or "q": "q-value"})
    matches = matches_of(
        written,
        peptide=peptide,
        run=texts(table, *RUN),
        charge=charge,
        rt_s=None if time is None else time * SECONDS_IN[unit],
        scan=scan,
        native_id=native_id,
        protein=texts(table, *_PROTEIN),
        decoy=flags(table, "decoy", "is decoy", "reverse"),
        measured_mass=mass_from(numbers(table, *_MZ), charge),
        problem=None
        if source is None
        else pl.when(source == "transferred").then(pl.lit(TRANSFERRED)),
        **scores,
    )
    return IdentificationFile(
        table.path, "plain table", matches, unit, basis, filtered="score" not in scores
    )


def _times(table: Table) -> tuple[pl.Series | None, TimeUnit, TimeBasis]:
    for unit, words in _UNITS.items():
        if heading := table.find(*(f"{name} {word}" for name in _TIME for word in words)):
            return table.numbers(heading), unit, "stated"
    return numbers(table, *_TIME), "seconds", "unknown"


def _charges(table: Table, written: pl.Series) -> pl.Series:
    """From `2`, `2+` or `+2`; or from the `/2` that ends a ProForma ion."""
    of_ion = written.str.extract(r"/\+?(\d{1,3})$").cast(pl.Int64)
    if not (heading := table.find(*CHARGE)):
        return of_ion
    cells = table.texts(heading)
    if not cells.str.contains(r"\d[-+]$").any():
        return table.integers(heading).fill_null(of_ion)
    charge = cells.str.replace(r"^(\d+)([-+])$", "$2$1").cast(pl.Int64, strict=False)
    for row in (charge.is_null() & cells.is_not_null()).arg_true():
        raise table.fault(row, f"{heading} '{cells[row]}' is not a charge", "Correct it")
    return charge


def _refuse_separate_modifications(table: Table, peptide: pl.Series) -> None:
    listed = texts(table, "modifications", "modification", "mods", "variable modifications")
    if listed is None or peptide.str.contains("[", literal=True).any():
        return
    named = listed.filter(~listed.str.to_lowercase().is_in(["unmodified", "none", "na", "-", "0"]))
    if len(named):
        raise InputError(
            table.path,
            f"its modifications, such as '{named[0]}', are in a column apart from the peptides",
            "Write them into the peptides, as in PEPM[Oxidation]K, or export mzIdentML or pepXML",
        )
