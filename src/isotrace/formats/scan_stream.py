"""The MS1 spectra of a file, one at a time: parsed on the caller's thread, decoded on others."""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import tidy_scan
from isotrace.core.threads import available_cores
from isotrace.formats.chunks import read_chunks
from isotrace.formats.decoding import decode_scan
from isotrace.formats.mzml_reader import read_mzml
from isotrace.formats.mzxml_reader import read_mzxml
from isotrace.formats.recognise import recognise, refuse_folder
from isotrace.formats.scans import EncodedScan, FormatError, Scan

_READERS = {"mzML": read_mzml, "mzXML": read_mzxml}
# One parser cannot feed more decoders than this.
_MOST_DECODERS = 4
_BATCH_BYTES = 1 << 21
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
    try:
        # Path.is_dir raises for a folder that may not be entered; opening explains that better.
        if os.path.isdir(path):  # noqa: PTH112
            raise refuse_folder(Path(path))
        with ExitStack() as stack:
            chunks = stack.enter_context(closing(read_chunks(Path(path), progress)))
            head = next(chunks, b"")
            stream = ScanStream(recognise(Path(path), head))
            batches = _batches(_READERS[stream.format](chain([head], chunks)), stream)
            if decoders == 1:
                decoded: Iterator[list[Scan]] = (_decode(batch, tidy) for batch in batches)
            else:
                pool = stack.enter_context(ThreadPoolExecutor(decoders))
                decoded = _decode_ahead(batches, tidy, pool, 2 * decoders)
            stream._scans = chain.from_iterable(decoded)
            yield stream
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error
    progress(1.0)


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
    yield batch


def _decode_ahead(
    batches: Iterator[list[EncodedScan]], tidy: bool, pool: ThreadPoolExecutor, ahead: int
) -> Iterator[list[Scan]]:
    pending: deque[Future[list[Scan]]] = deque()
    for batch in batches:
        pending.append(pool.submit(_decode, batch, tidy))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _decode(batch: list[EncodedScan], tidy: bool) -> list[Scan]:
    scans = []
    # An overflow would turn the tallest point into infinity, which tidying then drops.
    with np.errstate(all="ignore", over="raise"):
        for encoded in batch:
            try:
                scan = decode_scan(encoded)
                scans.append(
                    Scan(scan.header, *tidy_scan(scan.mz, scan.intensity)) if tidy else scan
                )
            except FloatingPointError:
                huge = FormatError("a value is too large to be a measurement")
                raise huge.in_spectrum(encoded.header.name) from None
            except FormatError as error:
                raise error.in_spectrum(encoded.header.name) from None
    return scans
