"""Reading an identification file: as its matches, or as a summary."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import IdSettings
from isotrace.formats.chunks import COPY_AGAIN, read_chunks
from isotrace.formats.identifications.comet import read_comet
from isotrace.formats.identifications.fragpipe import read_fragpipe
from isotrace.formats.identifications.idxml import read_idxml
from isotrace.formats.identifications.matches import SECONDS_IN, IdentificationFile, check_rows
from isotrace.formats.identifications.maxquant import read_maxquant
from isotrace.formats.identifications.metamorpheus import read_flashlfq, read_metamorpheus
from isotrace.formats.identifications.mzidentml import read_mzidentml
from isotrace.formats.identifications.mztab import read_mztab
from isotrace.formats.identifications.peptides import resolve_peptides
from isotrace.formats.identifications.pepxml import read_pepxml
from isotrace.formats.identifications.percolator import read_percolator
from isotrace.formats.identifications.plain import PEPTIDE, read_plain
from isotrace.formats.identifications.sage import read_sage
from isotrace.formats.tables.headings import heading_key
from isotrace.formats.tables.reader import Table, read_table
from isotrace.formats.text import guess_encoding
from isotrace.formats.xml_stream import root_name

# Which identification format a file is in, judged by its content; and its reader.


_XML_READERS: dict[str, Callable[[Path, Iterator[bytes]], IdentificationFile]] = {
    "mzidentml": read_mzidentml,
    "msms_pipeline_analysis": read_pepxml,
    "idxml": read_idxml,
}
# Headings that, together, only one program's table has.
_TABLE_READERS: tuple[tuple[tuple[str, ...], Callable[[Table], IdentificationFile]], ...] = (
    (("Raw file", "Modified sequence", "Sequence", "Retention time"), read_maxquant),
    (("Raw file", "Modified sequence", "Type", "Retention time"), read_maxquant),
    (("scannr", "calcmass", "peptide", "rt"), read_sage),
    (("SpecId", "Peptide", "Label"), read_percolator),
    (("PSMId", "peptide", "proteinIds"), read_percolator),
    (("Spectrum", "Assigned Modifications"), read_fragpipe),
    (("File Name", "Full Sequence", "Scan Number", "Score"), read_metamorpheus),
    (("File Name", "Full Sequence"), read_flashlfq),
)
_COMET = (("scan", "plain_peptide"), ("scan", "sequence", "xcorr score"))
_HEADINGS = (*PEPTIDE, "Full Sequence", "plain_peptide", "run", "charge", "scan", "rt_s")
# Lists of fragments and of rival matches make up most of a MaxQuant or MetaMorpheus table.
_BULKY = re.compile(
    r"matchedion.*|matches|intensities|massdeviations.*|masses|all.*(scores|sequences)"
    r"|.*(probabilities|scorediffs|siteids|description)"
)
_MZTAB = re.compile(r"^MTD\tmzTab-version|^PSH\t", re.MULTILINE)
_PERCOLATOR = re.compile(r"\b(Spec|PSM) ?Id\b", re.IGNORECASE)
_PEPTIDE_HEADING = re.compile(r"^[^#>\n]*(peptid|sequence|proforma)", re.IGNORECASE | re.MULTILINE)
_BINARY_TABLES = (".parquet", ".xlsx")
_GIVE = "Give a search engine's spectrum matches, or a table with run, peptide, charge and rt_s"


def is_identification_file(path: Path) -> bool:
    """By its first bytes. What cannot be opened is not one."""
    try:
        with closing(read_chunks(path, no_progress)) as chunks:
            head = next(chunks, b"")
        root = root_name(head) if head else None
    except FormatError:
        return False
    if root is not None:
        return root.lower() in _XML_READERS
    if path.suffix.lower() in _BINARY_TABLES:
        return True
    start = _decoded(head)
    if "\0" in start or start.lstrip().startswith("<") or "BEGIN IONS" in start:
        return False
    is_ms1 = start.startswith(("H\t", "S\t"))
    return not is_ms1 and any(form.search(start) for form in (_MZTAB, _PEPTIDE_HEADING))


def read_matches(path: Path, progress: Progress = no_progress) -> IdentificationFile:
    """The file's rows as it has them: peptides are respelled, but not yet looked up."""
    if path.is_dir():
        raise InputError(path, "this is a folder", "Give the identification files inside it")
    try:
        with closing(read_chunks(path, progress)) as chunks:
            if not (head := next(chunks, b"")):
                raise FormatError("the file is empty", COPY_AGAIN)
            if root := root_name(head):
                if root.lower() not in _XML_READERS:
                    cause = f"this is XML of the kind '{root}', not mzIdentML, pepXML or idXML"
                    raise FormatError(cause, _GIVE)
                return _XML_READERS[root.lower()](path, chain([head], chunks))
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error
    start = _decoded(head)
    if re.match(r"\s*<[?!A-Za-z]", start):
        raise InputError(path, "the start of its XML is damaged or cut off", COPY_AGAIN)
    if _MZTAB.search(start):
        return read_mztab(path)
    # Percolator gives each further protein a cell of its own.
    spill = _PERCOLATOR.search(start) is not None
    return _read_rows(read_table(path, _HEADINGS, only=_is_light, spill=spill), start)


