"""The envelopes that either method finds in one spectrum, and how well their ratios fit."""

from functools import cache
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import ELEMENTS, RESIDUE, isotope_pattern, monoisotopic_mass
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Bools, Floats, Floats32

# What either method finds in one spectrum.


class Found(NamedTuple):
    """The first seven are equally long, in m/z order. Intensities are in the profile's unit."""

    mz: Floats
    intensity: Floats
    signal_to_noise: Floats
    chi_square: Floats
    q_value: Floats
    """NaN where the method has none."""
    saturated: Bools
    doubly_charged: Bools
    corrected: Floats32
    """The profile above its baseline, which sums to the total ion count."""
    noise: float
    warnings: tuple[str, ...] = ()


# Pearson's chi-square on the ratios of successive isotopes (Valkenborg et al. 2009, eq. 2).


CLUSTER_PEAKS = 4
_CARBON_COUNTS = np.arange(4, 900, 4)  # up to 20 kDa


def chi_square(mz: Floats, heights: Floats, max_sulphur: int) -> Floats:
    """For each row of three or four heights, the best fit over the counts of sulphur atoms.

    A ratio to a peak of no height counts as zero.
    """
    observed = np.zeros_like(heights[:, 1:])
    np.divide(heights[:, 1:], heights[:, :-1], out=observed, where=heights[:, :-1] > 0)
    best = np.full(len(mz), np.inf)
    for sulphur in range(max_sulphur + 1):
        expected = expected_ratios(mz, sulphur)[:, : observed.shape[1]]
        best = np.minimum(best, ((expected - observed) ** 2 / expected).sum(axis=1))
    return best


def expected_ratios(mz: Floats, sulphur: int) -> Floats:
    """One row per singly protonated monoisotope: each isotope over the one before it."""
    table_mz, ratios = _ratio_table(sulphur)
    return np.stack([np.interp(mz, table_mz, ratio) for ratio in ratios], axis=1)


@cache
def _ratio_table(sulphur: int) -> tuple[Floats, Floats]:
    per_carbon = np.array([RESIDUE[element] for element in ELEMENTS]) / RESIDUE["C"]
    compositions = np.rint(np.outer(_CARBON_COUNTS, per_carbon)).astype(np.int64)
    compositions[:, ELEMENTS.index("S")] = sulphur
    shares = isotope_pattern(compositions, CLUSTER_PEAKS).abundance.T
    return monoisotopic_mass(compositions) + PROTON, shares[1:] / shares[:-1]
