"""The undecimated (stationary) wavelet transform of a periodic signal of any length."""

import numpy as np

from isotrace.core.arrays import NORMAL_MAD, Floats32
from isotrace.core.kernels import inner, kernel

_BLOCK = 2048  # Small enough to stay in the fastest cache while every tap is added.


def denoise(
    signal: Floats32, low_pass: Floats32, levels: int, threshold: float
) -> tuple[Floats32, float]:
    """The signal less all details under `threshold` times the noise, and that noise.

    Noise is the median size of the finest details, scaled to a standard deviation. The ends are
    mirrored, so that neither leaks into the other.
    """
    margin = (len(low_pass) - 1) << levels
    rows = decompose(np.pad(signal, margin, mode="symmetric"), low_pass, levels)
    finest = np.abs(rows[0, margin:-margin])
    finest.partition(len(finest) // 2)
    noise = float(finest[len(finest) // 2]) / NORMAL_MAD
    for details in rows[:-1]:
        details *= np.abs(details) > threshold * noise
    return reconstruct(rows, low_pass)[margin:-margin], noise


def daubechies(moments: int) -> Floats32:
    """The low-pass filter, of `2 * moments` taps, by factorising Daubechies' polynomial."""
    weights = np.cumprod([1.0, *((moments + k - 1) / k for k in range(1, moments))])
    zeros = [-1.0] * moments
    for y in np.roots(weights[::-1]):
        zeros.append(min(np.roots([1, 4 * y - 2, 1]), key=abs))
    taps = np.poly(zeros).real
    return np.asarray(taps * np.sqrt(2) / taps.sum(), np.float32)


def decompose(signal: Floats32, low_pass: Floats32, levels: int) -> Floats32:
    """One row of details per level, the finest first, and then a row for the smooth rest.

    White noise keeps its standard deviation in every row.
    """
    rows = np.zeros((levels + 1, len(signal)), np.float32)
    smooth = np.ascontiguousarray(signal, np.float32)
    for level in range(levels):
        _add_filtered(smooth, _mirror(low_pass), 1 << level, rows[level])
        coarser = rows[levels] if level == levels - 1 else np.zeros_like(smooth)
        _add_filtered(smooth, low_pass, 1 << level, coarser)
        smooth = coarser
    return rows


def reconstruct(rows: Floats32, low_pass: Floats32) -> Floats32:
    """The inverse of `decompose`."""
    smooth: Floats32 = rows[-1]
    half = low_pass / np.float32(2)
    for level in reversed(range(len(rows) - 1)):
        finer = np.zeros_like(smooth)
        _add_filtered(smooth, half, -(1 << level), finer)
        _add_filtered(rows[level], _mirror(half), -(1 << level), finer)
        smooth = finer
    return smooth


def _mirror(low_pass: Floats32) -> Floats32:
    high_pass = low_pass[::-1].copy()
    high_pass[1::2] *= -1
    return high_pass


@kernel
def _add_filtered(signal: Floats32, taps: Floats32, stride: int, out: Floats32) -> None:
    """out[i] += taps[k] * signal[i + k * stride], wrapping around."""
    size = len(signal)
    for start in range(0, size, _BLOCK):
        block = out[start : start + _BLOCK]
        for k in range(len(taps)):
            source = (start + k * stride) % size
            before_wrap = min(len(block), size - source)
            add_scaled(block[:before_wrap], signal[source:], taps[k])
            add_scaled(block[before_wrap:], signal, taps[k])


@inner
def add_scaled(out: Floats32, values: Floats32, weight: np.float32) -> None:
    for i in range(len(out)):
        out[i] += weight * values[i]
