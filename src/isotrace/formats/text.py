"""Decoding the text files that people save, whichever editor saved them."""

import codecs
import locale
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from isotrace.core.errors import FormatError
from isotrace.core.progress import no_progress
from isotrace.formats import limits
from isotrace.formats.chunks import BYTE_ORDER_MARKS, COPY_AGAIN, faults_of, read_chunks

UNDECIDED = "\ufdd0"
"""Stands for a letter whose code page cannot be told. Unicode keeps it for such private use."""

_LATIN_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257", "cp1258")
_OTHER_PAGES = ("cp874", "cp932", "cp936", "cp949", "cp950", "cp1251", "cp1253", "cp1255", "cp1256")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}|(?<![A-Za-z])[\xb0-\xff]{3}(?![A-Za-z])")
# The signs, kana and common characters of each double-byte page.
_JAPANESE = re.compile(rb"(?:[\0-\x7f]++|[\x81-\x83\x88-\x98][\x40-\xfc])*+")
_JAPANESE_WORD = re.compile(rb"(?:[\x82\x83\x88-\x98][\x40-\xfc]){2}")
_DOUBLE_BYTE = {
    "cp936": re.compile(rb"(?:[\0-\x7f]++|[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])*+"),
    "cp949": re.compile(rb"(?:[\0-\x7f]++|[\xa1-\xa3\xb0-\xc8][\xa1-\xfe])*+"),
}
_CYRILLIC_LETTERS = re.compile(rb"[\xa8\xb8\xc0-\xff]+")
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_HIGH_BYTES = bytes(range(0x80, 0x100))

BLOCK_BYTES = 1 << 23
_REHEARSAL_BYTES = 1 << 22

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\x1a"
_ODD_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, unpacked, with plain line ends."""
    with faults_of(path):
        text = b"".join(text_blocks(whole_file_chunks(Path(path)))).decode()
    return text.replace(UNDECIDED, "\ufffd")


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
        raise limits.exceeded("it holds more", limits.WHOLE_FILE_BYTES)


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
                raise limits.exceeded("one of its lines is longer", limits.LINE_BYTES)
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
    return lines if lines.isascii() else _decode_unmarked(lines).encode()


def _decode_unmarked(data: bytes) -> str:
    """UTF-8, or one of the code pages of Windows.

    Each code page leaves its own pattern. Western letters stand alone among Latin ones, and other
    scripts make whole words of their common letters. Where two patterns fit, nothing is guessed.
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    if (mended := _mostly_utf8(data)) is not None:
        return mended
    if page := _code_page(data, locale.getencoding().lower()):
        return data.decode(page, errors="replace")
    return data.decode("ascii", errors="replace").replace("\ufffd", UNDECIDED)


def _mostly_utf8(data: bytes) -> str | None:
    """UTF-8 into which another editor has put a few Western letters."""
    text = data.decode(errors="surrogateescape")
    invalid = len(text) - len(data.decode(errors="ignore"))
    valid = len(text) - invalid - len(data.translate(None, _HIGH_BYTES))
    if valid < invalid or re.search("[\udc80-\udcff][^\0-\x7f]|[^\0-\x7f][\udc80-\udcff]", text):
        return None
    return _INVALID_BYTE.sub(
        lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _code_page(data: bytes, system_page: str) -> str | None:
    """The page of this computer comes first, as the file was most likely saved on it."""
    japanese = bool(_JAPANESE.fullmatch(data) and _JAPANESE_WORD.search(data))
    if not japanese and not _FOREIGN_WORD.search(data):
        return system_page if system_page in _LATIN_PAGES else "cp1252"
    if system_page in _OTHER_PAGES and "\ufffd" not in data.decode(system_page, errors="replace"):
        return system_page
    fitting = [page for page, pattern in _DOUBLE_BYTE.items() if pattern.fullmatch(data)]
    fitting += ["cp932"] * japanese + ["cp1251"] * _is_cyrillic(data)
    return fitting[0] if len(fitting) == 1 else None


def _is_cyrillic(data: bytes) -> bool:
    """Words in which capitals come before small letters, unlike the halves of wide characters."""
    words = [word.decode("cp1251") for word in set(_CYRILLIC_LETTERS.findall(data))]
    others = set(_CYRILLIC_LETTERS.sub(b"", data).decode("cp1251", errors="replace"))
    return all(word[1:].islower() or word.isupper() or len(word) == 1 for word in words) and all(
        sign.isascii() or sign in "№«»°µ±\u2013\u2014\u00a0" for sign in others
    )
