"""Identification files: a module per format, and the checks that they share."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from isotrace.core.id_settings import IdSettings
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.identifications.checks import check_rows
from isotrace.formats.identifications.matches import SECONDS_IN, IdentificationFile
from isotrace.formats.identifications.peptides import resolve_peptides
from isotrace.formats.identifications.recognise import is_identification_file, read_matches

__all__ = ["IdentificationFile", "is_identification_file", "read_identifications"]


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
