"""The plain table of identifications that anybody can write."""

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.core.errors import InputError
from isotrace.formats.identifications.fields import (
    flags,
    integers,
    numbers,
    score_columns,
    spectrum_columns,
    split_charge,
    texts,
)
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
from isotrace.formats.tables.header import TIME_WORDS, timed_headings, usual_headings
from isotrace.formats.tables.reader import Table

PEPTIDE = (
    *("proforma", "peptidoform", "modified peptide", "modified sequence"),
    *("peptide modified sequence", "peptide", "peptide sequence", "sequence"),
)
_RUN = (*usual_headings("run"), "spectrum file", "source file")
_SCAN = (*usual_headings("scan"), "first scan", "spectrum id", "native id")
_TIME = (*TIME_WORDS, "retention", "peptide retention time")
_MODIFICATIONS = (
    *("modifications", "modification", "mods", "variable modifications"),
    *("assigned modifications", "modification info"),
)
_CALCULATED = ("calculated", "calc", "theoretical", "theo")
_MEASURED = ("observed", "obs", "experimental", "exp", "measured", "precursor")
_MASS = ("mass", "neutral mass", "peptide mass", "neutral pep mass", "MH+")
# A heading that does not say which it is gets the milder check, that of a measured mass.
_SOME_MASS = (*_MASS, "monoisotopic mass")


def read_plain(table: Table) -> IdentificationFile:
    """Run, peptide, charge and time, under their usual headings."""
    written = table.texts(table.need("peptide", *PEPTIDE))
    # `Peptide` beside `Modified peptide` is the bare sequence, and fills the other's gaps.
    for heading in reversed([found for name in PEPTIDE if (found := table.find(name))]):
        written = table.texts(heading).fill_null(written)
    charge = _charges(table, written)
    peptide, appended = split_charge(written, charge)
    peptide, charge = map_distinct(peptide, respell), charge.fill_null(appended)
    _refuse_separate_modifications(table, peptide)
    masses, unsure = _masses(table, charge)
    time, unit, basis = _times(table)
    reference = texts(table, *_SCAN)
    scan, native_id = (None, None) if reference is None else spectrum_columns(reference)
    source = texts(table, "source")  # as in our own quantities.tsv
    scores = score_columns(table, {table.find_usual("q_value") or "q": "q-value"})
    matches = matches_of(
        written,
        peptide=peptide,
        run=texts(table, *_RUN),
        charge=charge,
        rt_s=time,
        scan=scan,
        native_id=native_id,
        rank=_ranks(table),
        protein=texts(table, *usual_headings("protein")),
        decoy=flags(table, *usual_headings("decoy")),
        problem=None
        if source is None
        else pl.when(source == "transferred").then(pl.lit(TRANSFERRED)),
        **masses,
        **scores,
    )
    return IdentificationFile(
        table.path,
        "plain table",
        matches,
        unit,
        basis,
        filtered="score" not in scores,
        unsure_masses=unsure,
    )


def _masses(table: Table, charge: pl.Series) -> tuple[dict[str, pl.Series | None], tuple[str, ...]]:
    """The masses that it states; and which of them may be neutral or not, as no m/z gives them."""
    masses, unsure = {}, []
    for name, words, any_mz, any_mass in (
        ("calculated_mass", _CALCULATED, (), ()),
        ("measured_mass", _MEASURED, usual_headings("mz"), _SOME_MASS),
    ):
        of_mz = (*any_mz, *(f"{word} m/z{unit}" for word in words for unit in ("", " Da", " Th")))
        of_mass = (*(f"{word} {mass}" for word in words for mass in _MASS), *any_mass)
        masses[name] = mass_from(numbers(table, *of_mz), charge)
        if masses[name] is None:
            masses[name] = numbers(
                table, *(mass + unit for mass in of_mass for unit in ("", " Da"))
            )
            unsure.append(name)
    return masses, tuple(unsure)


def _times(table: Table) -> tuple[pl.Series | None, TimeUnit, TimeBasis]:
    stated = [seconds for name, seconds in timed_headings(_TIME).items() if table.find(name)]
    unit: TimeUnit = "minutes" if stated[:1] == [SECONDS_IN["minutes"]] else "seconds"
    return table.seconds(_TIME, unit_s=1.0), unit, "stated" if stated else "unknown"


def _ranks(table: Table) -> pl.Series | None:
    """Among the rivals for a spectrum. With a single first place, it ranks the whole list."""
    ranks = integers(table, "hit rank", "rank")
    return ranks if ranks is not None and (ranks == 1).sum() > 1 else None


def _charges(table: Table, written: pl.Series) -> pl.Series:
    """From `2`, `2+` or `+2`; or from the `/2` that ends a ProForma ion."""
    of_ion = written.str.extract(r"/([-+]?\d{1,3})$").cast(pl.Int64)
    if not (heading := table.find_usual("charge")):
        return of_ion
    cells = table.texts(heading)
    if not cells.str.contains(r"\d[-+]$").any():
        return table.integers(heading).fill_null(of_ion)
    charge = cells.str.replace(r"^(\d+)([-+])$", "$2$1").cast(pl.Int64, strict=False)
    for row in (charge.is_null() & cells.is_not_null()).arg_true():
        raise table.fault(row, f"{heading} '{cells[row]}' is not a charge", "Correct it")
    return charge


def _refuse_separate_modifications(table: Table, peptide: pl.Series) -> None:
    listed = texts(table, *_MODIFICATIONS)
    if listed is None or peptide.str.contains("[", literal=True).any():
        return
    named = listed.filter(~listed.str.to_lowercase().is_in(["unmodified", "none", "na", "-", "0"]))
    if len(named):
        raise InputError(
            table.path,
            f"its modifications, such as '{named[0]}', are in a column apart from the peptides",
            "Write them into the peptides, as in PEPM[Oxidation]K, or export mzIdentML or pepXML",
        )
