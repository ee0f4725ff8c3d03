"""Decoding the text files that people save, whichever editor saved them."""

import codecs
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.progress import no_progress
from isotrace.formats import limits
from isotrace.formats.chunks import read_chunks
from isotrace.formats.code_pages import UNDECIDED, decode_unmarked
from isotrace.formats.recoding import BYTE_ORDER_MARKS
from isotrace.formats.scans import COPY_AGAIN, FormatError, past_limit

BLOCK_BYTES = 1 << 23
_REHEARSAL_BYTES = 1 << 22

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\x1a"
_ODD_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, unpacked, with plain line ends."""
    with faults_of(path):
        text = b"".join(text_blocks(whole_file_chunks(Path(path)))).decode()
    return text.replace(UNDECIDED, "\ufffd")


@contextmanager
def faults_of(path: str | PathLike[str]) -> Iterator[None]:
    """Names the file in the faults that are found within the block."""
    try:
        yield
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error


def whole_file_chunks(path: Path) -> Generator[bytes, None, None]:
    """The unpacked bytes of a file whose content will be held in memory."""
    size = stored = 0
    with suppress(OSError):  # which reading will explain
        stored = path.stat().st_size
    check_whole_size(stored)
    rehearsed = not stored  # A pipe can be read only once.
    for chunk in _counted_chunks(path):
        size += len(chunk)
        if not rehearsed and size > max(stored, _REHEARSAL_BYTES):
            # A large archive is first unpacked to nowhere, so one past a limit takes no memory.
            deque(_counted_chunks(path), maxlen=0)
            rehearsed = True
        yield chunk


def _counted_chunks(path: Path) -> Iterator[bytes]:
    size = 0
    for chunk in read_chunks(path, no_progress, chunk_bytes=BLOCK_BYTES):
        size += len(chunk)
        check_whole_size(size)
        yield chunk


def check_whole_size(size_bytes: int) -> None:
    if size_bytes > limits.WHOLE_FILE_BYTES:
        raise past_limit("it holds more", limits.in_words(limits.WHOLE_FILE_BYTES))


def text_blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """UTF-8 in blocks of whole lines, each ended by a line feed if the file ends it at all."""
    held = b""
    for chunk in lines_within_limit(_narrowed(iter(chunks))):
        if b"\0" in chunk:
            cause = "this is not a text file, or it is damaged"
            raise FormatError(cause, "Save it as plain text in UTF-8")
        held += chunk
        if len(held) >= BLOCK_BYTES:
            # A last carriage return may be the first half of a line end.
            end = max(held.rfind(b"\n"), held.rfind(b"\r", 0, -1)) + 1
            if end:
                yield _as_utf8(held[:end])
                held = held[end:]
    if held:
        yield _as_utf8(held)


def lines_within_limit(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same chunks, up to one in which a line grows too long."""
    start = 0  # of the present line; negative if that lies in an earlier chunk
    for chunk in chunks:
        while True:
            first, stop = max(start, 0), start + limits.LINE_BYTES + 1
            end = chunk.rfind(b"\n", first, stop)
            end = max(end, chunk.rfind(b"\r", max(first, end), stop))
            if end < 0 and stop <= len(chunk):
                raise past_limit("one of its lines is longer", limits.in_words(limits.LINE_BYTES))
            start = end + 1 if end >= 0 else start
            if stop > len(chunk):
                break
        start -= len(chunk)
        yield chunk


def guess_encoding(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):  # Under these names, the codecs take the mark off.
            return "utf-8-sig" if encoding == "utf-8" else encoding[: len("utf-16")]
    # Unmarked UTF-16 shows as a zero byte beside each Latin letter.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and not min(even, odd):
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def plain_signs(text: str) -> str:
    """Without the invisible signs and odd spaces that come with pasted text."""
    for sign in _INVISIBLE:
        text = text.replace(sign, "")
    for space in _ODD_SPACES:
        text = text.replace(space, " ")
    return text


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, and all else as it is, less its byte-order mark."""
    head = next(chunks, b"")
    encoding = guess_encoding(head)
    if encoding.startswith("utf-8"):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(head).encode()
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        cause = f"its {encoding.upper()} text is damaged or cut off"
        raise FormatError(cause, COPY_AGAIN) from error


def _as_utf8(lines: bytes) -> bytes:
    if b"\r" in lines:
        # Two returns come from programs that write Windows line ends in text mode.
        lines = lines.replace(b"\r\n", b"\n")
        if b"\r" in lines:
            lines = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return lines if lines.isascii() else decode_unmarked(lines).encode()
