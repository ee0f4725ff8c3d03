"""Elemental compositions and masses of peptides."""

import numpy as np

from isotrace.chemistry.isotopes import monoisotopic_mass
from isotrace.core.arrays import Ints

# Atoms of C, H, N, O and S, the order of `isotopes.ELEMENTS`.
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


def peptide_mass(sequence: str, *, carbamidomethyl: bool = False) -> float:
    """The neutral monoisotopic mass in Da."""
    return float(monoisotopic_mass(peptide_composition(sequence, carbamidomethyl=carbamidomethyl)))
