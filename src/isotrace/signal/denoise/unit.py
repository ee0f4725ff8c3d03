"""The intensity of a single ion, which is the unit of noise."""

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.run import Run
from isotrace.signal.denoise.axis import Axis, positions, sampled_scans

# With this share of its ticks filled, a spectrum has about three ions in each.
FILLED = 0.95
MEDIAN_CHI_SQUARE = 0.4549
# Noise-free data still needs a unit above zero.
SMALLEST_SHARE = 1e-3


def ion_intensities(run: Run, floors: Floats, spacing: Axis | None) -> Floats:
    """The intensity of one ion in each scan, given the intensity of its weakest points.

    Those are single ions, unless the background fills every tick. Then the unit is the variance
    between neighbouring ticks over their mean, as for any count.
    """
    if spacing is None:
        return floors
    shares = []
    for scan in sampled_scans(run):
        mz, intensity = run.scan(scan)
        adjacent = np.diff(positions(spacing, scan, mz)) < 1.5
        share = 1.0
        if adjacent.mean() > FILLED:
            heights = intensity / floors[scan]
            ratios = np.diff(heights) ** 2 / (heights[1:] + heights[:-1])
            share = float(np.median(ratios[adjacent])) / MEDIAN_CHI_SQUARE
        shares.append(share)
    return floors * float(np.clip(np.median(shares), SMALLEST_SHARE, 1))
