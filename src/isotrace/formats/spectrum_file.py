"""A spectrum file of any format, opened for one pass."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.chunks import read_chunks
from isotrace.formats.mzml_reader import mzml_labels, read_mzml
from isotrace.formats.mzxml_reader import mzxml_labels, read_mzxml
from isotrace.formats.recognise import recognise, refuse_folder
from isotrace.formats.scans import EncodedScan, FormatError, ScanLabel

# Large, so that the parser and the decoders seldom hand the GIL to each other.
_CHUNK_BYTES = 1 << 20
_READERS = {"mzML": (read_mzml, mzml_labels), "mzXML": (read_mzxml, mzxml_labels)}


class SpectrumFile(NamedTuple):
    """Use just one of `spectra` and `labels`. Each gives one item per spectrum, in file order."""

    format: str
    spectra: Callable[[], Iterator[EncodedScan | None]]
    """None stands for a spectrum that is not MS1."""
    labels: Callable[[], Iterator[ScanLabel]]


@contextmanager
def open_spectrum_file(
    path: str | PathLike[str], progress: Progress = no_progress, *, read_ahead: bool = False
) -> Iterator[SpectrumFile]:
    """A FormatError from the file, or from the caller's block, leaves as an InputError."""
    try:
        # Path.is_dir raises for a folder that may not be entered; opening explains that better.
        if os.path.isdir(path):  # noqa: PTH112
            raise refuse_folder(Path(path))
        with closing(
            read_chunks(Path(path), progress, read_ahead=read_ahead, chunk_bytes=_CHUNK_BYTES)
        ) as chunks:
            head = next(chunks, b"")
            kind = recognise(Path(path), head)
            spectra, labels = _READERS[kind]
            text = chain([head], chunks)
            yield SpectrumFile(kind, partial(spectra, text), partial(labels, text))
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error
    progress(1.0)
