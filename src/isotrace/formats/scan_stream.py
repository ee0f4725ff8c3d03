"""The MS1 spectra of a file, one at a time: parsed on the caller's thread, decoded on others."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike

from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import available_cores
from isotrace.formats.decoding import decode_scans
from isotrace.formats.scans import EncodedScan, Scan
from isotrace.formats.spectrum_file import open_spectrum_file
from isotrace.formats.tidying import tidy_scans

# More threads than this would mostly wait for the GIL.
_MOST_DECODERS = 4
_BATCH_BYTES = 1 << 20
_BATCHES_AHEAD = 6
_HEADER_BYTES = 1000
_POINT_BYTES = 12


@dataclass
class ScanStream:
    """Iterate once for the MS1 spectra in file order."""

    format: str
    other_scans: int = 0
    """The spectra passed over so far because they are not MS1."""
    _scans: Iterator[Scan] = field(init=False, repr=False)

    def __iter__(self) -> Iterator[Scan]:
        return self._scans


@contextmanager
def open_scans(
    path: str | PathLike[str],
    *,
    tidy: bool = False,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Iterator[ScanStream]:
    """Stream a file. Points are as stored, or with `tidy` as `core.run.tidy_scan` leaves them.

    A FormatError from the file, or from the caller's block, leaves as an InputError.
    """
    decoders = min(workers or available_cores(), _MOST_DECODERS)
    with (
        open_spectrum_file(path, progress, read_ahead=decoders > 1) as file,
        ThreadPoolExecutor(decoders) as pool,
    ):
        stream = ScanStream(file.format)
        batches = _batches(file.spectra(), stream)
        if decoders == 1:
            decoded: Iterator[list[Scan]] = (_decode(batch, tidy) for batch in batches)
        else:
            decoded = _decode_while_parsing(batches, tidy, pool)
        stream._scans = chain.from_iterable(decoded)
        yield stream


def _batches(
    spectra: Iterator[EncodedScan | None], stream: ScanStream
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


def _decode_while_parsing(
    batches: Iterator[list[EncodedScan]], tidy: bool, pool: ThreadPoolExecutor
) -> Iterator[list[Scan]]:
    waiting: deque[Future[list[Scan]]] = deque()
    for batch in batches:
        waiting.append(pool.submit(_decode, batch, tidy))
        if len(waiting) > _BATCHES_AHEAD:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _decode(batch: list[EncodedScan], tidy: bool) -> list[Scan]:
    scans = decode_scans(batch)
    return tidy_scans(scans) if tidy else scans
