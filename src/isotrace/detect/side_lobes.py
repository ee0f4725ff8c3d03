"""Side lobes: the small false peaks that a Fourier transform leaves beside a strong one.

Each isotope has its own, so together they form a faint copy of the envelope, which elutes with it
and would pass every test. They are therefore marked as explained before any envelope is sought.
"""

import numpy as np

from isotrace.core.kernels import kernel
from isotrace.detect.instrument import Instrument, ppm_unit
from isotrace.detect.ion_map import IonMap, points_between

HIGHEST_LOBE = 0.06  # of the peak; further out lobes fall as the square of the distance
FIRST_LOBE_TOLERANCES = 2.8
WIDEST_FT_TOLERANCE_PPM = 20.0  # a wider one means a TOF, which has no lobes


@kernel
def mute_side_lobes(ions: IonMap, instrument: Instrument) -> None:
    """Leave no intensity in the points that are low enough to be lobes of a neighbour."""
    if instrument.tolerance_ppm > WIDEST_FT_TOLERANCE_PPM:
        return
    lobe_ppm = FIRST_LOBE_TOLERANCES * instrument.tolerance_ppm
    for peak in ions.points:
        highest, floor = HIGHEST_LOBE * peak["intensity"], instrument.floors[peak["scan"]]
        if highest < floor:
            continue
        mz = ions.low_mz + peak["mz"]
        nearest = lobe_ppm * ppm_unit(instrument, mz)
        reach = nearest * np.sqrt(highest / floor)
        for index in points_between(ions, mz - reach, mz + reach, peak["scan"]):
            point = ions.points[index]
            if point["scan"] == peak["scan"]:
                distance = max(abs(point["mz"] - peak["mz"]) / nearest, 1.0)
                if point["intensity"] * distance**2 < highest:
                    point["left"] = 0.0
