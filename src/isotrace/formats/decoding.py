"""From the base64 text of a spectrum to its arrays."""

import zlib
from contextlib import suppress
from typing import cast

import deflate
import numpy as np
import pybase64

from isotrace.formats import limits, numpress
from isotrace.formats.prediction import undo_prediction
from isotrace.formats.scans import (
    COPY_AGAIN,
    EncodedArray,
    EncodedScan,
    FormatError,
    Numbers,
    Scan,
    past_limit,
)

_ZLIB_STARTS = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_PIECE_BYTES = 1 << 22
_BEST_ZLIB_RATIO = 1032


def decode_scans(batch: list[EncodedScan]) -> list[Scan]:
    """The points as stored: zeros kept, in the file's order and number type."""
    scans = []
    try:
        # Two loops, so that the first spends nearly all of its time outside the GIL.
        unpacked = []
        for scan in batch:
            values = (scan.declared_points or 0) * (2 if len(scan.arrays) == 1 else 1)
            unpacked.append([_unpack(array, values) for array in scan.arrays])
        for scan, contents in zip(batch, unpacked, strict=True):
            scans.append(_as_scan(scan, contents))
    except FormatError as error:
        raise error.in_spectrum(scan.header.name) from None
    return scans


def _as_scan(scan: EncodedScan, contents: list[bytes]) -> Scan:
    arrays = list(map(_as_numbers, scan.arrays, contents))
    if len(arrays) == 2:
        mz, intensity = arrays
    # Some mzXML writers fill an empty scan with one pair of zeros.
    elif arrays and (scan.declared_points != 0 or arrays[0].any()):
        mz, intensity = arrays[0][0::2], arrays[0][1::2]
    else:
        mz = intensity = np.empty(0)
    _check_lengths(len(mz), len(intensity), scan.declared_points or 0)
    # A single plain array has neither a second one nor a checksum to vouch for its length.
    if (
        len(arrays) == 1
        and not scan.arrays[0].zlib
        and scan.declared_points not in (None, 0, len(mz))
    ):
        raise FormatError(
            f"{scan.declared_points} points are declared but {len(mz)} are stored", COPY_AGAIN
        )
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


def _unpack(array: EncodedArray, expected_values: int) -> bytes:
    data = _from_base64(array.text) if isinstance(array.text, str) else array.text
    _check_size(len(data))
    expected_bytes = expected_values * array.dtype.itemsize
    if data and array.zlib:
        return _inflate(data, expected_bytes)
    if isinstance(array.text, str) and data.startswith(_ZLIB_STARTS):
        # It may be labelled wrongly. Plain numbers do not pass zlib's checksum by chance.
        with suppress(FormatError):
            return _inflate(data, expected_bytes)
    return data


def _as_numbers(array: EncodedArray, data: bytes) -> Numbers:
    if data and array.numpress:
        _check_size(numpress.MOST_GROWTH * len(data))
        return numpress.decode(array.numpress, bytes(data))
    if len(data) % array.dtype.itemsize:
        raise FormatError(f"an array does not hold whole {8 * array.dtype.itemsize}-bit numbers")
    values = np.frombuffer(data, array.dtype)
    return undo_prediction(array.prediction, values) if array.prediction else values


def _check_size(size_bytes: int) -> None:
    if size_bytes > limits.ARRAY_BYTES:
        raise past_limit("an array is larger", limits.in_words(limits.ARRAY_BYTES))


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
    if 0 < expected_bytes <= min(limits.ARRAY_BYTES, _BEST_ZLIB_RATIO * len(data)):
        with suppress(deflate.DeflateError):
            return cast(bytes, deflate.zlib_decompress(data, expected_bytes))
    try:
        _check_inflated_size(data)
        return zlib.decompress(data)
    except zlib.error:
        raise FormatError("a compressed array is damaged", COPY_AGAIN) from None


def _check_inflated_size(data: bytes) -> None:
    """Piece by piece, keeping none, so that an array past the limit takes no memory."""
    if _BEST_ZLIB_RATIO * len(data) <= limits.ARRAY_BYTES:
        return
    stream, size = zlib.decompressobj(), 0
    while piece := stream.decompress(data, _PIECE_BYTES):
        size += len(piece)
        _check_size(size)
        data = stream.unconsumed_tail
