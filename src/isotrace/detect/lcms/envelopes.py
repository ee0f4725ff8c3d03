"""Isotope envelopes, peeled off the map from the strongest seed down.

A target takes from the map only the intensity that its pattern explains, so that an
overlapping envelope can be found in what is left. A decoy takes nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.evidence import Isotope, extract_isotope
from isotrace.detect.lcms.instrument import Instrument, ppm_unit, variance_at
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract, points_between
from isotrace.detect.lcms.patterns import ISOTOPES, Patterns
from isotrace.detect.lcms.readings import (
    CLEAR_SCORE,
    DECISIVE_SCORE,
    LAST_BIT,
    LEAST_SCORE,
    Search,
    Support,
    best_reading,
    decoy_shift,
    least_visible_ratio,
    nothing_found,
    predict_isotope,
)
from isotrace.detect.lcms.seed import Profile, Seed, load_seed
from isotrace.detect.lcms.traces import FEWEST_POINTS, smoother_for

FWHM_SIGMAS = 2.355
LEAST_SHARE_BELOW = 0.25
MINOR_RATIO = 0.08

# Side lobes: the small false peaks that a Fourier transform leaves beside a strong one.
HIGHEST_LOBE = 0.06  # of the peak; further out lobes fall as the square of the distance
FIRST_LOBE_TOLERANCES = 2.8
WIDEST_FT_TOLERANCE_PPM = 20.0  # a wider one means a TOF, which has no lobes

ENVELOPE = np.dtype(
    [
        ("mz", "f8"),  # of the monoisotope
        ("score", "f4"),
        ("strength", "f4"),  # the seed's height in floors
        ("breadth", "f4"),  # its width over the run's usual one
        ("next_ratio", "f4"),
        ("next_error", "f4"),
        ("start", "i4"),
        ("apex", "i4"),
        ("end", "i4"),
        ("points", "i4"),
        ("charge", "i2"),
        ("position", "i2"),
        ("isotopes", "i2"),
        ("decoy", "?"),
    ],
    align=True,
)


class Scope(NamedTuple):
    min_charge: int
    max_charge: int
    decoys: int
    """How many decoy searches each seed gets."""


def find_envelopes(
    ions: IonMap, instrument: Instrument, patterns: Patterns, peaks: NDArray[Any], scope: Scope
) -> NDArray[Any]:
    """Targets and decoys, as ENVELOPE records. Uses up the map's `left` intensity."""
    search = Search(ions, instrument, smoother_for(instrument), patterns, *scope)
    profile = Profile(
        np.empty(ions.scans, np.int32),
        np.empty(ions.scans),
        np.empty(ions.scans),
        np.empty(ions.scans, np.int32),
    )
    envelopes = np.empty(len(peaks) * (1 + scope.decoys), ENVELOPE)  # untouched pages cost nothing
    _mute_side_lobes(ions, instrument)
    return envelopes[: _peel(search, profile, peaks, envelopes)].copy()


@kernel
def _mute_side_lobes(ions: IonMap, instrument: Instrument) -> None:
    """Leave no intensity in the points that are low enough to be lobes of a neighbour.

    Each isotope has its own, so together they form a faint copy of the envelope, which elutes with
    it and would pass every test.
    """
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


@kernel
def _peel(search: Search, profile: Profile, peaks: NDArray[Any], envelopes: NDArray[Any]) -> int:
    # For each peak: whether its target search (column 0) and each decoy search is still open.
    waiting = np.ones((len(peaks), 1 + search.decoys), np.bool_)
    count = 0
    # Low-scoring envelopes wait for a second round, so that none can rob a clear one.
    for needed in (CLEAR_SCORE, LEAST_SCORE):
        for index in range(len(peaks)):
            count = _settle(search, profile, peaks[index], waiting[index], needed, envelopes, count)
    return count


@inner
def _settle(
    search: Search,
    profile: Profile,
    peak: Any,
    waiting: Bools,
    needed: float,
    envelopes: NDArray[Any],
    count: int,
) -> int:
    """Run a peak's open searches, append what they find, and return the new count."""
    open_searches = 0
    for is_open in waiting:
        open_searches += is_open
    if not open_searches:
        return count
    seed = load_seed(search.ions, search.instrument, search.smoother, peak, profile)
    target = nothing_found()
    for kind in range(len(waiting)):
        if not waiting[kind] or seed.points < FEWEST_POINTS or target.score >= DECISIVE_SCORE:
            continue
        shift = decoy_shift(search, seed, kind - 1) if kind else 0.0
        found = best_reading(search, seed, profile, shift)
        target = target if kind else found
        if (
            not kind
            and found.score >= needed > LEAST_SCORE
            and _has_peak_below(search, seed, profile, found)
        ):
            return count  # that peak may begin an envelope that overlaps this one: it goes first
        # A chance target must beat the seed's true reading to be reported; so must a decoy.
        waiting[kind] = max(LEAST_SCORE, target.score) <= found.score < needed
        if found.score >= max(needed, target.score):
            _record(search, seed, profile, found, envelopes[count])
            count += 1
    if target.score >= needed:
        _claim(search, seed, profile, target, peak)
    if seed.points < FEWEST_POINTS or target.score >= needed:
        for kind in range(len(waiting)):
            waiting[kind] = False
    return count


