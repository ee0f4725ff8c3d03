"""From the stored arrays of a spectrum to numbers: base64, zlib, prediction, and MS-Numpress
(Teleman et al., Mol Cell Proteomics 13:1537, 2014).
"""

import math
import struct
import zlib
from contextlib import suppress
from typing import cast

import deflate
import numpy as np
import pybase64

from isotrace.core.arrays import Floats, Ints
from isotrace.core.errors import FormatError
from isotrace.formats import limits
from isotrace.formats.chunks import COPY_AGAIN
from isotrace.formats.spectra.scans import EncodedArray, EncodedScan, Numbers, Scan

_MOST_GROWTH = 16
"""Half a byte can stand for a 64-bit value."""

_DAMAGED = "an MS-Numpress array is damaged"
_SCALE_BYTES = 8
_DIGITS = 8  # Hexadecimal digits in a 32-bit integer.

# An integer starts with a digit that says how many leading digits are left out: 0 to 8 zeros,
# or, from 9 on, 1 to 7 times F.
_STORED_DIGITS = np.array([8, 7, 6, 5, 4, 3, 2, 1, 0, 7, 6, 5, 4, 3, 2, 1], np.uint8)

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
        _check_size(_MOST_GROWTH * len(data))
        return _numpress(array.numpress, bytes(data))
    if len(data) % array.dtype.itemsize:
        raise FormatError(f"an array does not hold whole {8 * array.dtype.itemsize}-bit numbers")
    values = np.frombuffer(data, array.dtype)
    return _undo_prediction(array.prediction, values) if array.prediction else values


def _check_size(size_bytes: int) -> None:
    if size_bytes > limits.ARRAY_BYTES:
        raise limits.exceeded("an array is larger", limits.ARRAY_BYTES)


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


def _numpress(scheme: str, data: bytes) -> Floats:
    """The values of an array in the scheme `linear`, `pic` or `slof`.

    The decoders are in NumPy because the compiled library can abort the process on damaged input.
    """
    decoder = {"linear": _numpress_linear, "pic": _positive_integers, "slof": _short_logs}[scheme]
    try:
        with np.errstate(over="raise"):
            return decoder(data)
    except FloatingPointError:
        raise FormatError(_DAMAGED) from None


def _numpress_linear(data: bytes) -> Floats:
    """Two fixed-point values, then each further one's distance from a straight line."""
    if len(data) == _SCALE_BYTES:
        return np.empty(0)
    scale = _scale(data)
    first_two, rest = data[_SCALE_BYTES : _SCALE_BYTES + 8], data[_SCALE_BYTES + 8 :]
    if len(first_two) % 4:
        raise FormatError(_DAMAGED)
    start = np.frombuffer(first_two, "<u4").astype(np.int64)
    steps = np.cumsum(np.concatenate([np.diff(start), _integers(rest).astype(np.int32)]))
    values: Floats = np.cumsum(np.concatenate([start[:1], steps])) / scale
    return values


def _positive_integers(data: bytes) -> Floats:
    return _integers(data).astype(np.float64)


def _short_logs(data: bytes) -> Floats:
    """Values stored as 16-bit fixed-point logarithms."""
    if len(data) == _SCALE_BYTES:
        return np.empty(0)
    scale = _scale(data)
    if len(data) % 2:
        raise FormatError(_DAMAGED)
    values: Floats = np.exp(np.frombuffer(data, "<u2", offset=_SCALE_BYTES) / scale) - 1
    return values


def _scale(data: bytes) -> float:
    scale: float = struct.unpack_from(">d", data)[0] if len(data) >= _SCALE_BYTES else math.nan
    if not 0 < scale < math.inf:
        raise FormatError(_DAMAGED)
    return scale


def _integers(data: bytes) -> Ints:
    """Unsigned 32-bit integers from their variable-length code."""
    packed = np.frombuffer(data, np.uint8)
    digits = np.stack([packed >> 4, packed & 15], axis=1).ravel()
    starts = _starts(_STORED_DIGITS[digits].tobytes())
    stored = _STORED_DIGITS[digits[starts]].astype(np.int64)
    padded = np.concatenate([digits, np.zeros(_DIGITS, np.uint8)])
    values = np.zeros(len(starts), np.int64)
    for place in range(_DIGITS):
        values |= padded[starts + 1 + place].astype(np.int64) << 4 * place
    low_bits = (1 << 4 * stored) - 1
    leading = np.where(digits[starts] > _DIGITS, 0xFFFFFFFF & ~low_bits, 0)
    result: Ints = values & low_bits | leading
    return result


def _starts(stored_digits: bytes) -> Ints:
    starts, at, end = [], 0, len(stored_digits)
    while at < end:
        starts.append(at)
        at += 1 + stored_digits[at]
    if at > end:
        # Only a zero that fills up the last byte may promise digits that do not follow.
        if starts[-1] != end - 1 or stored_digits[-1] != _DIGITS:
            raise FormatError(_DAMAGED)
        starts.pop()
    return np.array(starts, np.int64)


def _undo_prediction(kind: str, stored: Numbers) -> Numbers:
    """`kind` is `delta` or `linear`, of mzMLb, which ProteoWizard also offers for mzML.

    Each value from the third on is stored as its distance from a prediction, plus an offset. The
    writer predicts from values as a reader will round them, so the steps here must be done in the
    array's own precision and in this order, or errors would add up along the array.
    """
    if len(stored) < 3:
        return stored
    with np.errstate(all="ignore"):
        return _undo_delta(stored) if kind == "delta" else _undo_linear(stored)


def _undo_delta(stored: Numbers) -> Numbers:
    # One running sum adds each stored value and takes off the offset, by turns.
    steps = np.full(2 * len(stored) - 1, -stored[0], stored.dtype)
    steps[0], steps[1::2] = stored[0], stored[1:]
    return np.cumsum(steps, dtype=stored.dtype)[::2]


def _undo_linear(stored: Numbers) -> Numbers:
    # Python's floats are the faster, but have only 64 bits.
    values = stored.tolist() if stored.dtype == np.float64 else list(stored)
    before, last = values[:2]
    offset = last
    for index in range(2, len(values)):
        before, last = last, values[index] + (last + last) - before - offset
        values[index] = last
    return np.array(values, stored.dtype)
