"""Gaussian smoothing whose width may change along the signal."""

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import kernel
from isotrace.core.spread import FWHM_PER_SIGMA
from isotrace.signal.wavelets import add_scaled

STRETCH = 1024
"""Points that share one width."""

_REACH_SIGMAS = 3.0


def stretch_middles(points: int) -> Ints:
    return np.minimum(np.arange(0, points, STRETCH) + STRETCH // 2, points - 1)


def smooth(signal: Floats32, fwhm_points: Floats) -> Floats32:
    """One width for each stretch. The ends are mirrored, and areas are kept."""
    sigmas = fwhm_points / FWHM_PER_SIGMA
    margin = int(_REACH_SIGMAS * sigmas.max()) + 1
    return _smooth(np.pad(signal, margin, mode="symmetric"), margin, sigmas)


@kernel
def _smooth(padded: Floats32, margin: int, sigmas: Floats) -> Floats32:
    out = np.zeros(len(padded) - 2 * margin, np.float32)
    for stretch in range(len(sigmas)):
        start, sigma = stretch * STRETCH, sigmas[stretch]
        reach = int(_REACH_SIGMAS * sigma) + 1
        total = 0.0
        for k in range(-reach, reach + 1):
            total += np.exp(-0.5 * (k / sigma) ** 2)
        for k in range(-reach, reach + 1):
            weight = np.float32(np.exp(-0.5 * (k / sigma) ** 2) / total)
            add_scaled(out[start : start + STRETCH], padded[margin + start + k :], weight)
    return out
