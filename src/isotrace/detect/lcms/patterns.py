"""The expected isotope patterns, tabulated by mass for the kernels."""

from functools import cache
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import averagine_patterns, isotope_offsets
from isotrace.core.arrays import Floats, Ints
from isotrace.core.kernels import inner

MASS_STEP = 20.0
HEAVIEST_MASS = 60_000.0
EXTRA_SULPHUR = 3
ISOTOPES = 72  # covers the envelope of the heaviest mass


class Patterns(NamedTuple):
    shares: Floats
    """By mass row and isotope: the share of all ions."""
    ceilings: Floats
    """The same for a peptide rich in sulphur, and without distortion."""
    tops: Ints
    """By mass row: which isotope is highest."""
    offsets: Floats


class Response(NamedTuple):
    """How an instrument's isotope patterns depart from theory.

    FT instruments record an envelope's minor peaks too low, and resolve the nitrogen and sulphur
    isotopes away from the carbon-13 peak, which widens the spacing.
    """

    contrast: float = 1.15
    """Recorded heights go as the theoretical ones to this power."""
    extra_step: float = 0.0001
    """Da per isotope, beyond the averagine spacing."""


def pattern_table(heaviest: float, response: Response) -> Patterns:
    rows = len(np.arange(MASS_STEP / 2, min(heaviest, HEAVIEST_MASS) + MASS_STEP, MASS_STEP))
    shares = _theory(0)[:rows] ** response.contrast
    ceilings = _theory(EXTRA_SULPHUR)[:rows].copy()
    offsets = isotope_offsets(ISOTOPES) + response.extra_step * np.arange(ISOTOPES)
    return Patterns(
        shares / shares.sum(axis=1, keepdims=True), ceilings, shares.argmax(axis=1), offsets
    )


@cache
def _theory(extra_sulphur: int) -> Floats:
    """It is the same for every run, and takes as long as the search of a small one."""
    masses = np.arange(MASS_STEP / 2, HEAVIEST_MASS + MASS_STEP, MASS_STEP)
    return averagine_patterns(masses, ISOTOPES, extra_sulphur)


@inner
def mass_row(patterns: Patterns, mass: float) -> int:
    return min(int(mass / MASS_STEP), len(patterns.shares) - 1)


@inner
def spacing_sigma(steps: int) -> float:
    """How far, in Da, real peptides' isotopes stray from the average distance over these steps."""
    return 0.0003 if abs(steps) <= 1 else 0.0005 * abs(steps)


@inner
def ratio_sigma(steps: int) -> float:
    """How far, on a log scale, their ratios stray; sulphur does most of it."""
    return 0.06 + 0.1 * abs(steps)
