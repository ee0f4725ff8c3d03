"""Text that does not say how it is encoded: UTF-8, or one of the code pages of Windows.

Each code page leaves its own pattern. Western letters stand alone among Latin ones, and the other
scripts make whole words of their common letters. Where two patterns fit, nothing is guessed.
"""

import locale
import re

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


def decode_unmarked(data: bytes) -> str:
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
