"""Isotope envelopes, peeled off the map from the strongest seed down.

For each seed, every charge and every plausible place of the seed in the pattern compete, each as
a target and as a decoy. A decoy seeks its other isotopes a whole number of mass units away, where
ions are as crowded but none can belong to the seed. A winning target takes from the map only the
intensity that its pattern explains, so that an overlapping envelope can be found in what is left.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.kernels import inner, kernel
from isotrace.detect.evidence import Isotope, isotope_tolerance, weigh_isotope
from isotrace.detect.instrument import Instrument, variance_at
from isotrace.detect.ion_map import ABSENT, IonMap, count_unexplained, extract, point_density
from isotrace.detect.noise import PEPTIDE_UNIT
from isotrace.detect.patterns import ISOTOPES, Patterns, mass_row, ratio_sigma
from isotrace.detect.seed import Profile, Seed, load_seed
from isotrace.detect.traces import FEWEST_POINTS, Smoother, smoother_for

LEAST_SCORE = 1.0
SURE_SCORE = 12.0
LEAST_SEED_SHARE = 0.5  # of the pattern's highest peak
LEAST_VISIBLE = 0.4  # of the floor: weaker isotopes are not sought
LEAST_RATIO = 0.01
DECOY_UNITS = 29
RARE_CHARGE_COST = 0.7

ENVELOPE = np.dtype(
    [
        ("mz", "f8"),
        ("score", "f4"),
        ("start", "i4"),
        ("end", "i4"),
        ("charge", "i2"),
        ("isotopes", "i2"),
        ("decoy", "?"),
        ("position", "i2"),
        ("points", "i4"),
        ("strength", "f4"),
        ("next_ratio", "f4"),
        ("next_error", "f4"),
    ],
    align=True,
)


class Search(NamedTuple):
    """What stays fixed while a strip is searched."""

    ions: IonMap
    instrument: Instrument
    smoother: Smoother
    patterns: Patterns
    min_charge: int
    max_charge: int


class _Reading(NamedTuple):
    """One way to read a seed."""

    charge: int
    position: int
    """Which isotope the seed is."""
    shift: float
    """Added to the m/z of every other isotope; 0 for a target."""


class _Support(NamedTuple):
    """What the map says of a reading."""

    score: float
    isotopes: int
    next_ratio: float
    next_error: float
    """Height over the seed's, and m/z error, of the isotope after the seed."""


def find_envelopes(
    ions: IonMap,
    instrument: Instrument,
    patterns: Patterns,
    peaks: NDArray[Any],
    charges: tuple[int, int],
) -> NDArray[Any]:
    """The winning targets and decoys, as ENVELOPE records. Uses up the map's `left` intensity."""
    search = Search(ions, instrument, smoother_for(instrument), patterns, *charges)
    envelopes = np.empty(len(peaks), ENVELOPE)
    return envelopes[: _peel(search, peaks, envelopes)].copy()


@kernel
def _peel(search: Search, peaks: NDArray[Any], envelopes: NDArray[Any]) -> int:
    scans = search.ions.scans
    profile = Profile(
        np.empty(scans, np.int32),
        np.empty(scans, np.float64),
        np.empty(scans, np.float64),
        np.empty(scans, np.int32),
    )
    waiting = np.ones(len(peaks), np.bool_)
    count = 0
    # Doubtful envelopes wait for a second round, so that none can rob a clear one.
    for needed in (SURE_SCORE, LEAST_SCORE):
        for index in range(len(peaks)):
            if not waiting[index]:
                continue
            waiting[index] = False
            seed = load_seed(search.ions, search.instrument, search.smoother, peaks[index], profile)
            if seed.points < FEWEST_POINTS:
                continue
            reading, support = _best_reading(search, seed, profile)
            if support.score < needed:
                waiting[index] = support.score >= LEAST_SCORE
                continue
            envelope = envelopes[count]
            count += 1
            _record(search, seed, profile, reading, envelope)
            envelope["score"], envelope["isotopes"] = support.score, support.isotopes
            envelope["next_ratio"], envelope["next_error"] = support.next_ratio, support.next_error
            if reading.shift == 0:
                _claim(search, seed, profile, reading, peaks[index])
    return count


