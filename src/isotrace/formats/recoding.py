"""A stream of text in any encoding, as UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from isotrace.formats.scans import COPY_AGAIN, FormatError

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
