"""XML parsed piece by piece, in memory that does not grow with the file."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

from lxml import etree

from isotrace.formats.scans import COPY_AGAIN, FormatError

Element = Any

_SAFE = {"resolve_entities": False, "no_network": True, "load_dtd": False}
_LATIN_1 = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']ISO-8859-1["']""", re.IGNORECASE)


@lru_cache(maxsize=256)
def local_name(tag: str) -> str:
    """The tag less its namespace, which differs between versions and is often missing."""
    return tag[tag.find("}") + 1 :]


def root_name(head: bytes) -> str | None:
    """The outermost element of the document that starts with these bytes; None if not XML."""
    parser = etree.XMLPullParser(events=("start",), **_SAFE)
    with suppress(etree.XMLSyntaxError):
        parser.feed(head)
    for _, root in parser.read_events():
        name = local_name(root.tag)
        # Entities and default attributes would change the values, and we expand neither.
        if root.getroottree().docinfo.doctype and name.lower() != "html":
            raise FormatError("its XML has a DOCTYPE, which mzML and mzXML do not use")
        return name
    return None


def stream_elements(chunks: Iterator[bytes], names: Iterable[str]) -> Iterator[Element]:
    """Each element with one of these names, once it is complete. `discard` each after use."""
    head = next(chunks)
    # Most converters declare Latin-1 and write ASCII; skipping the recoding saves a third.
    latin_1 = _LATIN_1.match(head) is not None
    parser = etree.XMLPullParser(
        tag=[f"{{*}}{name}" for name in names],
        encoding="utf-8" if latin_1 else None,
        huge_tree=True,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
        **_SAFE,
    )
    for chunk in chain([head], chunks):
        try:
            parser.feed(
                chunk.decode("latin-1").encode() if latin_1 and not chunk.isascii() else chunk
            )
        except etree.XMLSyntaxError as error:
            raise _damaged(error.lineno) from error
        # With entities off, lxml gives up on a stray "&name;" without raising.
        if fatal := parser.feed_error_log.filter_from_fatals():
            raise _damaged(fatal[0].line)
        for _, element in parser.read_events():
            yield element
    try:
        parser.close()
    except etree.XMLSyntaxError as error:
        raise FormatError("the file is cut off before its end", COPY_AGAIN) from error
    for _, element in parser.read_events():
        yield element


def discard(element: Element) -> None:
    """Free an element and those before it. Its empty shell stays, since the parser may need it."""
    element.clear(keep_tail=True)
    while (previous := element.getprevious()) is not None:
        element.getparent().remove(previous)


def _damaged(line: int | None) -> FormatError:
    return FormatError(f"its XML is damaged at line {line}", COPY_AGAIN)
