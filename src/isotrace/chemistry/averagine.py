"""The isotope pattern of an average peptide of a given mass (Senko et al. 1995)."""

import numpy as np

from isotrace.chemistry.masses import ISOTOPES
from isotrace.core.arrays import Floats

RESIDUE = {"C": 4.9384, "H": 7.7583, "N": 1.3577, "O": 1.4773, "S": 0.0417}
RESIDUE_MASS = sum(count * ISOTOPES[element][0][1] for element, count in RESIDUE.items())

# Distances between nominal isotope peaks. They fall short of the carbon-13 step because nitrogen,
# oxygen and sulphur isotopes are lighter and blend in, more so from the second peak on.
FIRST_STEP = 1.0030
LATER_STEP = 1.0027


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