@inner
def _has_peak_below(search: Search, seed: Seed, profile: Profile, support: Support) -> bool:
    """Whether a fair amount of unexplained signal stands one step below the monoisotope."""
    mono = predict_isotope(search, seed, support.reading, 0, 0.0)
    mz = mono.mz - search.patterns.offsets[1] / mono.charge
    extract(search.ions, mz, mono.tolerance, seed.start, seed.end, profile.companion)
    below, due = 0.0, 0.0
    for scan in range(seed.start, seed.end + 1):
        height = mono.ratio * profile.heights[scan]
        due += height
        if profile.companion[scan] != ABSENT:
            below += min(search.ions.points[profile.companion[scan]]["left"], height)
    return below > LEAST_SHARE_BELOW * due


@inner
def _record(search: Search, seed: Seed, profile: Profile, best: Support, envelope: Any) -> None:
    reading = best.reading
    below = search.patterns.offsets[reading.position] / reading.charge
    envelope["mz"] = seed.mz - below + best.mz_correction
    envelope["score"] = best.score
    envelope["strength"] = profile.smooth[seed.apex] / search.instrument.floors[seed.apex]
    envelope["next_ratio"], envelope["next_error"] = best.next_ratio, best.next_error
    envelope["start"], envelope["end"], envelope["points"] = seed.start, seed.end, seed.points
    envelope["apex"] = seed.apex
    envelope["breadth"] = FWHM_SIGMAS * seed.spread / search.instrument.width_scans
    envelope["charge"], envelope["position"] = reading.charge, reading.position
    envelope["isotopes"], envelope["decoy"] = best.isotopes, reading.shift != 0


@inner
def _claim(search: Search, seed: Seed, profile: Profile, support: Support, peak: Any) -> None:
    """Take from the map what the envelope explains, over the whole of its elution peak."""
    reading = support.reading
    first, last = min(seed.first, peak["first"]), max(seed.last, peak["last"])
    for scan in range(first, last + 1):
        if peak["first"] <= scan <= peak["last"] and profile.found[scan] != ABSENT:
            profile.heights[scan] = _take_seed_point(search, seed, profile.found[scan])
        elif not seed.first <= scan <= seed.last:
            profile.heights[scan] = search.instrument.floors[scan]
    least = least_visible_ratio(search.instrument, seed, profile) / 2
    for number in range(ISOTOPES):
        isotope = predict_isotope(search, seed, reading, number, 0.0)
        if isotope.most < least and isotope.steps > 1:
            break
        if isotope.steps != 0 and (isotope.most >= least or isotope.steps >= -1):
            extract_isotope(search.ions, isotope, first, last, profile)
            alone = support.own >> min(number, LAST_BIT) & 1 == 1
            _subtract(search, profile, isotope, alone, range(first, last + 1))


@inner
def _take_seed_point(search: Search, seed: Seed, index: int) -> float:
    """The height left in a point. It is taken, unless its m/z shows another ion beneath."""
    point, instrument = search.ions.points[index], search.instrument
    height, error = point["left"], (point["mz"] + search.ions.low_mz - seed.mz) / seed.unit
    floor = instrument.floors[point["scan"]]
    variance = variance_at(instrument.noise.mass, point["intensity"], floor)
    if error**2 < 9 * variance + (0.2 * instrument.tolerance_ppm) ** 2:
        point["left"] = 0.0
    return float(height)


@inner
def _subtract(
    search: Search, profile: Profile, isotope: Isotope, alone: bool, scans: range
) -> None:
    """Take whole the points that the isotope alone can account for, and its due from the rest."""
    counting = search.instrument.noise.intensity.counting
    for scan in scans:
        if profile.companion[scan] == ABSENT:
            continue
        point, floor = search.ions.points[profile.companion[scan]], search.instrument.floors[scan]
        predicted = isotope.ratio * profile.heights[scan]
        noise = np.sqrt(counting * floor * max(predicted, floor))
        most = isotope.most * profile.heights[scan]
        if alone:
            limit = most + floor + 3 * noise
        else:  # what would remain of a minor isotope is mostly the error of the pattern
            limit = max(predicted + noise / 2, most if isotope.ratio < MINOR_RATIO else 0.0)
        point["left"] = 0.0 if point["left"] <= limit else point["left"] - predicted
