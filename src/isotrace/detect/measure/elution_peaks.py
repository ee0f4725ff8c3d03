"""The likeliest elution peak of an ion of known m/z and charge, within a window of time.

Peaks are sought on the ion's first strong isotope, and judged by the others. Signal that the run's
features explain is not on offer, so no feature, and no isotope of one, is found a second time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Floats, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.instrument import Instrument, ppm_unit
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract, may_hold
from isotrace.detect.lcms.patterns import Patterns, mass_row, spacing_sigma
from isotrace.detect.lcms.traces import (
    FEWEST_POINTS,
    GAP_WIDTHS,
    UNSEEN_LEVEL,
    VALLEY_DEPTH,
    Smoother,
    smooth_profile,
    smoother_for,
)

LEAST_SHARE = 0.01  # Of a feature's highest isotope, for another to explain signal.
ALLOWANCE = 1.3  # A feature explains this much more than its pattern predicts.
LEAST_FREE_SHARE = 0.4  # Of a peak, which no feature may explain.
LEAD_SHARE = 0.4  # Of the highest isotope.
WITNESSES = 2  # Isotopes after the lead.
AGREEING_RATIO = 2.5
FLANK_WIDTHS = 4.0  # How far a peak may reach beyond the window of its apex.
MASS_SIGMAS = 4.0  # In the tolerance of a single point.
FIT_WEIGHT = 6.0

SOUGHT = np.dtype(
    [(name, "f8") for name in ("mz", "centre", "sigma")]
    + [(name, "i8") for name in ("charge", "start", "end")]
)
PEAK = np.dtype(
    [(name, "f8") for name in ("mz", "strength", "isotope_fit", "prominence", "merit")]
    + [(name, "i8") for name in ("point", "start", "end", "isotope_points")]
)


class _Search(NamedTuple):
    ions: IonMap
    instrument: Instrument
    patterns: Patterns
    smoother: Smoother
    lead: Ints32
    """By scan, as is all that follows."""
    other: Ints32
    heights: Floats
    smooth: Floats


def find_sought(
    ions: IonMap,
    instrument: Instrument,
    patterns: Patterns,
    features: NDArray[Any],
    sought: NDArray[Any],
) -> NDArray[Any]:
    """A PEAK for each SOUGHT record, with `point` ABSENT where there is none.

    Times are in scans. `features` are SOUGHT records too, and use up the map's `left`.
    """
    lead, other = np.empty((2, ions.scans), np.int32)
    heights, smooth = np.empty((2, ions.scans))
    search = _Search(
        ions, instrument, patterns, smoother_for(instrument), lead, other, heights, smooth
    )
    _explain(search, features)
    peaks = np.zeros(len(sought) + 1, PEAK)  # The last is scratch space.
    peaks["point"], peaks["merit"] = ABSENT, -np.inf
    _search_all(search, sought, peaks)
    return peaks[:-1]


@kernel
def _explain(search: _Search, features: NDArray[Any]) -> None:
    ions, patterns = search.ions, search.patterns
    for ion in features:
        row = mass_row(patterns, ion["mz"] * ion["charge"])
        top, first, last = patterns.tops[row], ion["start"], ion["end"]
        tolerance = search.instrument.tolerance_ppm * ppm_unit(search.instrument, ion["mz"])
        # The highest isotope goes first, since it gives the level of the others.
        for step in range(-1, len(patterns.offsets)):
            isotope = top if step < 0 else step
            share = patterns.shares[row, isotope] / patterns.shares[row, top]
            if share < LEAST_SHARE and isotope > top:
                break
            mz = ion["mz"] + patterns.offsets[isotope] / ion["charge"]
            reach = tolerance + spacing_sigma(isotope) / ion["charge"]
            extract(ions, mz, reach, first, last, search.other)
            for scan in range(first, last + 1):
                point = search.other[scan]
                if step < 0:
                    seen = ions.points[point]["intensity"] if point != ABSENT else 0.0
                    search.heights[scan] = max(seen, search.instrument.floors[scan])
                elif point != ABSENT:
                    left = ions.points[point]["left"] - ALLOWANCE * share * search.heights[scan]
                    ions.points[point]["left"] = max(left, 0.0)


@kernel
def _search_all(search: _Search, sought: NDArray[Any], peaks: NDArray[Any]) -> None:
    ions, patterns, smooth = search.ions, search.patterns, search.smooth
    flank, candidate = int(FLANK_WIDTHS * search.instrument.width_scans), peaks[len(sought)]
    for index in range(len(sought)):
        ion, lead = sought[index], 0
        shares = patterns.shares[mass_row(patterns, ion["mz"] * ion["charge"])]
        highest = shares[patterns.tops[mass_row(patterns, ion["mz"] * ion["charge"])]]
        while shares[lead] < LEAD_SHARE * highest:
            lead += 1
        mz = ion["mz"] + patterns.offsets[lead] / ion["charge"]
        tolerance = search.instrument.tolerance_ppm * ppm_unit(search.instrument, mz)
        if not may_hold(ions, mz, tolerance, ion["start"], ion["end"], 1):
            continue
        first, last = max(ion["start"] - flank, 0), min(ion["end"] + flank, ions.scans - 1)
        extract(ions, mz, tolerance, first, last, search.lead)
        for scan in range(first, last + 1):
            point = search.lead[scan]
            search.heights[scan] = ions.points[point]["intensity"] if point != ABSENT else 0.0
        smooth_profile(search.smoother, search.heights, first, last, smooth)
        for apex in range(ion["start"], ion["end"] + 1):
            rises = apex == first or smooth[apex] > smooth[apex - 1]
            if not (rises and smooth[apex] > 0 and smooth[apex] >= smooth[min(apex + 1, last)]):
                continue
            candidate["start"] = _border(search, apex, first)
            candidate["end"] = _border(search, apex, last)
            if not _describe(search, apex, candidate):
                continue
            _judge_isotopes(search, ion, lead, tolerance, candidate)
            in_time = (apex - ion["centre"]) / ion["sigma"]
            in_mass = MASS_SIGMAS * (candidate["mz"] - mz) / tolerance
            candidate["merit"] = (
                np.log(candidate["strength"] * (1 + candidate["isotope_points"]))
                + FIT_WEIGHT * candidate["isotope_fit"]
                - 2 * np.log((1 + in_time**2 / 3) * (1 + in_mass**2 / 3))
            )
            candidate["mz"] += ion["mz"] - mz
            if candidate["merit"] > peaks[index]["merit"]:
                peaks[index] = candidate


@inner
def _border(search: _Search, apex: int, limit: int) -> int:
    """The peak's last scan on the way to `limit`, or ABSENT if it is the shoulder of another."""
    side, smooth = 1 if limit > apex else -1, search.smooth
    reach = 1 + max(1, round(GAP_WIDTHS * search.instrument.width_scans))
    scan, seen, valley = apex, apex, apex
    while scan != limit and abs(scan - seen) < reach:
        scan += side
        deep = smooth[valley] <= VALLEY_DEPTH * smooth[apex]
        if smooth[scan] > smooth[apex]:
            return valley if deep else ABSENT
        noise = UNSEEN_LEVEL * search.instrument.floors[scan]
        if deep and VALLEY_DEPTH * smooth[scan] > smooth[valley] + noise:
            return valley
        valley = scan if smooth[scan] < smooth[valley] else valley
        seen = scan if search.lead[scan] != ABSENT else seen
    return seen