@inner
def _record(search: Search, seed: Seed, profile: Profile, reading: _Reading, envelope: Any) -> None:
    envelope["mz"] = seed.mz - search.patterns.offsets[reading.position] / reading.charge
    envelope["charge"], envelope["position"] = reading.charge, reading.position
    envelope["decoy"] = reading.shift != 0
    envelope["start"], envelope["end"], envelope["points"] = seed.start, seed.end, seed.points
    envelope["strength"] = profile.smooth[seed.apex] / search.instrument.floors[seed.apex]


@inner
def _best_reading(search: Search, seed: Seed, profile: Profile) -> tuple[_Reading, _Support]:
    best, most = _Reading(0, 0, 0.0), _Support(-np.inf, 0, 0.0, 0.0)
    shares = search.patterns.shares
    for shift in (0.0, _decoy_shift(search.ions, seed.mz)):
        density = point_density(search.ions, seed.mz + shift, seed.apex)
        for charge in range(search.min_charge, search.max_charge + 1):
            row = mass_row(search.patterns, seed.mz * charge)
            if not _has_neighbour(
                search, seed, charge, shift, shares[row, 1] > 0.8 * shares[row, 0]
            ):
                continue
            top = 0
            while top + 2 < ISOTOPES and shares[row, top + 1] > shares[row, top]:
                top += 1
            for position in range(ISOTOPES - 1):
                if shares[row, position] < LEAST_SEED_SHARE * shares[row, top]:
                    if position > top:
                        break
                    continue
                reading = _Reading(charge, position, shift)
                support = _weigh_reading(search, seed, profile, reading, density)
                if support.isotopes >= 2 and support.score > most.score:
                    best, most = reading, support
    return best, most


@inner
def _decoy_shift(ions: IonMap, mz: float) -> float:
    """Whole mass units towards the middle of the strip, so that the decoy lies inside it."""
    units = max(min(DECOY_UNITS, int((ions.high_mz - ions.low_mz) / 2) - 1), 1)
    return units * PEPTIDE_UNIT * (1 if 2 * mz < ions.low_mz + ions.high_mz else -1)


@inner
def _has_neighbour(search: Search, seed: Seed, charge: int, shift: float, below: bool) -> bool:
    """A quick look for an isotope next to the seed, which rules out most charges."""
    step = search.patterns.offsets[1] / charge
    tolerance = isotope_tolerance(search.instrument, seed, 1, charge)
    reach = int(1.5 * seed.spread) + 1
    first, last = max(seed.start, seed.apex - reach), min(seed.end, seed.apex + reach)
    for side in range(1, -2 if below else 0, -2):
        mz = seed.mz + shift + side * step
        if count_unexplained(search.ions, mz, tolerance, first, last) >= FEWEST_POINTS:
            return True
    return False


@inner
def _predict(
    search: Search, seed: Seed, reading: _Reading, row: int, isotope: int, density: float
) -> Isotope:
    offsets, shares = search.patterns.offsets, search.patterns.shares
    distance = (offsets[isotope] - offsets[reading.position]) / reading.charge
    ratio = shares[row, isotope] / shares[row, reading.position]
    steps = isotope - reading.position
    return Isotope(seed.mz + reading.shift + distance, ratio, steps, reading.charge, density)


