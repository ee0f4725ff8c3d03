"""Decoding the text files that people save, whichever editor saved them."""

import codecs
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, with plain line ends."""
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(path, "there is no such file", "Check its name and folder") from None
    except OSError as error:
        raise InputError(
            path, f"it cannot be read ({error.strerror})", "Give a text file that you may read"
        ) from error
    try:
        text = data.decode(guess_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(path, "this is not a text file", "Save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guess_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero byte beside each Latin letter.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and not min(even, odd):
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"
