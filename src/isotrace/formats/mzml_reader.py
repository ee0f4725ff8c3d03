"""The spectra of an mzML 1.0 or 1.1 document. The index is not used, so it may be faulty."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from typing import TypeVar

from isotrace.formats import mzml_terms as terms
from isotrace.formats.mzml_arrays import Fetch, encoded_array, is_mobility_array
from isotrace.formats.mzml_params import Params, gather, value_of
from isotrace.formats.scans import (
    EncodedArray,
    EncodedScan,
    FormatError,
    ScanHeader,
    ScanLabel,
    faims_voltage,
    parse_length,
    parse_level,
    parse_number,
)
from isotrace.formats.xml_stream import Element, local_name, stream_records

Item = TypeVar("Item")

# Chromatograms and index entries are named only so that they are freed.
_ELEMENTS = ("spectrum", "referenceableParamGroup", "chromatogram", "offset")


def read_mzml(chunks: Iterator[bytes], fetch: Fetch | None = None) -> Iterator[EncodedScan | None]:
    """One item per spectrum, in file order: None for each that is not MS1."""
    return _each_spectrum(chunks, partial(_read_spectrum, fetch=fetch))


def mzml_labels(chunks: Iterator[bytes]) -> Iterator[ScanLabel]:
    return _each_spectrum(chunks, _label)


def _each_spectrum(
    chunks: Iterator[bytes], read: Callable[[Element, dict[str, Params]], Item]
) -> Iterator[Item]:
    groups: dict[str, Params] = {}
    for element in stream_records(chunks, _ELEMENTS):
        name = local_name(element.tag)
        if name == "spectrum":
            try:
                item = read(element, groups)
            except FormatError as error:
                raise error.in_spectrum(element.get("id", "")) from None
            yield item
        elif name == "referenceableParamGroup":
            groups[element.get("id")] = gather(deepcopy(element), groups, {}, {})


def _label(spectrum: Element, groups: dict[str, Params]) -> ScanLabel:
    params = gather(spectrum, groups, {}, {})
    optical = not terms.OPTICAL_SPECTRA.isdisjoint(params)
    # In mzML 1.0 the id is arbitrary, and the native one has an attribute of its own.
    name = spectrum.get("nativeID") or spectrum.get("id", "")
    level = None if optical else _level(params)
    return ScanLabel(name, level, _seconds(params), optical)


def _read_spectrum(
    spectrum: Element, groups: dict[str, Params], fetch: Fetch | None
) -> EncodedScan | None:
    parts: dict[str, Element] = {}
    params = gather(spectrum, groups, {}, parts)
    if not _is_ms1(params):
        return None
    declared = parse_length(spectrum.get("defaultArrayLength"))
    arrays: dict[str, EncodedArray] = {}
    mobility_array = other_data = False
    for element in parts.get("binaryDataArrayList", ()):
        content: dict[str, Element] = {}
        about = gather(element, groups, {}, content)
        text = (content["binary"].text if "binary" in content else None) or ""
        if terms.MZ_ARRAY in about or terms.INTENSITY_ARRAY in about:
            kind = "m/z" if terms.MZ_ARRAY in about else "intensity"
            if kind in arrays:
                raise FormatError(f"two arrays are labelled as the {kind} array")
            arrays[kind] = encoded_array(element, text, about, fetch)
            if (length := element.get("arrayLength")) is not None:
                declared = parse_length(length)
        elif terms.WAVELENGTH_ARRAY in about:
            return None
        else:
            mobility_array |= is_mobility_array(about)
            other_data |= bool(text) or terms.EXTERNAL_DATASET in about
    header = _header(spectrum.get("id", ""), params, mobility_array)
    if len(arrays) == 2:
        return EncodedScan(header, declared, (arrays["m/z"], arrays["intensity"]))
    if other_data or any(array.text for array in arrays.values()):
        missing = "intensity" if "m/z" in arrays else "m/z"
        raise FormatError(f"no array is labelled as the {missing} array")
    return EncodedScan(header, declared, ())


def _header(name: str, params: Params, mobility_array: bool) -> ScanHeader:
    shape = _either(params, terms.PROFILE, terms.CENTROID)
    voltage, scan_filter = (
        value_of(params, terms.FAIMS_VOLTAGE),
        value_of(params, terms.SCAN_FILTER),
    )
    return ScanHeader(
        name=name,
        rt_s=_seconds(params),
        polarity=_either(params, terms.POSITIVE, terms.NEGATIVE),
        faims_v=faims_voltage(voltage, scan_filter),
        profile=None if shape is None else shape > 0,
        ion_mobility=mobility_array or not terms.MOBILITY_OF_SCAN.isdisjoint(params),
    )


def _is_ms1(params: Params) -> bool:
    return terms.NOT_SURVEY_SPECTRA.isdisjoint(params) and _level(params) == 1


def _level(params: Params) -> int | None:
    level = parse_level(value_of(params, terms.MS_LEVEL))
    return 1 if level is None and terms.MS1_SPECTRUM in params else level


def _either(params: Params, plus: str, minus: str) -> int | None:
    """1 or -1 for whichever of two opposite terms is present; None for neither or both."""
    return (plus in params) - (minus in params) or None


def _seconds(params: Params) -> float | None:
    time = params.get(terms.START_TIME, params.get(terms.ELUTION_TIME))
    if time is None:
        return None
    accession, name = time.get("unitAccession", ""), time.get("unitName", "")
    by_name = terms.SECONDS_PER_UNIT.get(name.lower())
    factor = terms.SECONDS_PER_UNIT.get(accession, by_name)
    if factor is None:
        unit = name or accession
        raise FormatError(
            f"the time unit '{unit}' is unknown" if unit else "the scan time has no time unit"
        )
    if by_name not in (None, factor):
        raise FormatError(f"the time unit is given both as '{name}' and as {accession}")
    return parse_number(time.get("value"), "scan time") * factor
