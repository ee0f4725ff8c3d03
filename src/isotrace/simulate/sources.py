"""Anything that elutes and gives ions: a peptide at one charge, a contaminant, a lone trace."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from isotrace.chemistry.isotopes import isotope_pattern
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Floats, Ints

ISOTOPE_PEAKS = 12


@dataclass(frozen=True)
class Sources:
    """One row per source. `mz` and `share` have a column per isotope."""

    mz: Floats
    share: Floats
    charge: Ints
    apex_s: Floats
    fwhm_s: Floats
    tailing: Floats
    area: Floats
    """Ions per scan times seconds, over the whole envelope."""

    def __len__(self) -> int:
        return len(self.area)

    @classmethod
    def join(cls, parts: Sequence["Sources"]) -> "Sources":
        """The rows of all parts, in order."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def envelopes(compositions: Ints, charge: Ints) -> tuple[Floats, Floats]:
    """The m/z and share of each isotope of protonated molecules."""
    pattern = isotope_pattern(compositions, ISOTOPE_PEAKS)
    return pattern.mass / charge[:, None] + PROTON, pattern.abundance


def lone_peaks(mz: Floats) -> tuple[Floats, Floats]:
    """Envelopes that hold all their ions in one peak."""
    share = np.zeros((len(mz), ISOTOPE_PEAKS))
    share[:, 0] = 1
    return np.repeat(mz[:, None], ISOTOPE_PEAKS, axis=1), share
