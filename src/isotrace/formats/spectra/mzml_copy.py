"""A copy of an mzML or mzXML file as indexed mzML, with denoised points in its MS1 spectra."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from lxml import etree

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import FormatError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.chunks import faults_of, read_chunks
from isotrace.formats.spectra.kind import convert_command
from isotrace.formats.spectra.mzml_writer import (
    NAMESPACE,
    OUR_SOFTWARE,
    IndexedOutput,
    array_list,
    cv_param,
    user_param,
)
from isotrace.formats.spectra.mzxml_as_mzml import mzxml_as_mzml, spectrum_id
from isotrace.formats.spectra.scans import Numbers
from isotrace.formats.spectra.stream import open_scans, open_spectrum_file
from isotrace.formats.xml_stream import Element, discard, local_name, stream_elements

_DECLARATION = re.compile(rb' xmlns(?::xsi)?="[^"]*"')
_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_ACTIONS = cv_param("MS:1000593", "baseline reduction") + cv_param("MS:1001486", "data filtering")

_CHANGED = FormatError("it changed while it was read", "Wait until it is complete, and try again")


def write_denoised_copy(
    source: Path,
    run: Run,
    target: Path,
    parameters: Mapping[str, object],
    *,
    profile: bool,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> list[str]:
    """`run` has the scans that `read_run` gives for `source`. Returns warnings.

    All else is carried over, and `parameters` are recorded with the processing.
    """
    contents = _survey(source, run, profile, workers, lambda share: progress(share / 2))
    with (
        faults_of(source),
        closing(read_chunks(source, lambda share: progress((1 + share) / 2))) as chunks,
        write_whole(target) as file,
    ):
        text = chunks if contents.format == "mzML" else mzxml_as_mzml(chunks, contents.scans)
        out = IndexedOutput(file)
        lost_arrays = _copy(text, out, run, contents, parameters)
        out.finish()
    if not lost_arrays:
        return []
    return [f"Arrays other than m/z and intensity were left out of {lost_arrays} MS1 spectra."]


def require_copyable(source: Path) -> None:
    """Refuse at once a format whose other spectra and metadata the copy would lose."""
    with open_spectrum_file(source) as file:
        if file.format not in ("mzML", "mzXML"):
            raise FormatError(
                f"a denoised copy keeps all other spectra and metadata, which isotrace can carry "
                f"over from mzML and mzXML but not from {file.format}",
                f"Convert it first ({convert_command(source)}). `isotrace detect` and "
                "`isotrace run` can denoise it as it is",
            )


@dataclass
class _Contents:
    """What must be known of the source before its copy can begin."""

    format: str
    spectra: int
    scans: dict[str, tuple[int, Floats]]
    """By spectrum id: the scan of the run, and the m/z of the zeros to go beside its points."""


def _survey(
    source: Path, run: Run, profile: bool, workers: int | None, progress: Progress
) -> _Contents:
    scans: dict[str, tuple[int, Floats]] = {}
    seen_at: dict[float, int] = {}
    survey_scans = 0
    with open_scans(source, workers=workers, progress=progress) as stream:
        for header, mz, _ in stream:
            survey_scans += 1
            if header.rt_s is None:
                continue
            # A run is in time order, and in file order where times are equal.
            scan = int(np.searchsorted(run.rt_s, header.rt_s)) + seen_at.get(header.rt_s, 0)
            seen_at[header.rt_s] = seen_at.get(header.rt_s, 0) + 1
            if scan >= run.scan_count or run.rt_s[scan] != header.rt_s:
                raise _CHANGED
            name = header.name if stream.format == "mzML" else spectrum_id(header.name)
            scans[name] = scan, _flanks(mz, run.scan(scan)[0]) if profile else np.empty(0)
        if sum(seen_at.values()) != run.scan_count:
            raise _CHANGED
    return _Contents(stream.format, survey_scans + stream.other_scans, scans)


def _flanks(stored: Numbers, kept: Floats) -> Floats:
    """The stored m/z on either side of each stretch of kept points.

    They are written as zeros, or viewers and peak pickers would join one peak to the next.
    """
    if not len(kept):
        return np.empty(0)
    ordered = np.asarray(stored[(stored > 0) & np.isfinite(stored)], np.float64)
    ordered.sort(kind="stable")
    beside = [np.searchsorted(ordered, kept) - 1, np.searchsorted(ordered, kept, "right")]
    return np.setdiff1d(ordered.take(np.concatenate(beside), mode="clip"), kept)


def _copy(
    text: Iterator[bytes],
    out: IndexedOutput,
    run: Run,
    contents: _Contents,
    parameters: Mapping[str, object],
) -> int:
    """Returns the number of spectra that lost an array."""
    names: dict[str, set[str]] = {"spectrum": set(), "chromatogram": set()}
    open_list, lost_arrays = None, 0
    processing: dict[str | None, str] = {}
    for element in stream_elements(text, (*names, "offset")):
        kind, name = local_name(element.tag), element.get("id", "")
        if kind in names:
            if name in names[kind]:
                raise FormatError(f"more than one {kind} has the id '{name}'")
            if open_list is None:
                head, processing = _copy_head(element.getparent(), contents.spectra, parameters)
                out.write(head)
            elif kind != open_list:
                out.write(f"</{open_list}List>\n".encode() + _opening_tag(element.getparent()))
            open_list = kind
            element.set("index", str(len(names[kind])))
            names[kind].add(name)
            if kind == "spectrum" and name in contents.scans:
                lost_arrays += len(element.findall("{*}binaryDataArrayList/*")) > 2
                earlier = element.get("dataProcessingRef")
                element.set("dataProcessingRef", processing.get(earlier, processing[None]))
                scan, zeros = contents.scans[name]
                out.write_indexed(kind, name, _with_points(element, *run.scan(scan), zeros))
            else:
                out.write_indexed(kind, name, _serialise(element))
        discard(element)
    if len(names["spectrum"]) != contents.spectra:
        raise _CHANGED
    out.write(f"</{open_list}List>\n</run>\n</mzML>\n".encode())
    return lost_arrays


def _with_points(spectrum: Element, mz: Floats, intensity: Floats32, zeros: Floats) -> bytes:
    """The spectrum with these points, and with the totals that it states made true again."""
    places = np.searchsorted(mz, zeros)
    mz, intensity = np.insert(mz, places, zeros), np.insert(intensity, places, 0)
    totals = {
        "MS:1000285": intensity.sum(dtype=np.float64),  # total ion current
        "MS:1000505": intensity.max(initial=0),  # base peak intensity
        "MS:1000504": mz[intensity.argmax()] if len(mz) else 0,  # base peak m/z
        "MS:1000528": mz[0] if len(mz) else 0,  # lowest observed m/z
        "MS:1000527": mz[-1] if len(mz) else 0,  # highest observed m/z
    }
    for param in spectrum.iterchildren("{*}cvParam"):
        if (total := totals.get(param.get("accession"))) is not None:
            param.set("value", repr(float(total)))
    for arrays in spectrum.findall("{*}binaryDataArrayList"):
        spectrum.remove(arrays)
    spectrum.set("defaultArrayLength", str(len(mz)))
    text = _serialise(spectrum)
    end = text.rindex(b"</")
    return text[:end] + array_list(mz, intensity).encode() + text[end:]


def _copy_head(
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
    parts = [_opening_tag(root, f' xmlns="{NAMESPACE}" xmlns:xsi="{_XSI}"')]
    parts += map(_serialise, root[: root.index(run)])
    parts += [_opening_tag(run), *map(_serialise, run[: run.index(spectrum_list)])]
    return b"".join([*parts, _opening_tag(spectrum_list)]), renamed


def _serialise(element: Element) -> bytes:
    """The element without the namespace declarations that the document's root makes for it."""
    text: bytes = etree.tostring(element, encoding="utf-8", with_tail=False, pretty_print=True)
    end = text.index(b">")
    return _DECLARATION.sub(b"", text[:end]) + text[end:]


def _opening_tag(element: Element, declarations: str = "") -> bytes:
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
