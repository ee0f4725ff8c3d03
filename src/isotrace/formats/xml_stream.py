"""XML parsed piece by piece, in memory that does not grow with the file.

All XML comes in through here, so the limits hold for every format. Entities, DTDs, schemas and
includes are never resolved, and a document with a DOCTYPE is refused.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

from lxml import etree

from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN, PROLOG, as_utf8

Element = Any

_SAFE = {"resolve_entities": False, "no_network": True, "load_dtd": False, "encoding": "utf-8"}
_DECLARATION = re.compile(rb"\s*<\?xml\s[^<>]*\?>")
_HTML = re.compile(rb"\s*<!DOCTYPE\s+html", re.IGNORECASE)
_SHORTEST_ELEMENT_BYTES = len("<a/>")
_ROOT_SEARCH_BYTES = 1 << 12


@lru_cache(maxsize=256)
def local_name(tag: str) -> str:
    """The tag less its namespace, which differs between versions and is often missing."""
    return tag[tag.find("}") + 1 :]


def root_name(head: bytes) -> str | None:
    """The outermost element of the document that starts with these bytes; None if not XML."""
    try:
        text = next(as_utf8(iter([head])))
    except FormatError:
        return None
    if _HTML.match(text):
        return "html"
    text = _opening(iter([text]))
    parser = etree.XMLPullParser(events=("start",), **_SAFE)
    for start in range(0, len(text), _ROOT_SEARCH_BYTES):
        with suppress(etree.XMLSyntaxError):
            parser.feed(text[start : start + _ROOT_SEARCH_BYTES])
        for _, root in parser.read_events():
            return local_name(root.tag)
        if parser.feed_error_log.filter_from_fatals():
            break
    return None


def stream_elements(chunks: Iterator[bytes], names: Iterable[str]) -> Iterator[Element]:
    """Each element with one of these names, once it is complete. `discard` each after use.

    Names match in any namespace, and an inner element comes before the one around it. Ancestors
    are there with their attributes. What lies outside the named elements is kept only up to the
    limits, so name all that you need. Raises FormatError.
    """
    document = _Document(names, with_ends=True)
    for ended in document.parse(chunks):
        yield from map(document.hand_out, ended)


def stream_records(chunks: Iterator[bytes], names: Iterable[str]) -> Iterator[Element]:
    """The outermost elements with these names. Each is freed when the next is asked for.

    Unlike `stream_elements` it parses without the GIL, so other threads can work meanwhile.
    """
    document = _Document(names, with_ends=False)
    for _ in document.parse(chunks):
        unfinished = document.open_elements()
        record = document.first_named()
        while record is not None and record not in unfinished:
            yield document.hand_out(record)
            following = record.getnext()
            same_kind = following is not None and following.tag == record.tag
            record.clear()
            if (parent := record.getparent()) is None:
                return
            parent.remove(record)
            record = following if same_kind else document.first_named()


def discard(element: Element) -> None:
    """Free an element and those before it. Its empty shell stays, since the parser may need it."""
    element.clear(keep_tail=True)
    parent = element.getparent()
    while parent is not None and (previous := element.getprevious()) is not None:
        parent.remove(previous)


class _Document:
    """A growing tree that is held within the limits."""

    def __init__(self, names: Iterable[str], *, with_ends: bool) -> None:
        self._names: Collection[str] = tuple(names)
        self._tags = [f"{{*}}{name}" for name in self._names]
        self._parser = etree.XMLPullParser(
            events=("pi", "end") if with_ends else ("pi",),
            tag=[*self._tags, etree.PI],
            huge_tree=True,
            remove_blank_text=True,
            remove_comments=True,
            **_SAFE,
        )
        self._count = etree.XPath("count(/descendant::*)", regexp=False)
        self._too_deep = etree.XPath(f"boolean({'/*' * (limits.XML_DEPTH + 1)})", regexp=False)
        self._count_within = etree.XPath("count(descendant-or-self::*)", regexp=False)
        self._first_node: Element = None
        self._root: Element = None
        self._closed = self._has_instructions = False
        self._text_bytes = self._record_bytes = self._bytes_until_count = 0

    def parse(self, chunks: Iterator[bytes]) -> Iterator[list[Element]]:
        """After each chunk, the named elements that ended in it, if ends were asked for."""
        text = as_utf8(chunks)
        # lxml shows its tree only through events, and those of elements take the GIL each time.
        # This instruction gives the one event that is needed.
        for chunk in chain([b"<?start?>" + _opening(text)], text):
            self._check_text(chunk)
            self._feed(chunk)
            ended = self._read_events()
            self._bytes_until_count -= len(chunk)
            crowded = self._bytes_until_count <= 0 and self._count_elements() > limits.XML_ELEMENTS
            self._record_bytes += len(chunk)
            yield ended
            if crowded or self._record_bytes > limits.XML_RECORD_BYTES:
                self._make_room()
        try:
            self._parser.close()
        except etree.XMLSyntaxError as error:
            raise FormatError("the file is cut off before its end", COPY_AGAIN) from error
        self._closed = True
        yield self._read_events()

    def hand_out(self, element: Element) -> Element:
        # Only the first record to end in a chunk can be longer than one, and so pass the limit.
        if self._record_bytes and self._count_within(element) > limits.XML_ELEMENTS:
            raise _too_many_elements()
        self._record_bytes = 0
        if self._has_instructions:
            etree.strip_tags(element, etree.PI)
        return element

    def first_named(self) -> Element | None:
        return None if self._root is None else next(self._root.iter(*self._tags), None)

    def open_elements(self) -> list[Element]:
        """The root, its last child, and so on: all that the parser may still add to."""
        path, element = [], None if self._closed else self._root
        while element is not None:
            path.append(element)
            element = next(element.iterchildren(reversed=True), None)
        return path

    def _feed(self, chunk: bytes) -> None:
        try:
            self._parser.feed(chunk)
        except etree.XMLSyntaxError as error:
            raise _explain(error.msg, error.lineno) from error
        # With entities off, lxml gives up on a stray "&name;" without raising.
        if fatal := self._parser.feed_error_log.filter_from_fatals():
            raise _explain(fatal[0].message, fatal[0].line)

    def _read_events(self) -> list[Element]:
        ended = []
        for event, node in self._parser.read_events():
            if event == "end":
                ended.append(node)
            elif self._first_node is None:
                self._first_node = node
            elif node.getparent() is not None:
                self._has_instructions = True
        if self._root is None and self._first_node is not None:
            self._root = self._first_node.getroottree().getroot()
        return ended

    def _check_text(self, chunk: bytes) -> None:
        first = chunk.find(b"<")
        self._text_bytes += len(chunk) if first < 0 else first
        if self._text_bytes > limits.XML_TEXT_BYTES:
            raise limits.exceeded("a text in its XML is longer", limits.XML_TEXT_BYTES)
        if first >= 0:
            self._text_bytes = len(chunk) - chunk.rfind(b"<")

    def _count_elements(self) -> int:
        """It checks the depth too. The next count is due when the tree may have doubled."""
        if self._root is None:
            return 0
        if self._too_deep(self._root):
            raise _nested_too_deeply()
        count = int(self._count(self._root))
        self._bytes_until_count = _SHORTEST_ELEMENT_BYTES * count
        return count

    def _make_room(self) -> None:
        """Drop what is finished and lies outside the named elements, or else refuse."""
        for element in self.open_elements():
            if not isinstance(element.tag, str) or local_name(element.tag) in self._names:
                break
            if len(element) > 1:
                del element[:-1]
                self._record_bytes = 0
        if self._record_bytes > limits.XML_RECORD_BYTES:
            raise limits.exceeded("one record of its XML is larger", limits.XML_RECORD_BYTES)
        if self._count_elements() > limits.XML_ELEMENTS:
            raise _too_many_elements()


def _opening(text: Iterator[bytes]) -> bytes:
    """The chunks up to the root's start, so that the parser never meets a DOCTYPE.

    The declaration is left out, as its encoding no longer holds. Its line ends stay, for the line
    numbers in messages.
    """
    head = b""
    for chunk in text:
        head += chunk
        following = head[prolog.end() :] if (prolog := PROLOG.match(head)) else head
        if following.startswith(b"<!DOCTYPE"):
            raise _has_doctype()
        unfinished = following.startswith((b"<!--", b"<?"))
        if len(head) - (0 if unfinished else len(following)) > limits.XML_PROLOG_BYTES:
            raise limits.exceeded("the comments before its XML are longer", limits.XML_PROLOG_BYTES)
        if not unfinished and len(following) >= len(b"<!DOCTYPE"):
            break
    declared = _DECLARATION.match(head)
    return b"\n" * declared[0].count(b"\n") + head[declared.end() :] if declared else head


def _explain(message: str, line: int | None) -> FormatError:
    if "Excessive depth" in message:
        return _nested_too_deeply()
    return FormatError(f"its XML is damaged at line {line}", COPY_AGAIN)


def _too_many_elements() -> FormatError:
    return limits.exceeded("one record of its XML has more elements", f"{limits.XML_ELEMENTS:,}")


def _nested_too_deeply() -> FormatError:
    return limits.exceeded("its XML is nested deeper", f"{limits.XML_DEPTH} levels")


def _has_doctype() -> FormatError:
    # Entities and default attributes would change the values, and we expand neither.
    return FormatError(
        "its XML has a DOCTYPE, whose entities and external references isotrace never resolves",
        "Export the file again, or delete the DOCTYPE if nothing refers to it",
    )
