"""The MS1 spectra of a file, one at a time: parsed on the caller's thread, decoded on others."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Generic, TypeVar

from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import available_cores, map_in_pool
from isotrace.formats.decoding import decode_scans
from isotrace.formats.scans import EncodedScan, Scan
from isotrace.formats.spectrum_file import open_spectrum_file
from isotrace.formats.tidying import TidyScans, tidy_scans

Item = TypeVar("Item")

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