@inner
def _weigh_reading(
    search: Search, seed: Seed, profile: Profile, reading: _Reading, density: float
) -> _Support:
    """The summed evidence of the isotopes on both sides of the seed, and how many are seen."""
    ions, instrument = search.ions, search.instrument
    row = mass_row(search.patterns, seed.mz * reading.charge)
    least = max(
        LEAST_VISIBLE * instrument.floors[seed.apex] / profile.smooth[seed.apex], LEAST_RATIO
    )
    score, seen = -RARE_CHARGE_COST * max(reading.charge - 3, 0), 1
    next_ratio, next_error = 0.0, 0.0
    for side in (-1, 1):
        number, unbroken = reading.position + side, True
        while 0 <= number < ISOTOPES:
            isotope = _predict(search, seed, reading, row, number, density)
            if not ions.low_mz < isotope.mz < ions.high_mz:
                break
            if isotope.ratio < least and abs(isotope.steps) > 1:
                break
            evidence = weigh_isotope(ions, instrument, seed, profile, isotope)
            if isotope.steps == 1:
                next_ratio, next_error = evidence.ratio, evidence.mz_error
            # Beyond a hole, a peak that fits is more likely another envelope's.
            score += evidence.score if unbroken else min(evidence.score, 0.0)
            if evidence.score > 0 and evidence.points >= FEWEST_POINTS and unbroken:
                seen += 1
            elif evidence.score < 0:
                if not unbroken:
                    break
                unbroken = False
            number += side
    return _Support(score, seen, next_ratio, next_error)


@inner
def _claim(search: Search, seed: Seed, profile: Profile, reading: _Reading, peak: Any) -> None:
    """Take from the map what the envelope explains, over the whole of its elution peak."""
    ions, instrument = search.ions, search.instrument
    row = mass_row(search.patterns, seed.mz * reading.charge)
    first, last = min(seed.first, peak["first"]), max(seed.last, peak["last"])
    for scan in range(first, last + 1):
        index, inside = profile.found[scan], peak["first"] <= scan <= peak["last"]
        if inside and index != ABSENT:
            profile.heights[scan] = max(ions.points[index]["left"], 0.0)
            error = (ions.points[index]["mz"] + ions.low_mz - seed.mz) / seed.unit
            variance = variance_at(
                instrument.noise.mass, ions.points[index]["intensity"], instrument.floors[scan]
            )
            if error**2 < 9 * variance + (0.2 * instrument.tolerance_ppm) ** 2:
                ions.points[index]["left"] = 0.0
        elif not seed.first <= scan <= seed.last:
            profile.heights[scan] = instrument.floors[scan]
    least = 0.5 * LEAST_VISIBLE * instrument.floors[seed.apex] / profile.smooth[seed.apex]
    for number in range(ISOTOPES):
        isotope = _predict(search, seed, reading, row, number, 0.0)
        if isotope.ratio < least and isotope.steps > 1:
            break
        if isotope.steps != 0 and (isotope.ratio >= least or isotope.steps >= -1):
            tolerance = isotope_tolerance(instrument, seed, isotope.steps, reading.charge)
            extract(ions, isotope.mz, tolerance, first, last, profile.companion)
            _subtract(ions, instrument, profile, isotope, first, last)


@inner
def _subtract(
    ions: IonMap, instrument: Instrument, profile: Profile, isotope: Isotope, first: int, last: int
) -> None:
    """Take whole the points that the isotope can account for, and its due from the others."""
    observed, expected, allowed = 0.0, 0.0, 0.0
    scatter = instrument.noise.intensity
    for scan in range(first, last + 1):
        if profile.companion[scan] != ABSENT:
            predicted, floor = isotope.ratio * profile.heights[scan], instrument.floors[scan]
            observed += ions.points[profile.companion[scan]]["left"]
            expected += max(predicted, floor)
    slack = 1.1 + 2.5 * ratio_sigma(isotope.steps)
    alone = observed <= slack * expected
    for scan in range(first, last + 1):
        if profile.companion[scan] != ABSENT:
            point = ions.points[profile.companion[scan]]
            predicted, floor = isotope.ratio * profile.heights[scan], instrument.floors[scan]
            noise = np.sqrt(scatter.counting * floor * max(predicted, floor))
            limit = slack * predicted + floor + 3 * noise if alone else predicted + noise
            point["left"] = 0.0 if point["left"] <= limit else point["left"] - predicted
