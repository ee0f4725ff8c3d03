"""From the base64 text of a spectrum to its arrays."""

import zlib

import deflate
import numpy as np
import pybase64

from isotrace.formats import numpress
from isotrace.formats.scans import (
    COPY_AGAIN,
    EncodedArray,
    EncodedScan,
    FormatError,
    Numbers,
    Scan,
)

LARGEST_ARRAY_BYTES = 1 << 29
_BEST_ZLIB_RATIO = 1032


def decode_scan(scan: EncodedScan) -> Scan:
    """The points as stored: zeros kept, in the file's order and number type."""
    declared = scan.declared_points or 0
    if len(scan.arrays) == 2:
        mz, intensity = (_decode_array(array, declared) for array in scan.arrays)
    elif scan.arrays:
        pairs = _decode_array(scan.arrays[0], 2 * declared)
        if scan.declared_points == 0 and not pairs.any():
            pairs = pairs[:0]  # Some mzXML writers fill an empty scan with one pair of zeros.
        mz, intensity = pairs[0::2], pairs[1::2]
    else:
        mz = intensity = np.empty(0)
    _check_lengths(len(mz), len(intensity), declared)
    return Scan(scan.header, mz, intensity)


def _check_lengths(positions: int, heights: int, declared: int) -> None:
    """Two arrays that agree outvote a declared length, unless it points to a worse fault."""
    if positions != heights:
        raise FormatError(f"there are {positions} m/z values but {heights} intensities")
    if declared and not positions:
        raise FormatError(f"{declared} points are declared but none is stored")
    if declared and (positions == 2 * declared or declared == 2 * positions):
        raise FormatError(
            f"{declared} points are declared but {positions} are stored, "
            "so the stated precision (32 or 64 bit) is probably wrong"
        )


def _decode_array(array: EncodedArray, expected_values: int) -> Numbers:
    data = _from_base64(array.text)
    dtype = np.dtype(array.dtype)
    if data and array.zlib:
        data = _inflate(data, expected_values * dtype.itemsize)
    if data and array.numpress:
        return numpress.DECODERS[array.numpress](bytes(data))
    if len(data) % dtype.itemsize:
        raise FormatError(f"an array does not hold whole {8 * dtype.itemsize}-bit numbers")
    return np.frombuffer(data, dtype)


def _from_base64(text: str) -> bytes:
    # Lenient decoding would skip a damaged letter and shift every number after it.
    try:
        return pybase64.b64decode(text, validate=True)
    except ValueError:
        pass
    try:
        return pybase64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise FormatError("the base64 text of an array is damaged", COPY_AGAIN) from None


def _inflate(data: bytes, expected_bytes: int) -> bytes:
    # libdeflate is the faster, but must be told the size, and the declared one may be wrong.
    if 0 < expected_bytes <= min(LARGEST_ARRAY_BYTES, _BEST_ZLIB_RATIO * len(data)):
        try:
            inflated: bytes = deflate.zlib_decompress(data, expected_bytes)
        except deflate.DeflateError:
            pass
        else:
            return inflated
    stream = zlib.decompressobj()
    try:
        inflated = stream.decompress(data, LARGEST_ARRAY_BYTES + 1)
    except zlib.error:
        inflated = b""
    if len(inflated) > LARGEST_ARRAY_BYTES:
        raise FormatError(f"an array is larger than the limit of {LARGEST_ARRAY_BYTES >> 20} MiB")
    if not stream.eof:
        raise FormatError("a compressed array is damaged", COPY_AGAIN)
    return inflated
