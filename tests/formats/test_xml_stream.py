"""The XML stream as other readers use it, and the limits."""

import bz2
import gzip
import tracemalloc
from itertools import chain, repeat

import numpy as np
import pytest
from formats.spectra.spectrum_files import INTENSITY, MZ, array, mzml, save, spectrum
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from isotrace.core.errors import FormatError, InputError
from isotrace.formats import limits
from isotrace.formats.spectra import runs
from isotrace.formats.spectra.registry import Source
from isotrace.formats.spectra.runs import read_run
from isotrace.formats.xml_stream import discard, root_name, stream_elements, stream_records

STREAMS = pytest.mark.parametrize("stream", [stream_elements, stream_records])
TREES = st.recursive(
    st.sampled_from(["", "text", "é&amp;", "<![CDATA[</a>]]>", "<!-- </a> -->", "x<?note </a>?>y"]),
    lambda inner: st.builds(
        lambda name, parts: f'<{name} id="{len(parts)}">{"".join(parts)}</{name}>',
        st.sampled_from("abc"),
        st.lists(inner, max_size=4),
    ),
)


def pieces(data, size):
    return (data[start : start + size] for start in range(0, len(data), size))


def facts(element):
    return [(part.tag, part.get("id"), part.text or "") for part in element.iter()]


@settings(max_examples=100)
@given(st.lists(TREES, max_size=5), st.integers(1, 40))
def test_streams_agree_with_a_whole_parse(parts, size):
    data = f"<r>{''.join(parts)}</r>".encode()
    root = etree.fromstring(data, etree.XMLParser(remove_comments=True, remove_pis=True))
    outermost = root.xpath("//*[self::a or self::b][not(ancestor::a or ancestor::b)]")
    assert [*map(facts, stream_records(pieces(data, size), "ab"))] == [*map(facts, outermost)]
    ends = [facts(element) for _, element in etree.iterwalk(root, tag=["a", "b"])]
    assert [*map(facts, stream_elements(pieces(data, size), "ab"))] == ends


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1251", "gbk"])
def test_encodings(encoding):
    data = f'<?xml version="1.0" encoding="{encoding}"?><r><a id="проба"/></r>'.encode(encoding)
    assert root_name(data) == "r"
    assert [a.get("id") for a in stream_elements(pieces(data, 51), ["a"])] == ["проба"]


def test_the_root_may_be_named_and_discarded():
    for root in stream_elements(iter([b"<?style sheet?><r><a/></r>"]), ["r"]):
        assert len(root) == 1
        discard(root)


@STREAMS
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("padding", [0, 500])
@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY e SYSTEM "{}">]', '[<!ENTITY e "1">]', 'SYSTEM "{}"']
)
def test_doctypes_are_refused(tmp_path, stream, encoding, padding, doctype):
    doctype = doctype.format(save(tmp_path, "other", "other.txt").as_uri())
    data = f"<!--{' ' * padding}--><!DOCTYPE r {doctype}><r><a>&e;</a><a/></r>".encode(encoding)
    with pytest.raises(FormatError, match="DOCTYPE"):
        next(stream(pieces(data, 300), ["a"]))


@STREAMS
@pytest.mark.parametrize(
    ("start", "more", "words"),
    [
        (b"<r><a>", b"<b>" * 200, "nested deeper than the limit of 100"),
        (b"<r><a>", b"<b>" * 5000, "nested deeper"),
        (b"<r><a>", b"<b>" * 99 + b"</b>" * 99, "nested deeper"),
        (b"<r><a>", b"x" * 1000, "text in its XML is longer than the limit of 8 KiB"),
        (b'<r><a id="', b"x" * 1000, "text in its XML is longer"),
        (b"<r><a>", b"<b/>" * 100, "more elements than the limit of 500"),
        (b"<r><a>", b"<b>" + b"x" * 1000 + b"</b>", "record of its XML is larger"),
        (b"<r><!--", b"<" * 1000, "record of its XML is larger"),
        (b"<!--", b"x" * 1000, "comments before its XML are longer"),
    ],
    ids=range(9),
)
def test_endless_xml_is_refused_early(monkeypatch, stream, start, more, words):
    monkeypatch.setattr(limits, "XML_PROLOG_BYTES", 1 << 13)
    monkeypatch.setattr(limits, "XML_TEXT_BYTES", 1 << 13)
    monkeypatch.setattr(limits, "XML_RECORD_BYTES", 1 << 15)
    monkeypatch.setattr(limits, "XML_ELEMENTS", 500)
    chunks = chain([start], repeat(more, 1000))
    with pytest.raises(FormatError, match=words):
        list(stream(chunks, ["a"]))
    assert len(list(chunks)) > 950


