"""A spectrum file of any format, opened for one pass."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeVar

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.chunks import read_chunks
from isotrace.formats.ms1_reader import ms1_labels, read_ms1
from isotrace.formats.mzml_reader import mzml_labels, read_mzml
from isotrace.formats.mzmlb_reader import open_mzmlb
from isotrace.formats.mzxml_reader import mzxml_labels, read_mzxml
from isotrace.formats.own_checksum import is_our_mzml, verified
from isotrace.formats.recognise import recognise, refuse_folder
from isotrace.formats.scans import EncodedScan, FormatError, ScanLabel

Item = TypeVar("Item")
_Reader = Callable[[Iterator[bytes]], Iterator[Item]]

# Large, so that the parser and the decoders seldom hand the GIL to each other.
_CHUNK_BYTES = 1 << 21
_READERS: dict[str, tuple[_Reader[EncodedScan | None], _Reader[ScanLabel]]] = {
    "mzML": (read_mzml, mzml_labels),
    "mzXML": (read_mzxml, mzxml_labels),
    "MS1": (read_ms1, ms1_labels),
}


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
    chunks = read_chunks(Path(path), progress, read_ahead=read_ahead, chunk_bytes=_CHUNK_BYTES)
    try:
        # Path.is_dir raises for a folder that may not be entered; opening explains that better.
        if os.path.isdir(path):  # noqa: PTH112
            raise refuse_folder(Path(path))
        with open_content(Path(path), chunks, progress) as file:
            yield file
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error
    progress(1.0)


@contextmanager
def open_content(
    path: Path, chunks: Generator[bytes, None, None], progress: Progress = no_progress
) -> Iterator[SpectrumFile]:
    """The file with these chunks, which are closed after use. Raises FormatError."""
    with closing(chunks):
        head = next(chunks, b"")
        kind = recognise(path, head)
        if kind != "mzMLb":
            text: Iterator[bytes] = chain([head], chunks)
            text = verified(text) if is_our_mzml(head) else text
            spectra, labels = _READERS[kind]
            yield SpectrumFile(kind, partial(spectra, text), partial(labels, text))
            return
    with open_mzmlb(path) as container:
        text = container.text(progress)
        yield SpectrumFile(
            kind, partial(read_mzml, text, container.array), partial(mzml_labels, text)
        )