def _read_rows(table: Table, start: str) -> IdentificationFile:
    for headings, reader in _TABLE_READERS:
        if all(map(table.find, headings)):
            return reader(table)
    if any(all(map(table.find, headings)) for headings in _COMET):
        return read_comet(table, start)
    if not table.find(*PEPTIDE):
        shown = ", ".join(table.headings[:8]) + ", ..." * (len(table.headings) > 8)
        raise InputError(table.path, f"it has no column of peptides, only {shown}", _GIVE)
    return read_plain(table)


def _is_light(heading: str) -> bool:
    return not _BULKY.fullmatch(heading_key(heading))


def _decoded(head: bytes) -> str:
    return re.sub(r"\r\n?", "\n", head.decode(guess_encoding(head), errors="replace"))


@dataclass(frozen=True)
class IdentificationInfo:
    """A file before any filter."""

    format: str
    psms: int
    decoys: int
    peptides: int
    runs: tuple[str, ...]
    min_rt_s: float | None
    max_rt_s: float | None
    time_unit: str | None
    """That of the file's own times. If it is None, they are given here as they were written."""
    has_q_values: bool
    score: str | None
    lacks: tuple[str, ...]
    unusable: dict[str, int]
    """How many matches each reason keeps from being used, whatever their q-value."""
    notes: tuple[str, ...]


def read_identifications(
    path: str | PathLike[str], settings: IdSettings | None = None, progress: Progress = no_progress
) -> IdentificationFile:
    """Every match in a file of any format that we know. None is left out: one that cannot be used
    has its `problem`. Raises InputError if the file cannot be read.
    """
    settings = settings or IdSettings()
    file = read_matches(Path(path), progress)
    matches, notes = resolve_peptides(check_rows(file, settings), settings)
    if settings.time_unit != "auto":
        factor = SECONDS_IN[settings.time_unit] / SECONDS_IN[file.time_unit]
        matches = matches.with_columns(matches["rt_s"] * factor)
        file = replace(file, time_unit=settings.time_unit, time_basis="set")
    return replace(file, matches=matches, notes=tuple(notes))


def describe_identifications(path: str | PathLike[str]) -> IdentificationInfo:
    file = read_identifications(path)
    matches = file.matches
    first, last = matches.select(first=pl.min("rt_s"), last=pl.max("rt_s")).row(0)
    return IdentificationInfo(
        format=file.format,
        psms=file.psms,
        decoys=int(matches["decoy"].sum()),
        peptides=matches["peptide"].drop_nulls().n_unique(),
        runs=tuple(matches["run"].drop_nulls().unique().sort()),
        min_rt_s=first,
        max_rt_s=last,
        time_unit=None if first is None or file.time_basis == "unknown" else file.time_unit,
        has_q_values=matches["q_value"].is_not_null().any(),
        score=next(iter(matches["score_name"].drop_nulls().head(1)), None),
        lacks=tuple(file.lacks),
        unusable=dict(sorted(matches["problem"].drop_nulls().value_counts().iter_rows())),
        notes=file.notes,
    )
