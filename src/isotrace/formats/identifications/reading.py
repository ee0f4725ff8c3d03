"""Reading an identification file: as its matches, or as a summary."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.core.id_settings import IdSettings
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.identifications.checks import check_rows
from isotrace.formats.identifications.matches import SECONDS_IN, IdentificationFile
from isotrace.formats.identifications.peptides import resolve_peptides
from isotrace.formats.identifications.recognise import read_matches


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
