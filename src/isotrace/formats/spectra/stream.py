"""One pass over a source: for its MS1 spectra, or for the numbers and times of all spectra.

Spectra are parsed on the caller's thread, and decoded on others.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Generic, TypeVar

import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import available_cores, map_in_pool
from isotrace.formats.chunks import faults_of
from isotrace.formats.spectra.decoding import decode_scans
from isotrace.formats.spectra.registry import Source, SpectrumFile
from isotrace.formats.spectra.scans import EncodedScan, Scan, ScanLabel, TidyScans, tidy_scans

Item = TypeVar("Item")

# Large, so that the parser and the decoders seldom hand the GIL to each other.
_CHUNK_BYTES = 1 << 21

# More threads than this would mostly wait for the GIL.
_MOST_DECODERS = 4
_BATCH_BYTES = 1 << 21
_BATCHES_AHEAD = 4
_HEADER_BYTES = 1000
_POINT_BYTES = 12

_SCAN_TIMES = pl.Schema(
    {
        "index": pl.Int64(),
        "native_id": pl.String(),
        "scan": pl.Int64(),
        "ms_level": pl.Int64(),
        "rt_s": pl.Float64(),
    }
)

_SCAN_NUMBER = re.compile(r"(?:^S?|\b(?:scan|scanId|spectrum)=)([0-9]{1,18})(?!\S)")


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


def read_scan_times(path: str | PathLike[str], *, progress: Progress = no_progress) -> pl.DataFrame:
    """One row per spectrum of any kind, in file order. No array is decoded.

    `index` counts from 0. `scan` is the number that search engines cite: that in the native id, or
    `index` + 1 where the ids hold none or repeat them (SCIEX, Waters). `ms_level` and `rt_s` are
    null if not stated, and `scan` and `ms_level` are null for a UV spectrum.
    """
    with open_spectrum_file(path, progress) as file:
        labels = list(file.labels)
    columns = {
        "index": range(len(labels)),
        "native_id": [label.native_id for label in labels],
        "scan": _scan_numbers(labels),
        "ms_level": [label.ms_level for label in labels],
        "rt_s": [label.rt_s for label in labels],
    }
    return pl.DataFrame(columns, _SCAN_TIMES)


@contextmanager
def open_spectrum_file(
    path: str | PathLike[str], progress: Progress = no_progress, *, read_ahead: bool = False
) -> Iterator[SpectrumFile]:
    """A FormatError from the file, or from the caller's block, leaves as an InputError."""
    opened = Source.at(path).open(progress, read_ahead=read_ahead, chunk_bytes=_CHUNK_BYTES)
    with faults_of(path), opened as file:
        yield file
    progress(1.0)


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
        batches = _batches(file.spectra, stream)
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


def _scan_numbers(labels: list[ScanLabel]) -> list[int | None]:
    places = [index for index, label in enumerate(labels) if not label.optical]
    matches = (_SCAN_NUMBER.search(labels[index].native_id) for index in places)
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) < len(places):
        numbers = [index + 1 for index in places]
    by_index = dict(zip(places, numbers, strict=True))
    return [by_index.get(index) for index in range(len(labels))]
