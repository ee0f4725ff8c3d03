"""The spectra of an mzML 1.0 or 1.1 document. The index is not used, so it may be faulty."""

import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from copy import deepcopy
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.formats.spectra.kind import Kind, Scans
from isotrace.formats.spectra.mzml_writer import verified_if_ours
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

# The terms of the PSI-MS vocabulary that decide how a spectrum is read.
_MS_LEVEL = "MS:1000511"
_MS1_SPECTRUM = "MS:1000579"
_CENTROID = "MS:1000127"
_PROFILE = "MS:1000128"
_NEGATIVE = "MS:1000129"
_POSITIVE = "MS:1000130"
_START_TIME = "MS:1000016"
_ELUTION_TIME = "MS:1000826"
_PRECURSOR_ION_SPECTRUM = "MS:1000341"
_SCAN_FILTER = "MS:1000512"
_FAIMS_VOLTAGE = "MS:1001581"
_MZ_ARRAY = "MS:1000514"
_INTENSITY_ARRAY = "MS:1000515"
_WAVELENGTH_ARRAY = "MS:1000617"
_NON_STANDARD_ARRAY = "MS:1000786"
_NO_COMPRESSION = "MS:1000576"

# Converters sometimes give these an MS level of 1.
_OPTICAL_SPECTRA = frozenset(
    {
        "MS:1000620",  # photodiode array
        "MS:1000804",  # electromagnetic radiation
        "MS:1000805",  # emission
        "MS:1000806",  # absorption
    }
)
_NOT_SURVEY_SPECTRA = _OPTICAL_SPECTRA | {
    "MS:1000325",  # constant neutral gain
    "MS:1000326",  # constant neutral loss
    "MS:1000581",  # consecutive reaction monitoring
    "MS:1000928",  # calibration, such as a lock mass
    "MS:1000583",  # selected reaction monitoring
}

_MOBILITY_OF_SCAN = frozenset(
    {
        "MS:1002476",  # drift time
        "MS:1002815",  # inverse reduced mobility
        "MS:1003371",  # SelexION compensation voltage
        "MS:1003394",  # SelexION separation voltage
        "MS:1003451",  # end of a FAIMS ramp
        "MS:1003450",  # start of a FAIMS ramp
        "drift time",  # the user parameter that came before the term
    }
)

# "Ion mobility array" and all its kinds.
_MOBILITY_ARRAYS = frozenset(
    f"MS:100{number}" for number in (2893, 2477, 2816, 3006, 3007, 3008, 3153, 3154, 3155, 3156)
)

_IMZML_ARRAYS = frozenset({"IMS:1000101", "IMS:1000102"})

# Where an array of mzMLb is.
_EXTERNAL_DATASET = "MS:1002841"
_EXTERNAL_OFFSET = "MS:1002842"
_EXTERNAL_LENGTH = "MS:1002843"

_DTYPES = {
    "MS:1000520": "<f2",
    "MS:1000521": "<f4",
    "MS:1000523": "<f8",
    "MS:1000519": "<i4",
    "MS:1000522": "<i8",
}

# Alone, after MS-Numpress, and after truncation, which needs no undoing.
_ZLIB = frozenset(f"MS:100{number:04}" for number in (574, 2746, 2747, 2748, 3088, 3089, 3090))

# The names are the user parameters that came before the terms.
_PREDICTIONS = {
    "MS:1003089": "delta",
    "MS:1003090": "linear",
    "delta prediction": "delta",
    "linear prediction": "linear",
}

# The forms of Zstandard, and coordinate grids.
_UNREAD_ENCODINGS = frozenset(f"MS:100{number}" for number in (*range(3780, 3786), 3826))

_NUMPRESS = {
    "MS:1002312": "linear",
    "MS:1002313": "pic",
    "MS:1002314": "slof",
    "MS:1002746": "linear",
    "MS:1002747": "pic",
    "MS:1002748": "slof",
}

_KNOWN_ARRAY_TERMS = frozenset(
    {_MZ_ARRAY, _INTENSITY_ARRAY, _NO_COMPRESSION, *_DTYPES, *_ZLIB, *_NUMPRESS, *_PREDICTIONS}
    | {_EXTERNAL_DATASET, _EXTERNAL_OFFSET, _EXTERNAL_LENGTH}
)

