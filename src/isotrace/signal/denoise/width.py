"""The width of TOF peaks in m/z, from maps in which no single scan draws a smooth peak.

A few dozen ions scattered over ten ticks make spikes, whose width at half height is a tick or two.
So a peak is chosen in one scan, and measured by its moments in the scans around that one.
"""

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.run import Run
from isotrace.signal.centroid import PeakWidth
from isotrace.signal.denoise.axis import Axis, sampled_scans, step_at

FWHM_PER_SIGMA = 2.3548
PEAKS_PER_SCAN = 8
NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
WIDEST_PPM = 400.0
STRONG_SHARE = 0.3
# Humps of chemical noise and blends are wider than peaks, never narrower.
WIDTH_QUANTILE = 0.35
ROUNDS = 12


def measure_tof_width(run: Run, ticks: Axis) -> PeakWidth | None:
    """The width of the strong peaks, at constant resolution; None if no peak lasts two scans."""
    found = []
    for scan in sampled_scans(run):
        mz, intensity = run.scan(scan)
        others = [run.scan(scan + step) for step in NEIGHBOURS if 0 <= scan + step < run.scan_count]
        for centre in _tallest_apart(mz, intensity.astype(np.float64)):
            limits = centre * (1 + 1e-6 * WIDEST_PPM * np.array([-1, 1]))
            near = [slice(*np.searchsorted(other[0], limits)) for other in others]
            at, heights = (
                np.concatenate(
                    [other[part][span] for other, span in zip(others, near, strict=True)]
                )
                for part in (0, 1)
            )
            strength, sigma = _moments(
                at - centre, heights.astype(np.float64), step_at(ticks, centre)
            )
            if strength > 0:
                found.append((strength, centre, FWHM_PER_SIGMA * sigma / centre))
    if not found:
        return None
    strengths, centres, widths = np.transpose(found)
    strong = strengths >= np.quantile(strengths, 1 - STRONG_SHARE)
    middle = float(np.median(centres[strong]))
    return PeakWidth(middle * float(np.quantile(widths[strong], WIDTH_QUANTILE)), middle, 1.0)


def _tallest_apart(mz: Floats, heights: Floats) -> list[float]:
    centres = []
    while len(centres) < PEAKS_PER_SCAN and heights[top := heights.argmax()] > 0:
        centres.append(float(mz[top]))
        limits = mz[top] * (1 + 1e-6 * WIDEST_PPM * np.array([-1, 1]))
        heights[slice(*np.searchsorted(mz, limits))] = 0
    return centres


def _moments(offsets: Floats, heights: Floats, tick: float) -> tuple[float, float]:
    """Height and standard deviation of a peak near zero, under a window that comes to match it.

    A Gaussian window of the peak's own width halves the variance. The height is 0 for no peak.
    """
    centre, sigma, total = 0.0, 2 * tick, 0.0
    for _ in range(ROUNDS):
        weights = heights * np.exp(-0.5 * ((offsets - centre) / sigma) ** 2)
        if not (total := float(weights.sum())) > 0:
            break
        centre = float(weights @ offsets) / total
        sigma = max(float(np.sqrt(2 * (weights @ (offsets - centre) ** 2) / total)), tick / 2)
    return total / sigma, sigma
