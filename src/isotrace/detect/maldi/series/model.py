"""A fraction series as flat arrays, and how much its masses and intensities vary from spot to spot.

Fractions count from 0, in spotting order.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import NORMAL_MAD, Bools, Floats, Ints
from isotrace.core.grouping import nearest

PAPER_FRACTION_S = 7.5

ASSUMED_PPM, ASSUMED_LOG_SD = 20.0, 0.3
FEWEST_PAIRS, MOST_LEVELS = 20, 5
LEAST_PPM = 0.5
# The lower quartile of absolute differences holds even if half of all pairs are chance.
QUARTILE_OF_NORMAL = 0.3186
THIRD_DIFFERENCE_SD = np.sqrt(20)
FRACTION_STRIDE = 1e5  # Above any m/z.


@dataclass(frozen=True, eq=False)
class Timeline:
    """One entry for each fraction, the missing ones too."""

    rt_s: Floats
    primary: Ints
    """Which run of the column. Times rise within one, and may overlap with the next."""
    usable: Bools
    timed: bool
    """False if `rt_s` merely counts fractions."""

    def __len__(self) -> int:
        return len(self.rt_s)

    @cached_property
    def step_s(self) -> float:
        """The usual time from one fraction to the next."""
        steps = np.diff(self.rt_s)[np.diff(self.primary) == 0]
        return float(np.median(steps)) if len(steps) else 1.0

    def slots(self, longest_gap: int) -> Ints:
        """Each fraction's rank in time, with short stretches of unusable spectra closed up.

        Those are no evidence that a peptide is absent.
        """
        times, rank = np.unique(self.rt_s.round(6), return_inverse=True)
        seen = np.unique(rank[self.usable])
        jumps = np.diff(seen, prepend=-1)
        slot = np.zeros(len(times), np.int64)
        slot[seen] = np.cumsum(np.where(jumps > longest_gap + 1, jumps, 1))
        return slot[rank]


@dataclass(frozen=True, eq=False)
class Peaks:
    """One entry for each monoisotopic peak."""

    fraction: Ints
    mz: Floats
    count: Floats
    share: Floats
    """The normalised ion count."""
    signal_to_noise: Floats
    q_value: Floats
    """NaN if there is none."""
    saturated: Bools
    doubly_charged: Bools

    def __len__(self) -> int:
        return len(self.mz)

    def take(self, which: Ints | Bools | slice) -> "Peaks":
        return Peaks(*(getattr(self, field.name)[which] for field in fields(self)))


class MassScatter(NamedTuple):
    """The standard deviation of one peak's m/z, at some levels of signal-to-noise."""

    signal_to_noise: Floats
    ppm: Floats
    learned: bool

    def of(self, peaks: Peaks) -> Floats:
        return np.asarray(np.interp(peaks.signal_to_noise, self.signal_to_noise, self.ppm))


def on_axis(limit_s: float, timed: bool) -> float:
    """A time limit in the units of `rt_s`. Without times, fractions are as long as the paper's."""
    return limit_s if timed else limit_s / PAPER_FRACTION_S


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
    return float(np.median(differences, axis=1).min() / NORMAL_MAD / THIRD_DIFFERENCE_SD)