@STREAMS
def test_what_is_not_asked_for_does_not_pile_up(monkeypatch, stream):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 500)
    data = b'<r><list id="x">' + b"<b/>" * 5000 + b"<a><c/><c/></a></list></r>"
    found = [(len(a), len(a.getparent()) < 1100) for a in stream(pieces(data, 400), ["a"])]
    assert found == [(2, True)]


def refusal_and_peak_bytes(path):
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            read_run(path, workers=1)
        return caught.value.cause, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("declared", [3, 5_000_000])
def test_array_is_refused_before_it_is_inflated(tmp_path, monkeypatch, declared):
    monkeypatch.setattr(limits, "ARRAY_BYTES", 1 << 20)
    arrays = array(MZ, np.zeros(5_000_000)) + array(INTENSITY, [1, 2, 3])
    path = save(tmp_path, mzml(spectrum(arrays=arrays, declared=declared)))
    cause, peak = refusal_and_peak_bytes(path)
    assert "array is larger than the limit of 1 MiB" in cause and peak < 15e6


def test_plain_array_is_limited_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_BYTES", 16)
    arrays = array(MZ, [1, 2, 3], packed=False) + array(INTENSITY, [1, 2, 3], packed=False)
    with pytest.raises(InputError, match="larger than the limit of 16 bytes"):
        read_run(save(tmp_path, mzml(spectrum(arrays=arrays))))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
@pytest.mark.parametrize(
    ("limit", "words"), [("UNPACKED_BYTES", "1 MiB"), ("UNPACKED_GRACE_BYTES", "times its size")]
)
def test_unpacked_size_is_limited(tmp_path, monkeypatch, pack, limit, words):
    monkeypatch.setattr(limits, limit, 1 << 20)
    monkeypatch.setattr(limits, "UNPACKED_RATIO", 10)
    cause, peak = refusal_and_peak_bytes(save(tmp_path, pack(b"<mzML>") + pack(b" " * 10**6) * 50))
    assert "unpacks to more" in cause and words in cause and peak < 15e6


@pytest.mark.parametrize(
    ("limit", "row", "words"),
    [("LINE_BYTES", "1 ", "a line is longer"), ("ARRAY_BYTES", "1 2\n", "a scan is larger")],
)
def test_ms1_lines_and_scans_are_limited(tmp_path, monkeypatch, limit, row, words):
    monkeypatch.setattr(limits, limit, 1 << 20)
    monkeypatch.setattr(runs, "_FIRST_POINTS", 0)
    cause, peak = refusal_and_peak_bytes(save(tmp_path, "S\t1\t1\n" + row * 10**7))
    assert words in cause and peak < 15e6


@STREAMS
@pytest.mark.parametrize("size", [100, 1500])
def test_a_record_just_past_the_limit_is_refused(monkeypatch, stream, size):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 500)
    data = b"<r><a/><a>" + b"<b/>" * 510 + b"</a><a/></r>"
    with pytest.raises(FormatError, match="more elements than the limit of 500"):
        list(stream(pieces(data, size), ["a"]))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_opening_comments_are_read_up_to_their_limit(tmp_path, pack, encoding):
    def commented(size):
        text = mzml(spectrum()).replace("<mzML", f"<!--{'x' * size}--><mzML")
        return save(tmp_path, pack(text.encode(encoding)))

    assert read_run(path := commented(900_000)).scan_count == 1
    assert Source.at(path).ending().state == "whole"
    for size in (1_100_000, 3_000_000):
        with pytest.raises(InputError, match="longer than the limit of 1 MiB"):
            read_run(commented(size))
