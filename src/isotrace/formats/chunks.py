"""The bytes of a file in pieces: unpacked if they are gzip or bzip2, and recoded as UTF-8."""

import bz2
import codecs
import os
import re
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from io import BufferedIOBase, BufferedReader
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import cast

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.formats import limits
from isotrace.formats.gzip_codec import DamageError, gzip

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNMARKED = (
    (re.compile(rb"(?:[^\0]\0){4}"), "utf-16-le"),
    (re.compile(rb"(?:\0[^\0]){4}"), "utf-16-be"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)["']""")
_ONE_BYTE_EACH = re.compile(r"iso8859-\d+|cp125\d")
PROLOG = re.compile(rb"(?>\s+|<!--.*?-->|<\?.*?\?>)*+", re.DOTALL)
"""What may come before the outermost element of XML."""

# Small enough to stay in the processor's cache while it is parsed.
CHUNK_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 21

COPY_AGAIN = "Copy or download it again, or convert the original file again"
PACKED = (b"\x1f\x8b", b"BZh")
"""How gzip and bzip2 begin."""


def read_chunks(
    path: Path, progress: Progress, *, read_ahead: bool = False, chunk_bytes: int = CHUNK_BYTES
) -> Generator[bytes, None, None]:
    """With `read_ahead`, a thread unpacks the next block while the caller parses this one.

    The first chunk tells the format, so in XML it reaches past any opening comments.
    """
    with closing(_even_chunks(path, progress, read_ahead, chunk_bytes)) as chunks:
        head = next(chunks, b"")
        while _ends_in_prolog(head) and (more := next(chunks, b"")):
            head += more
        if head:
            yield head
        yield from chunks


def _ends_in_prolog(head: bytes) -> bool:
    """Whether XML has yet to show its first tag. Past the limit, its reader will refuse it."""
    try:
        text = next(as_utf8(iter([head])))
    except FormatError:
        return False
    if not text.lstrip().startswith((b"<?", b"<!--")):
        return False
    following = text[prolog.end() :] if (prolog := PROLOG.match(text)) else text
    unfinished = following.startswith((b"<!--", b"<?")) or b">" not in following
    return unfinished and len(text) <= limits.XML_PROLOG_BYTES + CHUNK_BYTES


def _even_chunks(
    path: Path, progress: Progress, read_ahead: bool, chunk_bytes: int
) -> Generator[bytes, None, None]:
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


def first_bytes(path: Path) -> bytes:
    with closing(read_chunks(path, no_progress)) as chunks:
        return next(chunks, b"")


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The encoding is that of a byte-order mark, or else that of an XML declaration."""
    head = next(chunks, b"")
    encoding, mark = _encoding(head)
    text = chain([head.removeprefix(mark)], chunks)
    if encoding == "utf-8":
        yield from text
        return
    # Most converters declare Latin-1 and write ASCII; skipping the recoding saves a third.
    keeps_ascii = _ONE_BYTE_EACH.fullmatch(encoding)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in text:
            yield chunk if keeps_ascii and chunk.isascii() else decoder.decode(chunk).encode()
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise FormatError(f"its text ({encoding}) is damaged or cut off", COPY_AGAIN) from None


def check_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > limits.UNPACKED_BYTES:
        raise limits.exceeded("it unpacks to more", limits.UNPACKED_BYTES)
    if unpacked_bytes > max(limits.UNPACKED_GRACE_BYTES, limits.UNPACKED_RATIO * packed_bytes):
        raise limits.exceeded("it unpacks to more", f"{limits.UNPACKED_RATIO} times its size")


@contextmanager
def faults_of(path: str | PathLike[str]) -> Iterator[None]:
    """Names the file in the faults that are found within the block."""
    try:
        yield
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error


def _encoding(head: bytes) -> tuple[str, bytes]:
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding, mark
    for start, encoding in _UNMARKED:
        if start.match(head):
            return encoding, b""
    name = declared[1].decode() if (declared := _DECLARED.match(head)) else "utf-8"
    try:
        # We could read the declaration as ASCII, so one of UTF-16 is left over from before saving.
        plain = "<?xml".encode(name) == b"<?xml"
    except (LookupError, UnicodeError):
        raise FormatError(f"its XML states the unknown encoding '{name}'") from None
    encoding = codecs.lookup(name).name
    return encoding if plain and encoding != "ascii" else "utf-8", b""


def _unpacked(file: BufferedReader) -> BufferedIOBase:
    try:
        magic = file.peek(3)
    except OSError as error:
        raise _explain(error) from error
    if magic.startswith(b"\x1f\x8b"):
        return cast(BufferedIOBase, gzip.GzipFile(fileobj=file, mode="rb"))
    return bz2.BZ2File(file) if magic.startswith(b"BZh") else file


def _read(content: BufferedIOBase, size: int) -> bytes:
    try:
        return content.read(size)
    except EOFError as error:
        raise FormatError("the compressed file is cut off before its end", COPY_AGAIN) from error
    except (OSError, DamageError) as error:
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
