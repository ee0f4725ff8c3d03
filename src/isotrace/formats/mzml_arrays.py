"""How an array of mzML or mzMLb is stored, by its parameters."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from isotrace.formats import mzml_terms as terms
from isotrace.formats.mzml_params import Params, value_of
from isotrace.formats.scans import EncodedArray, FormatError, parse_length
from isotrace.formats.xml_stream import Element, local_name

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
