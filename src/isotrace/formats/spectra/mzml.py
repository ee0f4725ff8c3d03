"""The spectra of an mzML 1.0 or 1.1 document. The index is not used, so it may be faulty."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.formats.spectra import mzml_terms as terms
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

# The parameters of an mzML element, with those of the groups that it refers to.


Params = dict[str, Element]
"""cvParam elements by accession, and userParam elements by name."""

# Their parameters describe the spectrum itself, unlike those of its precursors.
_OWN_PARTS = frozenset({"scanList", "scan", "spectrumDescription"})


def gather(
    element: Element, groups: dict[str, Params], params: Params, parts: dict[str, Element]
) -> Params:
    """Add an element's parameters to `params` and its other children to `parts`.

    The first of a kind wins, so a spectrum that combines scans has the time of the first.
    """
    for child in element:
        # Only a cvParam has an accession, and asking for the tag of each would take longer.
        if accession := child.get(b"accession"):
            params.setdefault(accession, child)
        elif (name := local_name(child.tag)) in _OWN_PARTS:
            gather(child, groups, params, parts)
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


def value_of(params: Params, accession: str) -> str | None:
    param = params.get(accession)
    return None if param is None else str(param.get("value", ""))


# How an array of mzML or mzMLb is stored, by its parameters.


Fetch = Callable[[str, int, int, np.dtype[Any] | None], bytes]
"""The array of an mzMLb file, by dataset, offset, length and number type (None for bytes)."""

_MOBILITY_WORDS = re.compile("mobility|drift|1/k0", re.IGNORECASE)
_ENCODING_WORDS = re.compile("compression|encoding|-bit |prediction", re.IGNORECASE)


def encoded_array(element: Element, text: str, about: Params, fetch: Fetch | None) -> EncodedArray:
    if not terms.KNOWN_ARRAY_TERMS.issuperset(about):
        _refuse_unknown_encodings(about)
    external = terms.EXTERNAL_DATASET in about
    dtype, zlib, numpress, prediction = _encoding(tuple(about))
    if dtype is None and (text or external):
        raise FormatError("an array does not state one number type (32 or 64 bit)")
    dtype = np.dtype("<f8") if dtype is None else dtype
    if not external:
        return EncodedArray(text, dtype, zlib, numpress, prediction)
    if fetch is None:
        raise FormatError("the arrays are kept in another file, as in the XML part of mzMLb")
    start = parse_length(value_of(about, terms.EXTERNAL_OFFSET))
    count = parse_length(value_of(about, terms.EXTERNAL_LENGTH))
    if numpress:
        # ProteoWizard gives the bytes here, and the number of values as the external length.
        count = parse_length(element.get("encodedLength")) or count
    if start is None or count is None:
        raise FormatError("an array does not state its offset and length")
    name = value_of(about, terms.EXTERNAL_DATASET) or ""
    data = fetch(name, start, count, None if numpress else dtype) if count else b""
    # Here zlib is HDF5's own filter, which is already undone.
    return EncodedArray(data, dtype, False, numpress, prediction)


def is_mobility_array(about: Params) -> bool:
    if not terms.MOBILITY_ARRAYS.isdisjoint(about):
        return True
    return bool(_MOBILITY_WORDS.search(value_of(about, terms.NON_STANDARD_ARRAY) or ""))


def _refuse_unknown_encodings(about: Params) -> None:
    for key, param in about.items():
        if key in terms.IMZML_ARRAYS:
            raise FormatError("the arrays are kept in another file, as in imzML")
        name = param.get("name") or key
        by_name = local_name(param.tag) == "cvParam" and _ENCODING_WORDS.search(name or "")
        if key in terms.UNREAD_ENCODINGS or (by_name and key not in terms.KNOWN_ARRAY_TERMS):
            raise FormatError(
                f"an array uses '{name}', which isotrace does not read",
                "Convert the file with zlib compression (msconvert --mzML --zlib)",
            )


@lru_cache(maxsize=64)
def _encoding(keys: tuple[str, ...]) -> tuple[np.dtype[Any] | None, bool, str | None, str | None]:
    """Number type, zlib, MS-Numpress scheme and prediction."""
    schemes = {terms.NUMPRESS[key] for key in keys if key in terms.NUMPRESS}
    predictions = {terms.PREDICTIONS[key] for key in keys if key in terms.PREDICTIONS}
    if len(schemes) + len(predictions) > 1:
        raise FormatError("an array states more than one kind of MS-Numpress or prediction")
    dtypes = ["<f8"] if schemes else [terms.DTYPES[key] for key in keys if key in terms.DTYPES]
    return (
        np.dtype(dtypes[0]) if len(dtypes) == 1 else None,
        not terms.ZLIB.isdisjoint(keys),
        min(schemes, default=None),
        min(predictions, default=None),
    )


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
