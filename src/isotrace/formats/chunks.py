"""The bytes of a file in pieces, unpacked if the content is gzip or bzip2."""

import bz2
import os
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from isal import igzip, isal_zlib

from isotrace.core.progress import Progress
from isotrace.formats import limits
from isotrace.formats.scans import COPY_AGAIN, FormatError, past_limit

# Small enough to stay in the processor's cache while it is parsed.
CHUNK_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 21


def read_chunks(
    path: Path, progress: Progress, *, read_ahead: bool = False, chunk_bytes: int = CHUNK_BYTES
) -> Generator[bytes, None, None]:
    """With `read_ahead`, a thread unpacks the next block while the caller parses this one."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise _explain(error) from error
    with file, _unpacked(file) as content, ThreadPoolExecutor(1) as pool:
        size = os.fstat(file.fileno()).st_size if file.seekable() else 0
        packed, given = content is not file, 0
        # Plain files go straight into chunks, which spares a copy.
        read = partial(_read, content, _BLOCK_BYTES if packed else chunk_bytes)
        block = read()
        while block:
            given += len(block)
            position = file.tell() if size else given
            if packed:
                check_unpacked(given, position)
            if size:
                progress(min(position / size, 1.0))
            coming = pool.submit(read) if read_ahead and packed else None
            for start in range(0, len(block), chunk_bytes):
                yield block[start : start + chunk_bytes]
            block = coming.result() if coming else read()


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > limits.UNPACKED_BYTES:
        raise past_limit("it unpacks to more", limits.in_words(limits.UNPACKED_BYTES))
    if unpacked_bytes > max(limits.UNPACKED_GRACE_BYTES, limits.UNPACKED_RATIO * packed_bytes):
        raise past_limit("it unpacks to more", f"{limits.UNPACKED_RATIO} times its size")


def _unpacked(file: BufferedReader) -> BufferedIOBase:
    try:
        magic = file.peek(3)
    except OSError as error:
        raise _explain(error) from error
    if magic.startswith(b"\x1f\x8b"):
        return igzip.IGzipFile(fileobj=file, mode="rb")  # type: ignore[no-untyped-call]
    return bz2.BZ2File(file) if magic.startswith(b"BZh") else file


def _read(content: BufferedIOBase, size: int) -> bytes:
    try:
        return content.read(size)
    except EOFError as error:
        raise FormatError("the compressed file is cut off before its end", COPY_AGAIN) from error
    except (OSError, isal_zlib.error) as error:  # type: ignore[misc]
        # The decompressors raise OSError too, but without an error number.
        if isinstance(error, OSError) and error.errno is not None:
            raise _explain(error) from error
        raise FormatError("the compressed file is damaged", COPY_AGAIN) from error


def _explain(error: OSError) -> FormatError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return FormatError("there is no such file", "Check the name and the folder")
    if isinstance(error, PermissionError):
        return FormatError(
            "permission to read it was denied",
            "Check its permissions, and that no other program is still writing it",
        )
    return FormatError(
        f"it cannot be read ({error.strerror or error})",
        "Check the name, and that the disk or network drive is connected",
    )
