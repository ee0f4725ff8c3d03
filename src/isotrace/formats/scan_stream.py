"""The MS1 spectra of a file, one at a time: parsed on the caller's thread, decoded on others."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import available_cores
from isotrace.formats.chunks import read_chunks
from isotrace.formats.decoding import decode_scans
from isotrace.formats.mzml_reader import read_mzml
from isotrace.formats.mzxml_reader import read_mzxml
from isotrace.formats.recognise import recognise, refuse_folder
from isotrace.formats.scans import EncodedScan, FormatError, Scan
from isotrace.formats.tidying import tidy_scans

_READERS = {"mzML": read_mzml, "mzXML": read_mzxml}
# More threads than this would mostly wait for the GIL.
_MOST_DECODERS = 4
_BATCH_BYTES = 1 << 20
_BATCHES_PER_TURN = 8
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
            chunks = read_chunks(Path(path), progress, read_ahead=decoders > 1)
            stack.callback(chunks.close)
            head = next(chunks, b"")
            stream = ScanStream(recognise(Path(path), head))
            batches = _batches(_READERS[stream.format](chain([head], chunks)), stream)
            if decoders == 1:
                decoded: Iterator[list[Scan]] = (_decode(batch, tidy) for batch in batches)
            else:
                pool = stack.enter_context(ThreadPoolExecutor(decoders))
                decoded = _decode_in_turns(batches, tidy, pool)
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
    if batch:
        yield batch


def _decode_in_turns(
    batches: Iterator[list[EncodedScan]], tidy: bool, pool: ThreadPoolExecutor
) -> Iterator[list[Scan]]:
    """Parse some batches, then decode them on all threads, and so on.

    Parsing holds the GIL and decoding needs it back after every array, so doing both at once
    is slower than one thread.
    """
    while turn := [*islice(batches, _BATCHES_PER_TURN)]:
        yield from pool.map(partial(_decode, tidy=tidy), turn)
        del turn  # Or its text would stay in memory while the next is parsed.


def _decode(batch: list[EncodedScan], tidy: bool) -> list[Scan]:
    scans = decode_scans(batch)
    return tidy_scans(scans) if tidy else scans
