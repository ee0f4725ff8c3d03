"""An identification file of any format: its matches, or a summary.

The format is told from the content. A new reader is a function, and its entry in `READERS`.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import IdSettings
from isotrace.formats.chunks import COPY_AGAIN, faults_of, first_bytes, read_chunks
from isotrace.formats.identifications import tables
from isotrace.formats.identifications.discoverer import read_discoverer
from isotrace.formats.identifications.fields import head_text
from isotrace.formats.identifications.idxml import read_idxml
from isotrace.formats.identifications.matches import SECONDS_IN, IdentificationFile, check_rows
from isotrace.formats.identifications.mzidentml import read_mzidentml
from isotrace.formats.identifications.mztab import read_mztab
from isotrace.formats.identifications.peptides import resolve_peptides
from isotrace.formats.identifications.pepxml import read_pepxml
from isotrace.formats.identifications.percolator import read_percolator
from isotrace.formats.identifications.plain import PEPTIDE, read_plain
from isotrace.formats.spectra.registry import kind_of_content
from isotrace.formats.tables.header import heading_key
from isotrace.formats.tables.reader import Table, read_table
from isotrace.formats.xml_stream import root_name

_HEADINGS = (
    *PEPTIDE,
    "Full Sequence",
    "plain_peptide",
    "run",
    "charge",
    "scan",
    "rt_s",
    "Annotated Sequence",
)
# Lists of fragments and of rival matches make up most of a MaxQuant or MetaMorpheus table.
_BULKY = re.compile(
    r"matchedion.*|matches|intensities|massdeviations.*|masses|all.*(scores|sequences)"
    r"|.*(probabilities|scorediffs|siteids|description)"
)
_PERCOLATOR = re.compile(r"\b(Spec|PSM) ?Id\b", re.IGNORECASE)
_PEPTIDE_HEADING = re.compile(r"^[^#>\n]*(peptid|sequence|proforma)", re.IGNORECASE | re.MULTILINE)
_BINARY_TABLES = (".parquet", ".xlsx")
_GIVE = "Give a search engine's spectrum matches, or a table with run, peptide, charge and rt_s"


class ByRoot(NamedTuple):
    """An XML format, known by its outermost element in lower case."""

    read: Callable[[Path, Iterator[bytes]], IdentificationFile]
    name: str
    root: str


class ByStart(NamedTuple):
    """A text format, known by a pattern in its first lines."""

    read: Callable[[Path], IdentificationFile]
    pattern: str


class ByHeadings(NamedTuple):
    """A table, known by headings that, together, only one program writes."""

    read: Callable[[Table], IdentificationFile]
    headings: tuple[str, ...]


READERS: list[ByRoot | ByStart | ByHeadings] = [
    ByRoot(read_mzidentml, "mzIdentML", "mzidentml"),
    ByRoot(read_pepxml, "pepXML", "msms_pipeline_analysis"),
    ByRoot(read_idxml, "idXML", "idxml"),
    ByStart(read_mztab, r"(?m)^MTD\tmzTab-version|^PSH\t"),
    ByHeadings(
        tables.read_maxquant, ("Raw file", "Modified sequence", "Sequence", "Retention time")
    ),
    ByHeadings(tables.read_maxquant, ("Raw file", "Modified sequence", "Type", "Retention time")),
    ByHeadings(tables.read_sage, ("scannr", "calcmass", "peptide", "rt")),
    ByHeadings(read_percolator, ("SpecId", "Peptide", "Label")),
    ByHeadings(read_percolator, ("PSMId", "peptide", "proteinIds")),
    ByHeadings(tables.read_fragpipe, ("Spectrum", "Assigned Modifications")),
    ByHeadings(tables.read_metamorpheus, ("File Name", "Full Sequence", "Scan Number", "Score")),
    ByHeadings(tables.read_flashlfq, ("File Name", "Full Sequence")),
    ByHeadings(tables.read_comet, ("scan", "plain_peptide")),
    ByHeadings(tables.read_comet, ("scan", "sequence", "xcorr score")),
    ByHeadings(read_discoverer, ("Annotated Sequence", "Modifications")),
    ByHeadings(read_discoverer, ("Sequence", "Modifications", "Spectrum File", "First Scan")),
]
"""The first that fits is used. A table that fits none is read as the plain one."""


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
    file = _read_matches(Path(path), progress)
    matches, notes = resolve_peptides(check_rows(file, settings), settings, file.unsure_masses)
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


def is_identification_file(path: Path) -> bool:
    """By its first bytes. What cannot be opened is not one."""
    try:
        head = first_bytes(path)
        if root := root_name(head):
            return root.lower() in _xml_readers()
    except FormatError:
        return False
    if path.suffix.lower() in _BINARY_TABLES:
        return True
    start = head_text(head)
    is_ms1 = start.startswith(("H\t", "S\t"))  # even if it is damaged
    is_spectra = is_ms1 or "BEGIN IONS" in start or kind_of_content(head)
    if is_spectra or "\0" in start or start.lstrip().startswith("<"):
        return False
    marks = (one.headings for one in READERS if isinstance(one, ByHeadings))
    known = any(all(heading in start for heading in headings) for headings in marks)
    return bool(known or _text_reader(start) or _PEPTIDE_HEADING.search(start))


def _read_matches(path: Path, progress: Progress) -> IdentificationFile:
    """The file's rows as it has them: peptides are respelled, but not yet looked up."""
    if path.is_dir():
        raise InputError(path, "this is a folder", "Give the identification files inside it")
    with faults_of(path), closing(read_chunks(path, progress)) as chunks:
        if not (head := next(chunks, b"")):
            raise FormatError("the file is empty", COPY_AGAIN)
        if root := root_name(head):
            if xml := _xml_readers().get(root.lower()):
                return xml.read(path, chain([head], chunks))
            *names, last = (one.name for one in _xml_readers().values())
            cause = f"this is XML of the kind '{root}', not {', '.join(names)} or {last}"
            raise FormatError(cause, _GIVE)
    start = head_text(head)
    if re.match(r"\s*<[?!A-Za-z]", start):
        raise InputError(path, "the start of its XML is damaged or cut off", COPY_AGAIN)
    if text := _text_reader(start):
        return text.read(path)
    # Percolator gives each further protein a cell of its own.
    table = read_table(path, _HEADINGS, only=_is_light, spill=bool(_PERCOLATOR.search(start)))
    for reader in READERS:
        if isinstance(reader, ByHeadings) and all(map(table.find, reader.headings)):
            return reader.read(table)
    if not table.find(*PEPTIDE):
        shown = ", ".join(table.headings[:8]) + ", ..." * (len(table.headings) > 8)
        raise InputError(table.path, f"it has no column of peptides, only {shown}", _GIVE)
    return read_plain(table)


def _xml_readers() -> dict[str, ByRoot]:
    return {one.root: one for one in READERS if isinstance(one, ByRoot)}


def _text_reader(start: str) -> ByStart | None:
    readers = (one for one in READERS if isinstance(one, ByStart))
    return next((one for one in readers if re.search(one.pattern, start)), None)


def _is_light(heading: str) -> bool:
    return not _BULKY.fullmatch(heading_key(heading))
