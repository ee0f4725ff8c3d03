"""The kernel that parses the rows of a text spectrum, strictly: two numbers to a line.

It takes any run of separators, which table readers do not, and it holds no lock, so that
threads parse spectra side by side.
"""

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats
from isotrace.core.kernels import inner, kernel

Bytes = NDArray[np.uint8]

_ZERO, _PLUS, _MINUS, _HASH, _LOWER_E, _UPPER_E, _LF, _CR = b"0+-#eE\n\r"
_IS_SEPARATOR = np.isin(np.arange(256), list(b" \t;,|\"'\x1a"))
_IS_DIGIT = np.isin(np.arange(256), list(b"0123456789"))
_POWERS_OF_TEN = 10.0 ** np.arange(301)
_FULL = 10**17  # Further digits would overflow, and a float does not hold them.


@kernel
def parse_rows(text: Bytes, at: int, decimal_mark: int, columns: Floats) -> tuple[int, int]:
    """Fill two rows of `columns`. Gives their length, and where the first bad line starts.

    Empty lines and those that start with # are passed over.
    """
    rows, end = 0, len(text)
    while at < end:
        line = at
        at = _after_separators(text, at, decimal_mark)
        if _byte(text, at) == _HASH:
            while not _ends_line(text, at):
                at += 1
        elif not _ends_line(text, at):
            first, first_end = _number(text, at, decimal_mark)
            at = _after_separators(text, first_end, decimal_mark)
            if at == first_end:
                return rows, line
            second, at = _number(text, at, decimal_mark)
            at = _after_separators(text, at, decimal_mark)
            if not (_ends_line(text, at) and np.isfinite(first + second)):
                return rows, line
            columns[0, rows], columns[1, rows] = first, second
            rows += 1
        at += 1
    return rows, end


@inner
def _byte(text: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one.
    return np.int64(text[np.uint64(at)]) if at < len(text) else _LF  # type: ignore[return-value]


@inner
def _ends_line(text: Bytes, at: int) -> bool:
    byte = _byte(text, at)
    return (byte == _LF) | (byte == _CR)


@inner
def _after_separators(text: Bytes, at: int, decimal_mark: int) -> int:
    while _IS_SEPARATOR[_byte(text, at)] and _byte(text, at) != decimal_mark:
        at += 1
    return at


@inner
def _sign(text: Bytes, at: int) -> tuple[int, int]:
    byte = _byte(text, at)
    if byte == _MINUS:
        return -1, at + 1
    return 1, at + 1 if byte == _PLUS else at


@inner
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int, int]:
    """`value` with the digits at `at` appended, how many did not fit, and where they end."""
    dropped = 0
    while _IS_DIGIT[_byte(text, at)]:
        if value < _FULL:
            value = 10 * value + _byte(text, at) - _ZERO
        else:
            dropped += 1
        at += 1
    return value, dropped, at


@inner
def _number(text: Bytes, at: int, decimal_mark: int) -> tuple[float, int]:
    """The number at `at`, or NaN, and where it ends."""
    sign, start = _sign(text, at)
    value, exponent, at = _digits(text, start, 0)
    digits = at - start
    if _byte(text, at) == decimal_mark:
        start = at + 1
        value, dropped, at = _digits(text, start, value)
        digits += at - start
        exponent -= at - start - dropped
    if (_byte(text, at) == _LOWER_E) | (_byte(text, at) == _UPPER_E):
        direction, start = _sign(text, at + 1)
        power, _, at = _digits(text, start, 0)
        exponent += direction * power
        digits = min(digits, at - start)
    if digits == 0 or exponent >= len(_POWERS_OF_TEN):
        return np.nan, at
    if exponent >= 0:
        return sign * value * _POWERS_OF_TEN[exponent], at
    return sign * value / _POWERS_OF_TEN[min(-exponent, len(_POWERS_OF_TEN) - 1)], at
