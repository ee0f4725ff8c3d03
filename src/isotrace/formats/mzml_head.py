"""The part of an mzML document before its spectra, copied with one more step of processing."""

import re
from collections.abc import Mapping
from copy import deepcopy
from xml.sax.saxutils import quoteattr

from lxml import etree

from isotrace.core.version import __version__
from isotrace.formats.mzml_writer import NAMESPACE, OUR_SOFTWARE, cv_param, user_param
from isotrace.formats.scans import FormatError
from isotrace.formats.xml_stream import Element

_DECLARATION = re.compile(rb' xmlns(?::xsi)?="[^"]*"')
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_ACTIONS = cv_param("MS:1000593", "baseline reduction") + cv_param("MS:1001486", "data filtering")


def copy_head(
    spectrum_list: Element, spectra: int, parameters: Mapping[str, object]
) -> tuple[bytes, dict[str | None, str]]:
    """The text up to the first spectrum; and for each `dataProcessingRef` that a spectrum may have,
    None included, the one that it has once it is denoised."""
    run = spectrum_list.getparent()
    root = run.getparent()
    software_list, processing_list = (
        root.find("{*}softwareList"),
        root.find("{*}dataProcessingList"),
    )
    if root.get("version", "").startswith(("0.", "1.0")):
        raise FormatError("its metadata cannot be carried over, as it is older than mzML 1.1")
    if software_list is None or processing_list is None:
        raise FormatError("it lacks the lists of software and processing that mzML requires")
    taken = {part.get("id") for head in run.itersiblings(preceding=True) for part in head.iter()}
    software = _unused("isotrace", taken)
    _add(
        software_list,
        f'<software id="{software}" version="{__version__}">{OUR_SOFTWARE}</software>',
    )
    step = _ACTIONS + "".join(user_param(name, value) for name, value in parameters.items())
    renamed: dict[str | None, str] = {}
    for earlier in list(processing_list):
        renamed[earlier.get("id")] = _add_processing(
            processing_list, earlier, software, step, taken
        )
    usual = renamed.get(spectrum_list.get("defaultDataProcessingRef"))
    renamed[None] = usual or _add_processing(processing_list, (), software, step, taken)
    spectrum_list.set("count", str(spectra))
    parts = [opening_tag(root, f' xmlns="{NAMESPACE}" xmlns:xsi="{_XSI}"')]
    parts += map(serialise, root[: root.index(run)])
    parts += [opening_tag(run), *map(serialise, run[: run.index(spectrum_list)])]
    return b"".join([*parts, opening_tag(spectrum_list)]), renamed


def serialise(element: Element) -> bytes:
    """The element without the namespace declarations that the document's root makes for it."""
    text: bytes = etree.tostring(element, encoding="utf-8", with_tail=False, pretty_print=True)
    end = text.index(b">")
    return _DECLARATION.sub(b"", text[:end]) + text[end:]


def opening_tag(element: Element, declarations: str = "") -> bytes:
    attributes = [f" {key}={quoteattr(value)}" for key, value in element.items() if "{" not in key]
    return f"<{etree.QName(element).localname}{declarations}{''.join(attributes)}>\n".encode()


def _add_processing(
    processing_list: Element, earlier: Element, software: str, step: str, taken: set[str]
) -> str:
    """List the earlier methods and then ours under a new id, which is returned."""
    name = _unused("isotrace_denoise", taken)
    orders = [int(order) for method in earlier if (order := method.get("order", "")).isdecimal()]
    added = _add(
        processing_list,
        f'<dataProcessing id="{name}"><processingMethod order="{max(orders, default=-1) + 1}" '
        f'softwareRef="{software}">{step}</processingMethod></dataProcessing>',
    )
    added[:0] = [deepcopy(method) for method in earlier]
    return name


def _add(listing: Element, text: str) -> Element:
    namespace = quoteattr(etree.QName(listing).namespace or "")
    element = etree.fromstring(f"<list xmlns={namespace}>{text}</list>".replace("\n", ""))[0]
    listing.append(element)
    listing.set("count", str(len(listing)))
    return element


def _unused(name: str, taken: set[str]) -> str:
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name}_{number}"
    taken.add(free)
    return free
