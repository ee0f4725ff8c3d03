"""The scans of an mzXML 2 or 3 document."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.formats.spectra.kind import Kind, from_bytes
from isotrace.formats.spectra.scans import (
    EncodedArray,
    EncodedScan,
    ScanHeader,
    ScanLabel,
    faims_voltage,
    parse_length,
    parse_level,
    parse_number,
)
from isotrace.formats.xml_stream import Element, local_name, stream_records

Item = TypeVar("Item")

_NUMBER = r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)"
# An xs:duration. Years and months have no fixed length, so only zero is allowed for them.
_DURATION = re.compile(
    rf"(-?)P(?:0+Y)?(?:0+M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_SECONDS_PER_PART = (86400, 3600, 60, 1)
_POLARITIES = {"+": 1, "-": -1}
BOOLEANS = {"1": True, "true": True, "0": False, "false": False}
_DTYPES = {"32": ">f4", "64": ">f8"}
REACTION_SCANS = frozenset({"SRM", "MRM", "CRM"})


def _each_scan(
    chunks: Iterator[bytes], read: Callable[[Element, bool | None], Item]
) -> Iterator[Item]:
    centroided: bool | None = None
    # Index entries are named only so that they are freed.
    for element in stream_records(chunks, ("scan", "dataProcessing", "offset")):
        name = local_name(element.tag)
        if name == "dataProcessing":
            # No later step of processing undoes centroiding.
            centroided = centroided or BOOLEANS.get(element.get("centroided"), centroided)
        elif name == "scan":
            for scan in element.iter(element.tag):
                try:
                    item = read(scan, centroided)
                except FormatError as error:
                    raise error.in_spectrum(scan.get("num", "")) from None
                yield item


def _label(scan: Element, run_centroided: bool | None) -> ScanLabel:
    level, time = parse_level(scan.get("msLevel")), duration_seconds(scan.get("retentionTime"))
    return ScanLabel(f"scan={scan.get('num', '')}", level, time)


def _read_scan(scan: Element, run_centroided: bool | None) -> EncodedScan | None:
    if parse_level(scan.get("msLevel")) != 1 or scan.get("scanType") in REACTION_SCANS:
        return None
    centroided = BOOLEANS.get(scan.get("centroided"), run_centroided)
    header = ScanHeader(
        name=scan.get("num", ""),
        rt_s=duration_seconds(scan.get("retentionTime")),
        polarity=_POLARITIES.get(scan.get("polarity")),
        faims_v=faims_voltage(scan.get("compensationVoltage"), scan.get("filterLine")),
        profile=None if centroided is None else not centroided,
        ion_mobility=scan.get("ionMobility") is not None or scan.get("driftTime") is not None,
    )
    return EncodedScan(header, parse_length(scan.get("peaksCount")), peak_arrays(scan))


def duration_seconds(duration: str | None) -> float | None:
    if not duration:
        return None
    found = _DURATION.fullmatch(duration.strip())
    if found is None or not any(found.groups()[1:]):
        raise FormatError(f"the scan time '{duration}' has no known time unit (as in 'PT12.5S')")
    sign, *parts = found.groups()
    seconds = sum(
        parse_number(part, "scan time") * factor
        for part, factor in zip(parts, _SECONDS_PER_PART, strict=True)
        if part
    )
    return -seconds if sign else seconds


def peak_arrays(scan: Element) -> tuple[EncodedArray, ...]:
    peaks = {
        child.get("contentType") or child.get("pairOrder") or "m/z-int": child
        for child in scan.iterchildren("{*}peaks")
    }
    if "m/z-int" in peaks:
        return (_encoded_array(peaks["m/z-int"]),)
    if "m/z" in peaks and "intensity" in peaks:
        return _encoded_array(peaks["m/z"]), _encoded_array(peaks["intensity"])
    if peaks:
        raise FormatError(f"the peaks are stored as '{', '.join(peaks)}', not as m/z and intensity")
    return ()


def _encoded_array(peaks: Element) -> EncodedArray:
    precision = _choice(peaks, "precision", "32", "64")
    compression = _choice(peaks, "compressionType", "none", "zlib")
    _choice(peaks, "byteOrder", "network")
    return EncodedArray(peaks.text or "", np.dtype(_DTYPES[precision]), compression == "zlib")


def _choice(peaks: Element, attribute: str, default: str, *others: str) -> str:
    value: str = peaks.get(attribute) or default
    if value != default and value not in others:
        raise FormatError(f"the peaks have the unknown {attribute} '{value}'")
    return value


MZXML = Kind(
    "mzXML",
    (".mzxml",),
    roots=("mzXML", "msRun"),
    open=from_bytes(
        lambda chunks: _each_scan(chunks, _read_scan),
        lambda chunks: _each_scan(chunks, _label),
    ),
    term=("MS:1000566", "ISB mzXML format"),
)
