"""Isotope patterns, one peak per count of extra neutrons: exact, or of averagine.

An atom is a polynomial whose k-th coefficient is the chance of k extra neutrons, and a molecule
is the product of its atoms. Low terms do not depend on high ones, so truncation loses nothing.
Averagine is the average peptide of a given mass (Senko et al. 1995).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isotrace.chemistry.masses import CARBON_13_STEP, ELEMENTS, ISOTOPES
from isotrace.core.arrays import Floats, Ints

_LIGHTEST = np.array([ISOTOPES[element][0][1] for element in ELEMENTS])

# The atoms of one residue of averagine.
RESIDUE = {"C": 4.9384, "H": 7.7583, "N": 1.3577, "O": 1.4773, "S": 0.0417}
RESIDUE_MASS = sum(count * ISOTOPES[element][0][1] for element, count in RESIDUE.items())

# Distances between nominal isotope peaks. They fall short of the carbon-13 step because nitrogen,
# oxygen and sulphur isotopes are lighter and blend in, more so from the second peak on.
FIRST_STEP = 1.0030
LATER_STEP = 1.0027


class IsotopePattern(NamedTuple):
    """Peaks along the last axis, the monoisotope first."""

    mass: Floats
    """The abundance-weighted mean over the fine structure of each peak, in Da."""
    abundance: Floats
    """The share of all molecules; it sums to 1 less the peaks that were left off."""


class _Polynomial(NamedTuple):
    chance: Floats
    moment: Floats
    """Chance times the mass above the monoisotope."""


def isotope_pattern(composition: ArrayLike, peaks: int = 12) -> IsotopePattern:
    """The first `peaks` isotope peaks of one composition, or of each row of many."""
    if peaks < 1:
        raise ValueError("a pattern needs at least one peak")
    counts = _atom_counts(composition)
    molecule = _nothing(counts.shape[:-1], peaks)
    for column, element in enumerate(ELEMENTS):
        distinct, which = np.unique(counts[..., column], return_inverse=True)
        powers = _powers(_atom(element, peaks), distinct)
        which = which.reshape(counts.shape[:-1])
        molecule = _multiply(molecule, _Polynomial(powers.chance[which], powers.moment[which]))
    # A peak that cannot occur has no centroid, so it gets the place of its carbon isotope.
    excess = np.zeros_like(molecule.chance) + CARBON_13_STEP * np.arange(peaks)
    np.divide(molecule.moment, molecule.chance, out=excess, where=molecule.chance > 0)
    return IsotopePattern(monoisotopic_mass(counts)[..., None] + excess, molecule.chance)


def monoisotopic_mass(composition: ArrayLike) -> Floats:
    """The mass of one composition, or of each row of many, with only the lightest isotopes."""
    return np.asarray((_atom_counts(composition) * _LIGHTEST).sum(axis=-1))


def averagine_patterns(masses: Floats, isotopes: int, extra_sulphur: int = 0) -> Floats:
    """One row per monoisotopic mass: the share of all ions in each of the first isotope peaks."""
    # A pattern is the exponential of a sum of logarithms of power series, which also serves
    # fractional atom counts.
    per_residue = sum(count * _log_series(element, isotopes) for element, count in RESIDUE.items())
    logs = np.outer(masses / RESIDUE_MASS, per_residue)
    logs += extra_sulphur * _log_series("S", isotopes)
    patterns = np.empty_like(logs)
    patterns[:, 0] = np.exp(logs[:, 0])
    for n in range(1, isotopes):
        k = np.arange(1, n + 1)
        patterns[:, n] = (k * logs[:, k] * patterns[:, n - k]).sum(axis=1) / n
    return np.maximum(patterns, 0.0)


def isotope_offsets(isotopes: int) -> Floats:
    """The mass of each isotope peak above the monoisotopic one."""
    return np.concatenate([[0.0], FIRST_STEP + LATER_STEP * np.arange(isotopes - 1)])


def _atom_counts(composition: ArrayLike) -> Ints:
    counts = np.asarray(composition)
    if counts.shape[-1:] != (len(ELEMENTS),) or counts.dtype.kind not in "iu" or (counts < 0).any():
        raise ValueError(f"a composition is a whole, non-negative count of each of {ELEMENTS}")
    return counts.astype(np.int64)


def _nothing(shape: tuple[int, ...], peaks: int) -> _Polynomial:
    empty = _Polynomial(np.zeros((*shape, peaks)), np.zeros((*shape, peaks)))
    empty.chance[..., 0] = 1
    return empty


def _atom(element: str, peaks: int) -> _Polynomial:
    atom = _nothing((), peaks)
    lightest = ISOTOPES[element][0][1]
    for neutrons, mass, abundance in ISOTOPES[element]:
        if neutrons < peaks:
            atom.chance[neutrons] = abundance
            atom.moment[neutrons] = abundance * (mass - lightest)
    return atom


def _powers(base: _Polynomial, exponents: Ints) -> _Polynomial:
    """One row per exponent, by repeated squaring."""
    result = _nothing(exponents.shape, len(base.chance))
    for bit in range(int(exponents.max(initial=0)).bit_length()):
        rows = (exponents >> bit) & 1 == 1
        chosen = _Polynomial(result.chance[rows], result.moment[rows])
        result.chance[rows], result.moment[rows] = _multiply(chosen, base)
        base = _multiply(base, base)
    return result


def _multiply(left: _Polynomial, right: _Polynomial) -> _Polynomial:
    return _Polynomial(
        _convolve(left.chance, right.chance),
        _convolve(left.moment, right.chance) + _convolve(left.chance, right.moment),
    )


def _convolve(left: Floats, right: Floats) -> Floats:
    product = np.zeros_like(left)
    peaks = left.shape[-1]
    for shift in range(peaks):
        product[..., shift:] += left[..., : peaks - shift] * right[..., shift, None]
    return product


def _log_series(element: str, terms: int) -> Floats:
    """Coefficients of the logarithm of the polynomial that holds an element's abundances."""
    abundance = np.zeros(terms + 4)
    for nucleons, _, share in ISOTOPES[element]:
        abundance[nucleons] = share
    logs = np.zeros(terms)
    logs[0] = np.log(abundance[0])
    for n in range(1, terms):
        k = np.arange(1, n)
        logs[n] = (abundance[n] - (k * logs[k] * abundance[n - k]).sum() / n) / abundance[0]
    return logs
