"""A spectrum file of any format, opened for one pass: its MS1 spectra, or the times of all."""

import os
import re
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import polars as pl

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import available_cores, map_in_pool
from isotrace.formats.chunks import read_chunks
from isotrace.formats.spectra.decoding import decode_scans
from isotrace.formats.spectra.ms1 import ms1_labels, read_ms1
from isotrace.formats.spectra.mzml import mzml_labels, read_mzml
from isotrace.formats.spectra.mzml_writer import is_our_mzml, verified
from isotrace.formats.spectra.mzmlb import open_mzmlb
from isotrace.formats.spectra.mzxml import mzxml_labels, read_mzxml
from isotrace.formats.spectra.recognise import recognise, refuse_folder
from isotrace.formats.spectra.scans import EncodedScan, Scan, ScanLabel, TidyScans, tidy_scans

# A spectrum file of any format, opened for one pass.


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


# The MS1 spectra of a file, one at a time: parsed on the caller's thread, decoded on others.


# More threads than this would mostly wait for the GIL.
_MOST_DECODERS = 4
_BATCH_BYTES = 1 << 21
_BATCHES_AHEAD = 4
_HEADER_BYTES = 1000
_POINT_BYTES = 12


@dataclass
class ScanStream(Generic[Item]):
    """Iterate once for the MS1 spectra in file order."""

    format: str
    threaded: bool
    """More than one worker is allowed."""
    other_scans: int = 0
    """The spectra passed over so far because they are not MS1."""
    _items: Iterator[Item] = field(init=False, repr=False)

    def __iter__(self) -> Iterator[Item]:
        return self._items


def open_scans(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> AbstractContextManager[ScanStream[Scan]]:
    """Stream a file, with the points as stored.

    A FormatError from the file, or from the caller's block, leaves as an InputError.
    """
    return _open(path, decode_scans, workers, progress)


def open_tidy_scans(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> AbstractContextManager[ScanStream[TidyScans]]:
    """As `open_scans`, but many scans at a time, and with the points as a Run needs them."""
    return _open(path, lambda batch: [tidy_scans(decode_scans(batch))], workers, progress)


@contextmanager
def _open(
    path: str | PathLike[str],
    decode: Callable[[list[EncodedScan]], list[Item]],
    workers: int | None,
    progress: Progress,
) -> Iterator[ScanStream[Item]]:
    decoders = min(workers or available_cores(), _MOST_DECODERS)
    with (
        open_spectrum_file(path, progress, read_ahead=decoders > 1) as file,
        ThreadPoolExecutor(decoders) as pool,
    ):
        stream = ScanStream[Item](file.format, threaded=decoders > 1)
        batches = _batches(file.spectra(), stream)
        decoded = (
            map_in_pool(decode, batches, pool, _BATCHES_AHEAD)
            if stream.threaded
            else map(decode, batches)
        )
        stream._items = (item for items in decoded for item in items)
        yield stream


def _batches(
    spectra: Iterator[EncodedScan | None], stream: ScanStream[Any]
) -> Iterator[list[EncodedScan]]:
    """Groups of MS1 spectra, since one alone is too little work to hand to a thread."""
    batch, size = [], 0
    for scan in spectra:
        if scan is None:
            stream.other_scans += 1
            continue
        batch.append(scan)
        # Zero padding is tiny as text, so the declared size counts too.
        text_bytes = sum(len(array.text) for array in scan.arrays)
        size += _HEADER_BYTES + max(text_bytes, _POINT_BYTES * (scan.declared_points or 0))
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


# The number and time of every spectrum of a run, by which identifications are placed in it.


SCAN_TIMES = pl.Schema(
    {
        "index": pl.Int64(),
        "native_id": pl.String(),
        "scan": pl.Int64(),
        "ms_level": pl.Int64(),
        "rt_s": pl.Float64(),
    }
)

_SCAN_NUMBER = re.compile(r"(?:^S?|\b(?:scan|scanId|spectrum)=)([0-9]{1,18})(?!\S)")


def read_scan_times(path: str | PathLike[str], *, progress: Progress = no_progress) -> pl.DataFrame:
    """One row per spectrum of any kind, in file order. No array is decoded.

    `index` counts from 0. `scan` is the number that search engines cite: that in the native id, or
    `index` + 1 where the ids hold none or repeat them (SCIEX, Waters). `ms_level` and `rt_s` are
    null if not stated, and `scan` and `ms_level` are null for a UV spectrum.
    """
    with open_spectrum_file(path, progress) as file:
        labels = list(file.labels())
    columns = {
        "index": range(len(labels)),
        "native_id": [label.native_id for label in labels],
        "scan": _scan_numbers(labels),
        "ms_level": [label.ms_level for label in labels],
        "rt_s": [label.rt_s for label in labels],
    }
    return pl.DataFrame(columns, SCAN_TIMES)


def _scan_numbers(labels: list[ScanLabel]) -> list[int | None]:
    places = [index for index, label in enumerate(labels) if not label.optical]
    matches = (_SCAN_NUMBER.search(labels[index].native_id) for index in places)
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) < len(places):
        numbers = [index + 1 for index in places]
    by_index = dict(zip(places, numbers, strict=True))
    return [by_index.get(index) for index in range(len(labels))]
