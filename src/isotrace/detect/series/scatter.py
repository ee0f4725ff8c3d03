"""How much a peptide's mass and intensity vary from spot to spot, learned from the series."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.detect.series.grouping import nearest
from isotrace.detect.series.model import Peaks

ASSUMED_PPM, ASSUMED_LOG_SD = 20.0, 0.3
FEWEST_PAIRS, MOST_LEVELS = 20, 5
LEAST_PPM = 0.5
# The lower quartile of absolute differences holds even if half of all pairs are chance.
QUARTILE_OF_NORMAL, MEDIAN_OF_NORMAL = 0.3186, 0.6745
THIRD_DIFFERENCE_SD = np.sqrt(20)
FRACTION_STRIDE = 1e5  # Above any m/z.


class MassScatter(NamedTuple):
    """The standard deviation of one peak's m/z, at some levels of signal-to-noise."""

    signal_to_noise: Floats
    ppm: Floats
    learned: bool

    def of(self, peaks: Peaks) -> Floats:
        return np.asarray(np.interp(peaks.signal_to_noise, self.signal_to_noise, self.ppm))


def learn_mass_scatter(peaks: Peaks, reach_da: float) -> MassScatter:
    """From each peak and its nearest in the next fraction. Peaks are by fraction, then m/z."""
    key = peaks.fraction * FRACTION_STRIDE + peaks.mz
    partner = nearest(key + FRACTION_STRIDE, key)
    own = np.flatnonzero(abs(key[partner] - key - FRACTION_STRIDE) < reach_da)
    if len(own) < FEWEST_PAIRS:
        return MassScatter(np.ones(1), np.array([ASSUMED_PPM]), learned=False)
    ppm = abs(peaks.mz[partner[own]] / peaks.mz[own] - 1) * 1e6 / np.sqrt(2)
    level = np.minimum(peaks.signal_to_noise[own], peaks.signal_to_noise[partner[own]])
    parts = np.array_split(np.argsort(level), min(len(own) // FEWEST_PAIRS, MOST_LEVELS))
    scatter = np.array([np.quantile(ppm[part], 0.25) for part in parts]) / QUARTILE_OF_NORMAL
    levels = np.array([level[part[len(part) // 2]] for part in parts])
    return MassScatter(levels, np.maximum(scatter, LEAST_PPM), learned=True)


def learn_log_scatter(log_views: Floats, profile: Ints, fraction: Ints) -> float:
    """The spot-to-spot noise of the steadiest view. Rows are by profile, then by fraction.

    The logarithm of a bell is a parabola, whose third differences vanish and leave the noise.
    """
    in_a_row = (profile[3:] == profile[:-3]) & (fraction[3:] - fraction[:-3] == 3)
    if in_a_row.sum() < FEWEST_PAIRS:
        return ASSUMED_LOG_SD
    differences = abs(np.diff(log_views, 3)[:, in_a_row])
    return float(np.median(differences, axis=1).min() / MEDIAN_OF_NORMAL / THIRD_DIFFERENCE_SD)