# By accession, and by name for the files that give only that.
_SECONDS_PER_UNIT = {
    "UO:0000028": 0.001,
    "UO:0000010": 1.0,
    "UO:0000031": 60.0,
    "UO:0000032": 3600.0,
    "MS:1000039": 1.0,
    "MS:1000038": 60.0,
    **dict.fromkeys(("millisecond", "milliseconds", "ms"), 0.001),
    **dict.fromkeys(("second", "seconds", "sec", "s"), 1.0),
    **dict.fromkeys(("minute", "minutes", "min"), 60.0),
    **dict.fromkeys(("hour", "hours", "h"), 3600.0),
}

Params = dict[str, Element]
"""cvParam elements by accession, and userParam elements by name."""

# Their parameters describe the spectrum itself, unlike those of its precursors.
_OWN_PARTS = frozenset({"scanList", "scan", "spectrumDescription"})

Fetch = Callable[[str, int, int, np.dtype[Any] | None], bytes]
"""The array of an mzMLb file, by dataset, offset, length and number type (None for bytes)."""

_MOBILITY_WORDS = re.compile("mobility|drift|1/k0", re.IGNORECASE)
_ENCODING_WORDS = re.compile("compression|encoding|-bit |prediction", re.IGNORECASE)

Item = TypeVar("Item")

# Chromatograms and index entries are named only so that they are freed.
_ELEMENTS = ("spectrum", "referenceableParamGroup", "chromatogram", "offset")


def mzml_scans(chunks: Iterator[bytes], fetch: Fetch | None = None) -> Scans:
    spectra = _each_spectrum(chunks, partial(_read_spectrum, fetch=fetch))
    return spectra, _each_spectrum(chunks, _label)


MZML = Kind(
    "mzML",
    (".mzml",),
    roots=("indexedmzML", "mzML"),
    open=lambda path, chunks, progress: nullcontext(mzml_scans(verified_if_ours(chunks))),
    term=("MS:1000584", "mzML format"),
)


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
    optical = not _OPTICAL_SPECTRA.isdisjoint(params)
    # In mzML 1.0 the id is arbitrary, and the native one has an attribute of its own.
    name = spectrum.get("nativeID") or spectrum.get("id", "")
    level = None if optical else _level(params)
    return ScanLabel(name, level, _seconds(params), optical)


def _read_spectrum(
    spectrum: Element, groups: dict[str, Params], fetch: Fetch | None
) -> EncodedScan | None:
    parts: dict[str, Element] = {}
    params = _gather(spectrum, groups, {}, parts)
    if not _is_ms1(params, parts):
        return None
    declared = parse_length(spectrum.get("defaultArrayLength"))
    arrays: dict[str, EncodedArray] = {}
    mobility_array = other_data = False
    for element in parts.get("binaryDataArrayList", ()):
        content: dict[str, Element] = {}
        about = _gather(element, groups, {}, content)
        text = (content["binary"].text if "binary" in content else None) or ""
        if _MZ_ARRAY in about or _INTENSITY_ARRAY in about:
            kind = "m/z" if _MZ_ARRAY in about else "intensity"
            if kind in arrays:
                raise FormatError(f"two arrays are labelled as the {kind} array")
            arrays[kind] = _encoded_array(element, text, about, fetch)
            if (length := element.get("arrayLength")) is not None:
                declared = parse_length(length)
        elif _WAVELENGTH_ARRAY in about:
            return None
        else:
            mobility_array |= _is_mobility_array(about)
            other_data |= bool(text) or _EXTERNAL_DATASET in about
    header = _header(spectrum.get("id", ""), params, mobility_array)
    if len(arrays) == 2:
        return EncodedScan(header, declared, (arrays["m/z"], arrays["intensity"]))
    if other_data or any(array.text for array in arrays.values()):
        missing = "intensity" if "m/z" in arrays else "m/z"
        raise FormatError(f"no array is labelled as the {missing} array")
    return EncodedScan(header, declared, ())


def _header(name: str, params: Params, mobility_array: bool) -> ScanHeader:
    shape = _either(params, _PROFILE, _CENTROID)
    return ScanHeader(
        name=name,
        rt_s=_seconds(params),
        polarity=_either(params, _POSITIVE, _NEGATIVE),
        faims_v=faims_voltage(_value_of(params, _FAIMS_VOLTAGE), _value_of(params, _SCAN_FILTER)),
        profile=None if shape is None else shape > 0,
        ion_mobility=mobility_array or not _MOBILITY_OF_SCAN.isdisjoint(params),
    )


def _is_ms1(params: Params, parts: dict[str, Element]) -> bool:
    # LECO gives its survey scans this term. A true precursor-ion scan names the ion that it fixes.
    if _PRECURSOR_ION_SPECTRUM in params and (
        any(len(parts.get(name, ())) for name in ("precursorList", "productList"))
        or "pr" in (_value_of(params, _SCAN_FILTER) or "").split()
    ):
        return False
    return _NOT_SURVEY_SPECTRA.isdisjoint(params) and _level(params) == 1


