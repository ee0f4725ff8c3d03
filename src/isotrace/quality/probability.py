"""The probability that a feature is wrong: what the spectra say, updated by its mass.

Decoys cannot show how often a tool joins unrelated peaks into a passable envelope. The masses can,
as such features stray from the peptides' band. So their share is measured among features of like
charge and like evidence.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.quality.calibration import evenly
from isotrace.quality.mass import STRAY_PEPTIDES, MassReference, peptide_density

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


class Suspicions(NamedTuple):
    """Probabilities that exclude each other. The rest is that the feature is right."""

    monoisotope: Floats
    charge: Floats
    no_peptide: Floats


def update_by_mass(
    before: Suspicions,
    mass: Floats,
    rival_mass: Floats,
    charge: Ints,
    group: Ints,
    reference: MassReference,
) -> tuple[Suspicions, float]:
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
    return Suspicions(*(after / (after.sum(axis=0) + (rest - unnoticed) * density))), error_ppm


def _mass_error_ppm(mass: Floats, reference: MassReference) -> float:
    """How far the table's band lies from the digest's as a whole; 0 unless that is beyond doubt."""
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
