"""Masses of particles and isotopes (NIST), and conversions between mass and m/z."""

from typing import TypeVar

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


def neutral_mass(mz: Mass, charge: int | Ints, polarity: int = 1) -> Mass:
    """The mass of a molecule that gained (polarity 1) or lost (-1) `charge` protons."""
    return (mz - polarity * PROTON) * charge  # type: ignore[return-value]
