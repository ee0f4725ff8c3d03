"""Which files of a folder are spectra.

Notes and tables must not become fractions. Yet an empty or damaged spectrum must stay one, or
every later fraction would move in time. So a file is dropped only when it is plainly not one.
"""

import re
from contextlib import closing
from pathlib import Path

from isotrace.core.errors import FormatError
from isotrace.core.progress import no_progress
from isotrace.formats.chunks import read_chunks
from isotrace.formats.spectra.ascii import HEAD_BYTES, find_layout, plain_text

# The formats that list their scans, as opposed to two columns of text.
XML_SUFFIXES = frozenset({".mzml", ".mzxml", ".mzmlb", ".ms1"})
TEXT_SUFFIXES = frozenset({".txt", ".csv", ".tsv", ".tab", ".dat", ".asc", ".ascii", ".xy", ".prn"})

_NOTE_NAME = re.compile(r"read_?me|licen[cs]e|notes?|design|source|log", re.IGNORECASE)
_TABLE_HEADER = re.compile(
    r"\W*(fraction|spectrum|spot|well|run|sample)\W+(od\w*|optical.density|absorbance|weight)\W*",
    re.IGNORECASE,
)
# A table with a row for each fraction is smaller than this, and a whole spectrum is larger.
_SPECTRUM_BYTES = 60_000
_LOWEST_MZ, _WIDEST_STEP_DA = 100.0, 0.5


def split_name(path: Path) -> tuple[str, str]:
    """The name less its format and compression suffixes, and the format's suffix in lower case."""
    plain = Path(re.sub(r"(?<=.)\.(gz|bz2)$", "", path.name, flags=re.IGNORECASE))
    suffix = plain.suffix.lower()
    return (plain.stem, suffix) if suffix in XML_SUFFIXES | TEXT_SUFFIXES else (plain.name, "")


def is_hidden(name: str) -> bool:
    """Hidden files, and those that Office and archivers leave behind."""
    return name.startswith((".", "~$", "__MACOSX"))


def first_bytes(path: Path) -> bytes:
    with closing(read_chunks(path, no_progress)) as chunks:
        return next(chunks, b"")


def spectrum_files(files: list[Path]) -> list[Path]:
    """Those of one folder's files that are spectra, or were meant to be."""
    verdicts = {file: _holds_spectrum(file) for file in files if split_name(file)[1]}
    sure = [file for file, verdict in verdicts.items() if verdict]
    patterns = {_name_pattern(file) for file in sure}
    suffixes = {split_name(file)[1] for file in sure}

    def belongs(file: Path) -> bool:
        stem, suffix = split_name(file)
        if verdicts[file] or _name_pattern(file) in patterns:
            return True
        like_the_others = suffix in suffixes or not sure
        return verdicts[file] is None and like_the_others and not _NOTE_NAME.fullmatch(stem)

    return list(filter(belongs, verdicts))


def _name_pattern(file: Path) -> tuple[str, str]:
    """The same for all names that differ only in numbers and wells."""
    stem, suffix = split_name(file)
    return re.sub(r"[a-z]?\d+", "#", stem.casefold()), suffix


def _holds_spectrum(file: Path) -> bool | None:
    """None when the content cannot tell, being absent or not text."""
    if split_name(file)[1] in XML_SUFFIXES:
        return True
    try:
        text = plain_text(first_bytes(file)[:HEAD_BYTES])
        size = file.stat().st_size
    except (FormatError, OSError):
        return None
    if not text.strip():
        return None
    layout = find_layout(text.replace('","', '";"'))
    if layout is None or any(map(_TABLE_HEADER.fullmatch, layout.header)):
        return False
    first, last = layout.rows[0][0], layout.rows[-1][0]
    close_points = abs(last - first) < _WIDEST_STEP_DA * (len(layout.rows) - 1)
    return size >= _SPECTRUM_BYTES or (first >= _LOWEST_MZ and close_points)
