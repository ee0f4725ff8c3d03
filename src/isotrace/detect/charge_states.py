"""Finding the envelopes whose molecule is also seen, beyond doubt, at another charge."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Bools, Floats
from isotrace.core.kernels import kernel
from isotrace.detect.ion_map import BLOCK_SCANS, bisect
from isotrace.detect.readings import CLEAR_SCORE

SLOT_SCANS = 4 * BLOCK_SCANS
SLOT_MASS = 1e6  # keys of different time slots never meet


def has_other_charge(envelopes: NDArray[Any], polarity: int, tolerance_ppm: float) -> Bools:
    """For each envelope, target or decoy: does a clear target of its mass co-elute with it?"""
    masses = neutral_mass(envelopes["mz"], envelopes["charge"].astype(np.int64), polarity)
    keys = envelopes["apex"] // SLOT_SCANS * SLOT_MASS + masses
    order = np.argsort(keys)
    witnesses = order[((envelopes["score"] >= CLEAR_SCORE) & ~envelopes["decoy"])[order]]
    found = np.empty(len(envelopes), np.bool_)
    found[order] = _seek(
        envelopes.take(order),
        masses[order],
        envelopes.take(witnesses),
        keys[witnesses],
        tolerance_ppm * 1e-6,
    )
    return found


@kernel
def _seek(
    envelopes: NDArray[Any], masses: Floats, witnesses: NDArray[Any], keys: Floats, tolerance: float
) -> Bools:
    found = np.zeros(len(envelopes), np.bool_)
    for index in range(len(envelopes)):
        envelope, reach = envelopes[index], tolerance * masses[index]
        for slot in range(envelope["start"] // SLOT_SCANS, envelope["end"] // SLOT_SCANS + 1):
            key = slot * SLOT_MASS + masses[index]
            other = bisect(keys, 0, len(keys), key - reach)
            while other < len(keys) and keys[other] <= key + reach:
                witness = witnesses[other]
                found[index] |= (
                    witness["charge"] != envelope["charge"]
                    and envelope["start"] <= witness["apex"] <= envelope["end"]
                    and witness["start"] <= envelope["apex"] <= witness["end"]
                )
                other += 1
    return found
