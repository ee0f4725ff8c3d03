"""Tables of features or pairs, for transfer without spectra. See docs/inputs.md."""

import re
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.settings import IdSettings
from isotrace.formats.features.exported import read_exported
from isotrace.formats.features.mapping import ColumnMapping, expected_headings
from isotrace.formats.features.maxquant import is_evidence, read_evidence
from isotrace.formats.features.rows import MeasureTable
from isotrace.formats.spectra.registry import is_named_as_run
from isotrace.formats.tables.reader import read_headings

_XML = re.compile(r".*\.(\w*xml|mzid)(\.gz)?", re.IGNORECASE)


def read_measures(
    path: str | PathLike[str], mapping: ColumnMapping, settings: IdSettings
) -> MeasureTable:
    """MaxQuant's evidence, or any table whose columns are known or named in the mapping."""
    if is_named_as_run(Path(path).name):
        raise InputError(path, "these are spectra, not a table", "Give them to `isotrace run`")
    if _XML.fullmatch(Path(path).name):
        remedy = "Give a table of features or pairs; identifications go with --ids"
        raise InputError(path, "this is XML, not a table", remedy)
    if is_evidence(read_headings(path, expected_headings(mapping))):
        return read_evidence(Path(path), settings)
    return read_exported(Path(path), mapping, settings)
