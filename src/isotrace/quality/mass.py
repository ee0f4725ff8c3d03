"""What a mass says of a feature: Mass Deviance (Piening et al. 2006), and how likely it is wrong.

Decoys cannot show how often a tool joins unrelated peaks into a passable envelope. The masses can,
as such features stray from the band in which peptides lie. So their share is measured among
features of like charge and like evidence, and updates what the spectra say.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from isotrace.chemistry.digestion import HEAVIEST_PEPTIDE
from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import Floats, Ints, evenly

BAND_STEP_DA = 50.0
PHASES = 200
# Measurement, and modifications that the digest lacks, blur the band.
BLUR_DA, BLUR_PPM = 0.012, 5.0
FLAT_PEPTIDES = 3.0  # in each row, so that one with few peptides says little
# Some real peptides lie far from the band: those with sugars, lipids, metals or many phosphates.
STRAY_PEPTIDES = 0.01

HIGHEST_CLASS_CHARGE = 3
SAMPLED_FEATURES = 5000
LEAST_BAND_SHARE = 0.5  # Chemical noise, and the isotopes of peptides, lie in the band as well.
ERRORS_PPM = np.arange(-150.0, 151.0, 10.0)
USUAL_STRAYS, CLEAR_GAIN, CLEAR_GAIN_PER_FEATURE = 0.2, 4.0, 0.15
_SHARES = (np.arange(100) + 0.5) ** 2 / 100**2
# Features' worth of belief that a share is small; more for a clear, multiply charged envelope.
_PRIOR_FEATURES, _PRIOR_IF_CLEAR = 4.0, 50.0
CLEAR_GROUPS = 2
_LEVELS_PER_LOG = 8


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


class ErrorProbabilities(NamedTuple):
    """Probabilities that exclude each other. The rest is that the feature is right."""

    monoisotope: Floats
    charge: Floats
    no_peptide: Floats


def mass_deviance(masses: Floats, reference: MassReference) -> Floats:
    """Equation 1: the distance in Da to the nearest peptide. NaN for masses beyond any digest."""
    known, order = reference.masses, np.argsort(masses)
    above = np.empty(len(masses), np.int64)
    above[order] = np.searchsorted(known, masses[order])
    lower, upper = known[np.maximum(above - 1, 0)], known[np.minimum(above, len(known) - 1)]
    nearest = np.minimum(abs(masses - lower), abs(upper - masses))
    return np.where(masses <= HEAVIEST_PEPTIDE, nearest, np.nan)


def mass_decimal(masses: Floats) -> Floats:
    return masses - np.floor(masses)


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


def update_by_mass(
    before: ErrorProbabilities,
    mass: Floats,
    rival_mass: Floats,
    charge: Ints,
    group: Ints,
    reference: MassReference,
) -> tuple[ErrorProbabilities, float]:
    """Also the table's mass error in ppm.

    `rival_mass` is that of the best reading at another charge, or NaN. `group` numbers like
    evidence, the clearest first.
    """
    error_ppm = _mass_error_ppm(mass[charge > 1], reference)
    mass = mass * (1 - 1e-6 * error_ppm)
    density = peptide_density(mass, reference)
    # Contaminants are mostly singly charged, and owe nothing to the band.
    in_band = np.where(charge > 1, _band_share(mass, charge, reference), 0.0)
    stray = 1 - in_band + in_band * density
    recharged, named = stray.copy(), np.flatnonzero(~np.isnan(rival_mass))
    rival = peptide_density(rival_mass[named] * (1 - 1e-6 * error_ppm), reference)
    recharged[named] = USUAL_STRAYS * stray[named] + (1 - USUAL_STRAYS) * rival
    rest = np.maximum(1 - before.monoisotope - before.charge - before.no_peptide, 0)
    strata = group * HIGHEST_CLASS_CHARGE + np.minimum(charge, HIGHEST_CLASS_CHARGE) - 1
    shares = np.zeros(strata.max(initial=0) + 1)
    for stratum in np.flatnonzero(np.bincount(strata)):
        rows = np.flatnonzero(strata == stratum)
        clear = group[rows[0]] < CLEAR_GROUPS and charge[rows[0]] > 1
        prior = _PRIOR_IF_CLEAR if clear else _PRIOR_FEATURES
        shares[stratum] = _stray_share(density[rows], rest[rows], in_band[rows[0]], prior)
    unnoticed = rest * shares[strata]
    after = np.array(
        [
            before.monoisotope * density,
            before.charge * recharged,
            (before.no_peptide + unnoticed) * stray,
        ]
    )
    return ErrorProbabilities(
        *(after / (after.sum(axis=0) + (rest - unnoticed) * density))
    ), error_ppm


def _mass_error_ppm(mass: Floats, reference: MassReference) -> float:
    """How far the table's band lies from the digest's as a whole; 0 unless that is clear."""
    sample = np.sort(mass)[evenly(len(mass), SAMPLED_FEATURES // 5)]
    moved = np.outer(1 - 1e-6 * ERRORS_PPM, sample)
    density = peptide_density(moved.ravel(), reference).reshape(moved.shape)
    fit = np.log(density + USUAL_STRAYS).sum(axis=1)
    gain = fit.max() - fit[ERRORS_PPM == 0][0]
    clear = gain > CLEAR_GAIN + CLEAR_GAIN_PER_FEATURE * len(sample)
    return float(ERRORS_PPM[fit.argmax()]) if clear else 0.0


def _band_share(mass: Floats, charge: Ints, reference: MassReference) -> float:
    """How often a wrong charge leaves a mass in the band by arithmetic, as doubling does."""
    rows = np.argsort(mass)[evenly(len(mass), SAMPLED_FEATURES)]
    wrong = [
        (mass[rows] / charge[rows] * other)[charge[rows] != other]
        for other in range(2, HIGHEST_CLASS_CHARGE + 2)
    ]
    density = peptide_density(np.concatenate(wrong), reference)
    return max(1 - _stray_share(density, np.ones(len(density)), 0.0, 0.0), LEAST_BAND_SHARE)


def _stray_share(density: Floats, weights: Floats, in_band: float, prior: float) -> float:
    """The posterior mean of the share of strays in a mixture with peptides."""
    level = np.round(_LEVELS_PER_LOG * np.log(density / STRAY_PEPTIDES)).astype(np.int64)
    counts = np.bincount(level, np.round(1e6 * weights)) / 1e6  # the same in any order of rows
    levels = STRAY_PEPTIDES * np.exp(np.arange(len(counts)) / _LEVELS_PER_LOG)
    even = _SHARES[:, None] * (1 - in_band)
    fit = (counts * np.log(even + (1 - even) * levels)).sum(axis=1) + prior * np.log1p(-_SHARES)
    posterior = np.exp(fit - fit.max())
    return float((posterior * _SHARES).sum() / posterior.sum())


def _phases(masses: Floats) -> Floats:
    return mass_decimal(masses / PEPTIDE_UNIT)


def _cells(masses: Floats, rows: int) -> Ints:
    row = np.clip(masses / BAND_STEP_DA, 0, rows - 1).astype(np.int64)
    return row * PHASES + np.minimum((_phases(masses) * PHASES).astype(np.int64), PHASES - 1)
