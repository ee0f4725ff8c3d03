"""Whether a strip holds ions above the highest charge sought.

A search that stops short of them does not just miss them: it reads every second or third isotope
as an ion of lower charge, with full confidence and a wrong mass. A quick look picks the peaks that
stand in a ladder of close rungs, and only those are read at every charge.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.envelopes import ENVELOPE, Scope, find_envelopes
from isotrace.detect.lcms.instrument import Instrument, ppm_unit
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract, points_between
from isotrace.detect.lcms.patterns import Patterns
from isotrace.detect.lcms.readings import DECISIVE_SCORE, RESOLVED_TOLERANCES

HIGHEST_PROBED = 60  # the search keeps a bit for each charge
ISOTOPE_STEP = 1.0028  # Da, amid a heavy ion's envelope
LEAST_FLOORS = 3.0  # a weaker peak cannot show a whole ladder
RUNG_RATIO = 4.0  # neighbouring isotopes differ by less
FEWEST_RUNGS = 4


def ions_above(
    limit: int, ions: IonMap, instrument: Instrument, patterns: Patterns, peaks: NDArray[Any]
) -> NDArray[Any]:
    """The beyond-doubt envelopes of a charge above `limit`. The map is left as it was."""
    seeds = peaks[_in_ladders(ions, instrument, peaks, limit + 1)]
    if not len(seeds):
        return np.empty(0, ENVELOPE)
    found = find_envelopes(ions, instrument, patterns, seeds, Scope(1, HIGHEST_PROBED, decoys=0))
    ions.points["left"] = ions.points["intensity"]
    sure = (found["score"] >= DECISIVE_SCORE) & (found["isotopes"] >= FEWEST_RUNGS)
    return found.compress(sure & (found["charge"] > limit))


@kernel
def _in_ladders(ions: IonMap, instrument: Instrument, peaks: NDArray[Any], lowest: int) -> Bools:
    """For each peak: has it, at its apex, evenly spaced neighbours of charge `lowest` or more?"""
    suspect, found = np.zeros(len(peaks), np.bool_), np.empty(ions.scans, np.int32)
    for index in range(len(peaks)):
        mz, scan, height = peaks[index]["mz"], peaks[index]["apex"], peaks[index]["height"]
        if height < LEAST_FLOORS * instrument.floors[scan]:
            continue
        tolerance = instrument.tolerance_ppm * ppm_unit(instrument, mz)
        nearest = max(ISOTOPE_STEP / HIGHEST_PROBED - tolerance, RESOLVED_TOLERANCES * tolerance)
        furthest = ISOTOPE_STEP / lowest + tolerance
        for other in points_between(ions, mz + nearest, mz + furthest, scan):
            step = ions.points[other]["mz"] + ions.low_mz - mz
            if ions.points[other]["scan"] != scan or not nearest <= step <= furthest:
                continue
            # One step is too rough to tell high charges apart.
            fewest = max(int(np.ceil(ISOTOPE_STEP / (step + tolerance))), lowest)
            most = min(int(ISOTOPE_STEP / (step - tolerance)), HIGHEST_PROBED)
            for charge in range(fewest, most + 1):
                rungs = 1
                for way in (ISOTOPE_STEP / charge, -ISOTOPE_STEP / charge):
                    rungs += _rungs(ions, peaks[index], way, tolerance, found)
                suspect[index] |= rungs >= FEWEST_RUNGS
    return suspect


@inner
def _rungs(ions: IonMap, peak: Any, step: float, tolerance: float, found: Ints32) -> int:
    """How many points follow the peak at this step, each about as high as the last."""
    scan, height = peak["apex"], peak["height"]
    for rung in range(1, FEWEST_RUNGS):
        extract(ions, peak["mz"] + rung * step, tolerance, scan, scan, found)
        if found[scan] == ABSENT:
            return rung - 1
        last, height = height, ions.points[found[scan]]["intensity"]
        if max(last, height) > RUNG_RATIO * min(last, height):
            return rung - 1
    return FEWEST_RUNGS - 1
