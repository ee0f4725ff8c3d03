"""Where the other channels of a feature could lie: at the label's offsets, or at decoy ones."""

from collections.abc import Iterator
from itertools import combinations, count
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.labels import Label
from isotrace.chemistry.masses import CARBON_13_STEP, PEPTIDE_UNIT
from isotrace.core.arrays import Floats, Ints

# A decoy adds whole peptide units to each step between channels, so that it lands where peptides
# occur, and one of these, so that it has a way past the differences that it must avoid.
DECOY_DEFECTS = (0.0, 0.03, -0.03, 0.06, -0.06)
CLEARANCE = 0.028
# Nearer decoys would lie on the highest isotopes of the true partner.
FEWEST_UNITS, MOST_UNITS_TRIED = 3, 60
# Ions that elute together for other reasons.
LOSSES = (17.0265, 18.0106, 27.9949)  # NH3, H2O, CO
ADDUCTS = (15.9949, 21.9819, 37.9559, 52.9115)  # O, Na, K, Fe
HOMOLOGUES = (14.0157, 28.0313, 42.0470, 56.0626, 44.0262)  # one to four CH2; polyethylene glycol
RELATED_DIFFERENCES = np.array(LOSSES + ADDUCTS + HOMOLOGUES)


class Offsets(NamedTuple):
    """One row for each search, shift and role. The last three fields have channel columns."""

    search: Ints
    """0 for the label itself, and from 1 for the decoy searches."""
    shift: Ints
    """Counts along `Label.shifts`."""
    labels: Ints
    role: Ints
    """The channel that the feature is taken to be."""
    masses: Floats
    """From the feature to each channel."""
    deuterium: Floats
    units: Floats
    """The label's own `masses`, rounded, so that its decoys are treated as it is."""


def list_offsets(label: Label, most_labels: int, searches: int) -> Offsets:
    shifts, channels = label.shifts(most_labels), np.arange(len(label.channels))
    masses = np.array([shift.masses for shift in shifts])
    deuterium = np.array([shift.deuterium for shift in shifts], np.float64)
    if label.rounding:
        deuterium = masses.round()  # as much as there could be; the run tells what it does
    taken = np.concatenate([_gaps(own) for own in masses] + [RELATED_DIFFERENCES])
    # A feature read one isotope off would meet its partner there.
    taken = np.concatenate([taken - CARBON_13_STEP, taken, taken + CARBON_13_STEP])
    by_search = np.repeat(masses[None], 1 + searches, axis=0)
    for shift, own in enumerate(masses):
        for number, decoy in zip(range(searches), _decoys(own, taken), strict=False):
            by_search[1 + number, shift] = decoy
    search, shift_of, role = np.indices((1 + searches, len(shifts), len(channels))).reshape(3, -1)
    return Offsets(
        search,
        shift_of,
        np.array([own.labels for own in shifts])[shift_of],
        role,
        by_search[search, shift_of] - by_search[search, shift_of, role][:, None],
        deuterium[shift_of] - deuterium[shift_of, role][:, None],
        (masses[shift_of] - masses[shift_of, role][:, None]).round(),
    )


def _gaps(masses: Floats) -> Floats:
    return np.array([upper - lower for lower, upper in combinations(masses, 2)])


def _decoys(masses: Floats, taken: Floats) -> Iterator[Floats]:
    """Wrong offsets near the right ones. If none is clear of `taken`, the rate errs high."""
    for units in count(FEWEST_UNITS):
        for defect in DECOY_DEFECTS:
            decoy = masses + (units * PEPTIDE_UNIT + defect) * np.arange(len(masses))
            if units > MOST_UNITS_TRIED or abs(_gaps(decoy)[:, None] - taken).min() > CLEARANCE:
                yield decoy
                break