def _level(params: Params) -> int | None:
    level = parse_level(_value_of(params, _MS_LEVEL))
    return 1 if level is None and _MS1_SPECTRUM in params else level


def _either(params: Params, plus: str, minus: str) -> int | None:
    """1 or -1 for whichever of two opposite terms is present; None for neither or both."""
    return (plus in params) - (minus in params) or None


def _seconds(params: Params) -> float | None:
    time = params.get(_START_TIME, params.get(_ELUTION_TIME))
    if time is None:
        return None
    accession, name = time.get("unitAccession", ""), time.get("unitName", "")
    by_name = _SECONDS_PER_UNIT.get(name.lower())
    factor = _SECONDS_PER_UNIT.get(accession, by_name)
    if factor is None:
        unit = name or accession
        raise FormatError(
            f"the time unit '{unit}' is unknown" if unit else "the scan time has no time unit"
        )
    if by_name not in (None, factor):
        raise FormatError(f"the time unit is given both as '{name}' and as {accession}")
    return parse_number(time.get("value"), "scan time") * factor


def _gather(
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


def _value_of(params: Params, accession: str) -> str | None:
    param = params.get(accession)
    return None if param is None else str(param.get("value", ""))


def _encoded_array(element: Element, text: str, about: Params, fetch: Fetch | None) -> EncodedArray:
    if not _KNOWN_ARRAY_TERMS.issuperset(about):
        _refuse_unknown_encodings(about)
    external = _EXTERNAL_DATASET in about
    dtype, zlib, numpress, prediction = _encoding(tuple(about))
    if dtype is None and (text or external):
        raise FormatError("an array does not state one number type (32 or 64 bit)")
    dtype = np.dtype("<f8") if dtype is None else dtype
    if not external:
        return EncodedArray(text, dtype, zlib, numpress, prediction)
    if fetch is None:
        raise FormatError("the arrays are kept in another file, as in the XML part of mzMLb")
    start = parse_length(_value_of(about, _EXTERNAL_OFFSET))
    count = parse_length(_value_of(about, _EXTERNAL_LENGTH))
    if numpress:
        # ProteoWizard gives the bytes here, and the number of values as the external length.
        count = parse_length(element.get("encodedLength")) or count
    if start is None or count is None:
        raise FormatError("an array does not state its offset and length")
    name = _value_of(about, _EXTERNAL_DATASET) or ""
    data = fetch(name, start, count, None if numpress else dtype) if count else b""
    # Here zlib is HDF5's own filter, which is already undone.
    return EncodedArray(data, dtype, False, numpress, prediction)


def _is_mobility_array(about: Params) -> bool:
    if not _MOBILITY_ARRAYS.isdisjoint(about):
        return True
    return bool(_MOBILITY_WORDS.search(_value_of(about, _NON_STANDARD_ARRAY) or ""))


def _refuse_unknown_encodings(about: Params) -> None:
    for key, param in about.items():
        if key in _IMZML_ARRAYS:
            raise FormatError("the arrays are kept in another file, as in imzML")
        name = param.get("name") or key
        by_name = local_name(param.tag) == "cvParam" and _ENCODING_WORDS.search(name or "")
        if key in _UNREAD_ENCODINGS or (by_name and key not in _KNOWN_ARRAY_TERMS):
            raise FormatError(
                f"an array uses '{name}', which isotrace does not read",
                "Convert the file with zlib compression (msconvert --mzML --zlib)",
            )


@lru_cache(maxsize=64)
def _encoding(keys: tuple[str, ...]) -> tuple[np.dtype[Any] | None, bool, str | None, str | None]:
    """Number type, zlib, MS-Numpress scheme and prediction."""
    schemes = {_NUMPRESS[key] for key in keys if key in _NUMPRESS}
    predictions = {_PREDICTIONS[key] for key in keys if key in _PREDICTIONS}
    if len(schemes) + len(predictions) > 1:
        raise FormatError("an array states more than one kind of MS-Numpress or prediction")
    dtypes = ["<f8"] if schemes else [_DTYPES[key] for key in keys if key in _DTYPES]
    return (
        np.dtype(dtypes[0]) if len(dtypes) == 1 else None,
        not _ZLIB.isdisjoint(keys),
        min(schemes, default=None),
        min(predictions, default=None),
    )
