"""Decoders for MS-Numpress (Teleman et al., Mol Cell Proteomics 13:1537, 2014).

They are in NumPy because the compiled library can abort the whole process on damaged input.
"""

import math
import struct

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.formats.scans import FormatError

MOST_GROWTH = 16
"""Half a byte can stand for a 64-bit value."""

_DAMAGED = "an MS-Numpress array is damaged"
_SCALE_BYTES = 8
_DIGITS = 8  # Hexadecimal digits in a 32-bit integer.

# An integer starts with a digit that says how many leading digits are left out: 0 to 8 zeros,
# or, from 9 on, 1 to 7 times F.
_STORED_DIGITS = np.array([8, 7, 6, 5, 4, 3, 2, 1, 0, 7, 6, 5, 4, 3, 2, 1], np.uint8)


def decode(scheme: str, data: bytes) -> Floats:
    """The values of an array in the scheme `linear`, `pic` or `slof`."""
    decoder = {"linear": _linear, "pic": _positive_integers, "slof": _short_logs}[scheme]
    try:
        with np.errstate(over="raise"):
            return decoder(data)
    except FloatingPointError:
        raise FormatError(_DAMAGED) from None


def _linear(data: bytes) -> Floats:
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
