"""A fraction series as flat arrays. Fractions are counted from 0, in spotting order."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints

PAPER_FRACTION_S = 7.5


def on_axis(limit_s: float, timed: bool) -> float:
    """A time limit in the units of `rt_s`. Without times, fractions are as long as the paper's."""
    return limit_s if timed else limit_s / PAPER_FRACTION_S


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