@inner
def _describe(search: _Search, apex: int, peak: Any) -> bool:
    """Fill in what the lead isotope shows, unless it is too little or belongs to a feature."""
    first, last, smooth = peak["start"], peak["end"], search.smooth
    if first == ABSENT or last == ABSENT:
        return False
    points, total, free, moment, top = 0, 0.0, 0.0, 0.0, first
    for scan in range(first, last + 1):
        if search.lead[scan] != ABSENT:
            point = search.ions.points[search.lead[scan]]
            points, total, free = points + 1, total + point["intensity"], free + point["left"]
            moment += float(point["intensity"]) * point["mz"]
            top = scan if search.heights[scan] > search.heights[top] else top
    if points < FEWEST_POINTS or free < LEAST_FREE_SHARE * total:
        return False
    # The run may begin or end in mid-peak.
    before = smooth[first] if first > 0 else 0.0
    after = smooth[last] if last + 1 < search.ions.scans else 0.0
    peak["mz"], peak["point"] = search.ions.low_mz + moment / total, search.lead[top]
    peak["strength"] = total / search.instrument.floors[apex]
    peak["prominence"] = 1 - max(before, after) / smooth[apex]
    return True


@inner
def _judge_isotopes(search: _Search, ion: Any, lead: int, tolerance: float, peak: Any) -> None:
    """The share of signal on which the isotopes, scan by scan, agree with what the lead predicts.

    An isotope due below the floor may be absent. Unexplained signal one step below the
    monoisotope counts against the peak, which would then be an isotope itself.
    """
    ions, patterns, floors = search.ions, search.patterns, search.instrument.floors
    row, first, last = mass_row(patterns, ion["mz"] * ion["charge"]), peak["start"], peak["end"]
    common, either, points = floors[first] / 2, floors[first], 0
    for step in range(WITNESSES + 1):
        offset = patterns.offsets[lead + step] if step else -FIRST_STEP
        share = patterns.shares[row, lead + step] / patterns.shares[row, lead] if step else 0.0
        mz = peak["mz"] + (offset - patterns.offsets[lead]) / ion["charge"]
        reach = tolerance + spacing_sigma(step) / ion["charge"]
        extract(ions, mz, reach, first, last, search.other)
        for scan in range(first, last + 1):
            point, due = search.other[scan], share * search.heights[scan]
            if point == ABSENT:
                either += max(due - floors[scan], 0.0)
                continue
            seen, free = ions.points[point]["intensity"], ions.points[point]["left"]
            common, either = common + min(seen, due), either + max(free, due)
            points += due > 0 and due / AGREEING_RATIO < seen < AGREEING_RATIO * max(
                due, floors[scan]
            )
    peak["isotope_fit"], peak["isotope_points"] = common / either, points
