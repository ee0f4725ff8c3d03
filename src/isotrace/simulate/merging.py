"""Peaks that an analyser cannot tell apart."""

import numpy as np

from isotrace.core.arrays import Floats, Ints


def absorbing_peaks(mz: Floats, signal: Floats, fwhm: Floats) -> Ints:
    """For peaks in m/z order, the peak under whose summit each one ends up.

    Each joins the strongest within one width of it. Unlike joining all close neighbours, this
    keeps two strong peaks apart when a trail of weak ones lies between them.
    """
    parent = np.arange(len(mz))
    left = np.arange(len(mz))
    for distance in range(1, len(mz)):
        left = left[left + distance < len(mz)]
        left = left[mz[left + distance] - mz[left] < fwhm[left]]
        if not len(left):
            break
        for peak, other in ((left, left + distance), (left + distance, left)):
            rival, held = signal[other], signal[parent[peak]]
            # Ties go to the lower m/z, so that no two peaks join each other.
            wins = (rival > held) | ((rival == held) & (other < parent[peak]))
            parent[peak[wins]] = other[wins]
    while (parent[parent] != parent).any():
        parent = parent[parent]
    return parent
