"""The order in which points and peaks have their turn.

Among neighbours in time it is the order of height. But rather than jump about the whole run, it
sweeps through it, with each doubling of height some way ahead, which keeps the work within the
processor's cache.
"""

import numpy as np

from isotrace.core.arrays import Floats32, Ints32
from isotrace.core.kernels import kernel
from isotrace.detect.instrument import Instrument

LEAD_WIDTHS = 4.0  # how much earlier a peak twice as high has its turn
LEVEL_SHIFT = 4  # heights are told apart to a sixteenth of a doubling
LEVELS = 256 << LEVEL_SHIFT  # a 32-bit float has 256 exponents


def strongest_first(heights: Floats32, scans: Ints32, instrument: Instrument) -> Ints32:
    turns_per_scan = (1 << LEVEL_SHIFT) / (LEAD_WIDTHS * instrument.width_scans)
    counts = np.zeros(LEVELS + int(len(instrument.floors) * turns_per_scan) + 2, np.int32)
    # Heights over a floor are free of the intensity unit.
    return _sort_by_turn(heights, scans, instrument.floors[0], turns_per_scan, counts)


@kernel
def _sort_by_turn(
    heights: Floats32, scans: Ints32, unit: float, turns_per_scan: float, counts: Ints32
) -> Ints32:
    turns = np.empty(len(heights), np.int32)
    for index in range(len(turns)):
        # The bits of a positive float grow as its logarithm.
        level = np.float32(heights[index] / unit).view(np.int32) >> (23 - LEVEL_SHIFT)
        turns[index] = LEVELS - level + int(scans[index] * turns_per_scan)
        counts[turns[index] + 1] += 1
    for turn in range(1, len(counts)):
        counts[turn] += counts[turn - 1]
    order = np.empty(len(turns), np.int32)
    for index in range(len(turns)):
        order[counts[turns[index]]] = index
        counts[turns[index]] += 1
    return order
