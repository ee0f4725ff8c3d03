"""What a mass says of a feature: Mass Deviance, and how likely peptides make that mass."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isotrace.chemistry.digestion import HEAVIEST_PEPTIDE
from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import Floats, Ints

BAND_STEP_DA = 50.0
PHASES = 200
# Measurement, and modifications that the digest lacks, blur the band.
BLUR_DA, BLUR_PPM = 0.012, 5.0
FLAT_PEPTIDES = 3.0  # in each row, so that one with few peptides says little
# Some real peptides lie far from the band: those with sugars, lipids, metals or many phosphates.
STRAY_PEPTIDES = 0.01


@dataclass(frozen=True, eq=False)
class MassReference:
    """The masses that peptides can have."""

    masses: Floats
    """Ascending."""
    band: Floats
    """By mass row and phase: the density of peptides, over that of evenly spread masses."""
    label_shifts_da: tuple[float, ...] = ()
    """What one labelled site adds from one state of the label to another."""
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def mass_decimal(masses: Floats) -> Floats:
    return masses - np.floor(masses)


def mass_deviance(masses: Floats, reference: MassReference) -> Floats:
    """Equation 1: the distance in Da to the nearest peptide. NaN for masses beyond any digest."""
    known, order = reference.masses, np.argsort(masses)
    above = np.empty(len(masses), np.int64)
    above[order] = np.searchsorted(known, masses[order])
    lower, upper = known[np.maximum(above - 1, 0)], known[np.minimum(above, len(known) - 1)]
    nearest = np.minimum(abs(masses - lower), abs(upper - masses))
    return np.where(masses <= HEAVIEST_PEPTIDE, nearest, np.nan)


def peptide_band(masses: Floats) -> Floats:
    """The smoothed counterpart of the paper's Figure 4. The last row, for all beyond, is flat."""
    rows = int(HEAVIEST_PEPTIDE / BAND_STEP_DA) + 2
    counts = np.bincount(_cells(masses, rows), minlength=rows * PHASES).reshape(rows, PHASES)
    blur_da = np.hypot(BLUR_DA, 1e-6 * BLUR_PPM * BAND_STEP_DA * np.arange(rows))
    # With few peptides, the gaps between them are chance.
    blur_da = np.maximum(blur_da, 0.15 / np.sqrt(1 + counts.sum(axis=1) / 10))
    damping = np.exp(-2 * (np.pi * np.outer(blur_da, np.arange(PHASES // 2 + 1))) ** 2)
    smooth = np.maximum(np.fft.irfft(np.fft.rfft(counts) * damping), 0) + FLAT_PEPTIDES / PHASES
    band = smooth / smooth.mean(axis=1, keepdims=True)
    return np.asarray((1 - STRAY_PEPTIDES) * band + STRAY_PEPTIDES)


def peptide_density(masses: Floats, reference: MassReference) -> Floats:
    """How many times likelier each mass is for a peptide than for a molecule of any mass."""
    return reference.band.ravel()[_cells(masses, len(reference.band))]


def decimal_band(reference: MassReference, step_da: float = 100.0) -> list[dict[str, float]]:
    """For a figure of Mass Decimal against mass: where the middle 99% of peptides lie."""
    edges = np.arange(200.0, 6000.0, step_da)
    band = []
    for low, first, stop in zip(
        edges, *np.searchsorted(reference.masses, [edges, edges + step_da]), strict=True
    ):
        if stop - first >= PHASES:
            phases = _phases(reference.masses[first:stop])
            angles = 2 * np.pi * phases
            centre = np.arctan2(np.sin(angles).mean(), np.cos(angles).mean()) / (2 * np.pi)
            spread = np.quantile((phases - centre + 0.5) % 1 - 0.5, [0.005, 0.5, 0.995])
            mass = low + step_da / 2
            decimals = np.round(mass * (PEPTIDE_UNIT - 1) + centre + spread, 4).tolist()
            named = dict(zip(("low", "middle", "high"), decimals, strict=True))
            band.append({"mass": float(mass), **named})
    return band


def _phases(masses: Floats) -> Floats:
    return mass_decimal(masses / PEPTIDE_UNIT)


def _cells(masses: Floats, rows: int) -> Ints:
    row = np.clip(masses / BAND_STEP_DA, 0, rows - 1).astype(np.int64)
    return row * PHASES + np.minimum((_phases(masses) * PHASES).astype(np.int64), PHASES - 1)
