"""Masses of particles and isotopes (NIST), and the atoms of which peptides are made."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from isotrace.core.arrays import Floats, Ints

Mass = TypeVar("Mass", float, Floats)

PROTON = 1.007276467
CARBON_13_STEP = 1.003354835
PEPTIDE_UNIT = 1.000495  # masses of peptides, and of chemical noise, cluster at its multiples

# Element: (nucleons above the lightest isotope, mass, natural abundance) for each isotope.
ISOTOPES = {
    "C": ((0, 12.0, 0.9893), (1, 13.003354835, 0.0107)),
    "H": ((0, 1.007825032, 0.999885), (1, 2.014101778, 0.000115)),
    "N": ((0, 14.003074004, 0.99636), (1, 15.000108899, 0.00364)),
    "O": ((0, 15.994914620, 0.99757), (1, 16.999131757, 0.00038), (2, 17.999159613, 0.00205)),
    "S": (
        (0, 31.972071174, 0.9499),
        (1, 32.971458910, 0.0075),
        (2, 33.967867004, 0.0425),
        (4, 35.967080710, 0.0001),
    ),
}

ELEMENTS = ("C", "H", "N", "O", "S")
"""A composition counts atoms in this order, along its last axis."""
WATER = (0, 2, 0, 1, 0)
CARBAMIDOMETHYL = (2, 3, 1, 1, 0)
RESIDUES = {
    "A": (3, 5, 1, 1, 0),
    "C": (3, 5, 1, 1, 1),
    "D": (4, 5, 1, 3, 0),
    "E": (5, 7, 1, 3, 0),
    "F": (9, 9, 1, 1, 0),
    "G": (2, 3, 1, 1, 0),
    "H": (6, 7, 3, 1, 0),
    "I": (6, 11, 1, 1, 0),
    "K": (6, 12, 2, 1, 0),
    "L": (6, 11, 1, 1, 0),
    "M": (5, 9, 1, 1, 1),
    "N": (4, 6, 2, 2, 0),
    "P": (5, 7, 1, 1, 0),
    "Q": (5, 8, 2, 2, 0),
    "R": (6, 12, 4, 1, 0),
    "S": (3, 5, 1, 2, 0),
    "T": (4, 7, 1, 2, 0),
    "V": (5, 9, 1, 1, 0),
    "W": (11, 10, 2, 1, 0),
    "Y": (9, 9, 1, 2, 0),
}


def neutral_mass(mz: Mass, charge: int | Ints, polarity: int = 1) -> Mass:
    """The mass of a molecule that gained (polarity 1) or lost (-1) `charge` protons."""
    return (mz - polarity * PROTON) * charge  # type: ignore[return-value]


def lightest_mass(atoms: Iterable[int]) -> float:
    """The monoisotopic mass of one composition."""
    return sum(count * ISOTOPES[name][0][1] for name, count in zip(ELEMENTS, atoms, strict=True))


def peptide_composition(sequence: str, *, carbamidomethyl: bool = False) -> Ints:
    """Atoms of C, H, N, O and S in a neutral peptide, with each cysteine alkylated on request."""
    if not sequence:
        raise ValueError("a peptide needs at least one residue")
    if unknown := set(sequence) - RESIDUES.keys():
        raise ValueError(f"unknown residues in {sequence}: {', '.join(sorted(unknown))}")
    parts = [WATER, *(RESIDUES[residue] for residue in sequence)]
    if carbamidomethyl:
        parts += [CARBAMIDOMETHYL] * sequence.count("C")
    return np.asarray(np.sum(parts, axis=0), np.int64)
