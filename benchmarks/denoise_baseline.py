"""The published method in plain PyWavelets and SciPy, one chromatogram at a time.

It is the yardstick for speed and the oracle for the compiled version, with which it shares no code.
"""

import numpy as np
import pywt
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import binary_opening

TOLERANCE = 0.25
SHORTEST_AGREEMENT = 5


def filter_chromatogram(ions, level=6):
    """A chromatogram in ions, less its baseline, and zero outside its peaks."""
    scans, margin = len(ions), 5 * (2**level - 1)
    padded = np.pad(ions, (margin, margin + -(scans + 2 * margin) % 2**level), mode="symmetric")
    inside = slice(margin, margin + scans)
    rest, *details = pywt.swt(padded, "coif1", level, trim_approx=True)
    noise = max(np.sort(abs(details[-1][inside]))[scans // 2] / 0.6745, 1.0)
    limit = noise * np.sqrt(2 * np.log(scans))
    smooth = pywt.iswt([rest, *(np.zeros_like(row) for row in details)], "coif1")[inside]
    denoised = pywt.iswt([rest, *(row * (abs(row) > limit) for row in details)], "coif1")[inside]
    same = abs(denoised - smooth) <= TOLERANCE * noise
    common = np.flatnonzero(binary_opening(same, np.ones(SHORTEST_AGREEMENT)))
    if len(common):
        held = np.clip(np.arange(scans), common[0], common[-1])
        baseline = np.maximum(PchipInterpolator(common, smooth[common])(held), 0)
    else:
        baseline = np.sort(ions)[scans // 2]
    return np.where(denoised > baseline + TOLERANCE * noise, np.maximum(ions - baseline, 0), 0)
