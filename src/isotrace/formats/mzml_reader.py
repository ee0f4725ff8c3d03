"""The spectra of an mzML 1.0 or 1.1 document. The index is not used, so it may be faulty."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import TypeVar

import numpy as np

from isotrace.formats import mzml_terms as terms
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
Params = dict[str, Element]
"""cvParam elements by accession, and userParam elements by name."""

# Chromatograms and index entries are named only so that they are freed.
_ELEMENTS = ("spectrum", "referenceableParamGroup", "chromatogram", "offset")
# Their parameters describe the spectrum itself, unlike those of its precursors.
_OWN_PARTS = frozenset({"scanList", "scan", "spectrumDescription"})
_MOBILITY_WORDS = re.compile("mobility|drift", re.IGNORECASE)
_ENCODING_WORDS = re.compile("compression|encoding|-bit ", re.IGNORECASE)


def read_mzml(chunks: Iterator[bytes]) -> Iterator[EncodedScan | None]:
    """One item per spectrum, in file order: None for each that is not MS1."""
    return _each_spectrum(chunks, _read_spectrum)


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
            groups[element.get("id")] = _gather(deepcopy(element), groups, {}, {})


def _label(spectrum: Element, groups: dict[str, Params]) -> ScanLabel:
    params = _gather(spectrum, groups, {}, {})
    optical = not terms.OPTICAL_SPECTRA.isdisjoint(params)
    # In mzML 1.0 the id is arbitrary, and the native one has an attribute of its own.
    name = spectrum.get("nativeID") or spectrum.get("id", "")
    level = None if optical else _level(params)
    return ScanLabel(name, level, _seconds(params.get(terms.START_TIME)), optical)


def _gather(
    element: Element, groups: dict[str, Params], params: Params, parts: dict[str, Element]
) -> Params:
    """Add an element's parameters to `params` and its other children to `parts`.

    The first of a kind wins, so a spectrum that combines scans has the time of the first.
    """
    for child in element:
        name = local_name(child.tag)
        if name == "cvParam":
            params.setdefault(child.get("accession"), child)
        elif name in _OWN_PARTS:
            _gather(child, groups, params, parts)
        elif name == "userParam":
            params.setdefault(child.get("name"), child)
        elif name == "referenceableParamGroupRef":
            if (group := groups.get(child.get("ref"))) is None:
                raise FormatError(f"the parameter group '{child.get('ref')}' is not defined")
            for key, param in group.items():
                params.setdefault(key, param)
        else:
            parts[name] = child
    return params


def _read_spectrum(spectrum: Element, groups: dict[str, Params]) -> EncodedScan | None:
    parts: dict[str, Element] = {}
    params = _gather(spectrum, groups, {}, parts)
    if not _is_ms1(params):
        return None
    declared = parse_length(spectrum.get("defaultArrayLength"))
    arrays: dict[str, EncodedArray] = {}
    mobility_array = other_data = False
    for element in parts.get("binaryDataArrayList", ()):
        content: dict[str, Element] = {}
        about = _gather(element, groups, {}, content)
        text = (content["binary"].text if "binary" in content else None) or ""
        if terms.MZ_ARRAY in about or terms.INTENSITY_ARRAY in about:
            kind = "m/z" if terms.MZ_ARRAY in about else "intensity"
            if kind in arrays:
                raise FormatError(f"two arrays are labelled as the {kind} array")
            arrays[kind] = _encoded_array(text, about)
            if (length := element.get("arrayLength")) is not None:
                declared = parse_length(length)
        elif terms.WAVELENGTH_ARRAY in about:
            return None
        else:
            mobility_array |= _is_mobility_array(about)
            other_data |= bool(text)
    header = _header(spectrum.get("id", ""), params, mobility_array)
    if len(arrays) == 2:
        return EncodedScan(header, declared, (arrays["m/z"], arrays["intensity"]))
    if other_data or any(array.text for array in arrays.values()):
        missing = "intensity" if "m/z" in arrays else "m/z"
        raise FormatError(f"no array is labelled as the {missing} array")
    return EncodedScan(header, declared, ())


def _header(name: str, params: Params, mobility_array: bool) -> ScanHeader:
    shape = _either(params, terms.PROFILE, terms.CENTROID)
    voltage, scan_filter = _value(params, terms.FAIMS_VOLTAGE), _value(params, terms.SCAN_FILTER)
    return ScanHeader(
        name=name,
        rt_s=_seconds(params.get(terms.START_TIME)),
        polarity=_either(params, terms.POSITIVE, terms.NEGATIVE),
        faims_v=faims_voltage(voltage, scan_filter),
        profile=None if shape is None else shape > 0,
        ion_mobility=mobility_array or not terms.MOBILITY_OF_SCAN.isdisjoint(params),
    )


def _is_ms1(params: Params) -> bool:
    return terms.NOT_SURVEY_SPECTRA.isdisjoint(params) and _level(params) == 1


def _level(params: Params) -> int | None:
    level = parse_level(_value(params, terms.MS_LEVEL))
    return 1 if level is None and terms.MS1_SPECTRUM in params else level


def _value(params: Params, accession: str) -> str | None:
    param = params.get(accession)
    return None if param is None else str(param.get("value", ""))


def _either(params: Params, plus: str, minus: str) -> int | None:
    """1 or -1 for whichever of two opposite terms is present; None for neither or both."""
    return (plus in params) - (minus in params) or None


def _seconds(time: Element | None) -> float | None:
    if time is None:
        return None
    accession, name = time.get("unitAccession", ""), time.get("unitName", "")
    by_name = terms.SECONDS_PER_UNIT.get(name.lower().removesuffix("s"))
    factor = terms.SECONDS_PER_UNIT.get(accession, by_name)
    if factor is None:
        unit = name or accession
        raise FormatError(
            f"the time unit '{unit}' is unknown" if unit else "the scan time has no time unit"
        )
    if by_name not in (None, factor):
        raise FormatError(f"the time unit is given both as '{name}' and as {accession}")
    return parse_number(time.get("value"), "scan time") * factor


def _encoded_array(text: str, about: Params) -> EncodedArray:
    for key in about.keys() - terms.KNOWN_ARRAY_TERMS:
        if key in terms.EXTERNAL_ARRAYS:
            raise FormatError("the arrays are kept in another file, as in imzML")
        name = about[key].get("name", "")
        if local_name(about[key].tag) == "cvParam" and _ENCODING_WORDS.search(name):
            raise FormatError(
                f"an array uses '{name}', which isotrace does not read",
                "Convert the file with zlib compression (msconvert --mzML --zlib)",
            )
    zlib = not terms.ZLIB.isdisjoint(about)
    if schemes := {terms.NUMPRESS[key] for key in about if key in terms.NUMPRESS}:
        if len(schemes) > 1:
            raise FormatError("an array states more than one kind of MS-Numpress")
        return EncodedArray(text, np.dtype("<f8"), zlib, schemes.pop())
    dtypes = [terms.DTYPES[key] for key in about if key in terms.DTYPES]
    if text and len(dtypes) != 1:
        raise FormatError("an array does not state one number type (32 or 64 bit)")
    return EncodedArray(text, np.dtype(dtypes[0] if dtypes else "<f8"), zlib)


def _is_mobility_array(about: Params) -> bool:
    if not terms.MOBILITY_ARRAYS.isdisjoint(about):
        return True
    return bool(_MOBILITY_WORDS.search(_value(about, terms.NON_STANDARD_ARRAY) or ""))
