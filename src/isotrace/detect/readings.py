"""The ways to read a seed, and which of them the map supports best.

Every charge and every plausible place of the seed in the pattern competes, each as a target and as
a decoy. A decoy seeks its other isotopes a whole number of mass units away, where ions are just as
crowded but none can belong to the seed.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.kernels import inner
from isotrace.detect.evidence import Isotope, isotope_tolerance, weigh_isotope
from isotrace.detect.instrument import Instrument
from isotrace.detect.ion_map import IonMap, count_points, point_density
from isotrace.detect.noise import PEPTIDE_UNIT
from isotrace.detect.patterns import ISOTOPES, Patterns, mass_row
from isotrace.detect.seed import Profile, Seed
from isotrace.detect.traces import FEWEST_POINTS, Smoother

LEAST_SCORE = 1.0
LEAST_SEED_SHARE = 0.5  # of the pattern's highest peak
LEAST_VISIBLE = 0.4  # of the floor: weaker isotopes are not sought
LEAST_RATIO = 0.01
DECOY_UNITS = 29
RARE_CHARGE_COST = 0.7  # for charge 1, and for each charge above 3
STRONG_SEED = 5.0  # in floors; its next isotope cannot go unrecorded
SHARP_SPREAD = 3.0  # in scans; so sharp a peak may show its isotopes in one scan only
LAST_BIT = 62


class Search(NamedTuple):
    """What stays fixed while a strip is searched."""

    ions: IonMap
    instrument: Instrument
    smoother: Smoother
    patterns: Patterns
    min_charge: int
    max_charge: int


class Reading(NamedTuple):
    charge: int
    position: int
    """Which isotope the seed is."""
    shift: float
    """Added to the m/z of every other isotope; 0 for a target."""


class Support(NamedTuple):
    """What the map says of a reading."""

    reading: Reading
    score: float
    isotopes: int
    next_ratio: float
    next_error: float
    """Height over the seed's, and m/z error, of the isotope after the seed."""
    shared: int
    """One bit for each isotope whose trace holds another ion too."""


class Contest(NamedTuple):
    best: Support
    runner_up: float


@inner
def read_seed(search: Search, seed: Seed, profile: Profile) -> Contest:
    """The best reading, target or decoy, and the score of the next best of its own kind."""
    best = _contest(search, seed, profile, 0.0)
    decoy = _contest(search, seed, profile, _decoy_shift(search.ions, seed.mz))
    return decoy if decoy.best.score >= best.best.score else best


@inner
def _decoy_shift(ions: IonMap, mz: float) -> float:
    """Whole mass units towards the middle of the strip, so that the decoy lies inside it."""
    units = max(min(DECOY_UNITS, int((ions.high_mz - ions.low_mz) / 2) - 1), 1)
    return units * PEPTIDE_UNIT * (1 if 2 * mz < ions.low_mz + ions.high_mz else -1)


@inner
def _contest(search: Search, seed: Seed, profile: Profile, shift: float) -> Contest:
    contest = Contest(Support(Reading(0, 0, shift), -np.inf, 0, 0.0, 0.0, 0), -np.inf)
    patterns = search.patterns
    for charge in range(search.min_charge, search.max_charge + 1):
        row = mass_row(patterns, seed.mz * charge)
        top, best = patterns.tops[row], contest.best
        # If the next isotope is lost, the one after it passes for half the charge.
        double = charge == 2 * best.reading.charge and charge <= 4 and best.score >= LEAST_SCORE
        heavy = patterns.shares[row, 1] > 0.8 * patterns.shares[row, 0]
        if not (
            double
            or _has_neighbour(search, seed, profile, Reading(charge, 0, shift), 1)
            or (heavy and _has_neighbour(search, seed, profile, Reading(charge, 0, shift), -1))
        ):
            continue
        for position in range(ISOTOPES - 1):
            reading = Reading(charge, position, shift)
            likely = patterns.shares[row, position] >= LEAST_SEED_SHARE * patterns.shares[row, top]
            if position <= top and not likely:
                continue
            # A peak below may be the monoisotope, even one that failed as a seed itself.
            if position > top and not (
                (likely or contest.best.reading == Reading(charge, position - 1, shift))
                and _has_neighbour(search, seed, profile, reading, -1)
            ):
                break
            support = _weigh_reading(search, seed, profile, reading)
            if support.isotopes >= 2 and support.score > contest.best.score:
                contest = Contest(support, contest.best.score)
            elif support.isotopes >= 2:
                contest = Contest(contest.best, max(contest.runner_up, support.score))
    return contest


@inner
def _has_neighbour(
    search: Search, seed: Seed, profile: Profile, reading: Reading, side: int
) -> bool:
    """A quick look for an isotope next to the seed, which rules out most readings."""
    mz = seed.mz + reading.shift + side * search.patterns.offsets[1] / reading.charge
    tolerance = isotope_tolerance(search.instrument, seed, 1, reading.charge)
    reach = int(1.5 * seed.spread) + 1
    first, last = max(seed.start, seed.apex - reach), min(seed.end, seed.apex + reach)
    strong = profile.heights[seed.apex] > STRONG_SEED * search.instrument.floors[seed.apex]
    needed = 1 if strong and seed.spread < SHARP_SPREAD else FEWEST_POINTS
    return count_points(search.ions, mz, tolerance, first, last, strong and side > 0) >= needed


@inner
def predict_isotope(
    patterns: Patterns, seed: Seed, reading: Reading, number: int, density: float
) -> Isotope:
    row, position = mass_row(patterns, seed.mz * reading.charge), reading.position
    distance = (patterns.offsets[number] - patterns.offsets[position]) / reading.charge
    ratio = patterns.shares[row, number] / patterns.shares[row, position]
    mz = seed.mz + reading.shift + distance
    return Isotope(mz, ratio, number - position, reading.charge, density)


@inner
def least_visible_ratio(instrument: Instrument, seed: Seed, profile: Profile) -> float:
    return float(LEAST_VISIBLE * instrument.floors[seed.apex] / profile.smooth[seed.apex])


@inner
def _weigh_reading(search: Search, seed: Seed, profile: Profile, reading: Reading) -> Support:
    """The summed evidence of the isotopes on both sides of the seed."""
    ions, instrument = search.ions, search.instrument
    density = point_density(ions, seed.mz + reading.shift, seed.apex)
    least = max(least_visible_ratio(instrument, seed, profile), LEAST_RATIO)
    score = -RARE_CHARGE_COST * max(reading.charge - 3, 2 - reading.charge, 0)
    seen, shared, next_ratio, next_error = 1, 0, 0.0, 0.0
    for side in (-1, 1):
        number, failures = reading.position + side, 0
        while 0 <= number < ISOTOPES and failures < 2:
            isotope = predict_isotope(search.patterns, seed, reading, number, density)
            if not ions.low_mz < isotope.mz < ions.high_mz:
                break
            if isotope.ratio < least and abs(isotope.steps) > 1:
                break
            evidence = weigh_isotope(ions, instrument, seed, profile, isotope)
            score += evidence.score
            seen += evidence.score > 0
            failures += evidence.score < 0
            shared |= (not evidence.alone) << min(number, LAST_BIT)
            if isotope.steps == 1:
                next_ratio, next_error = evidence.ratio, evidence.mz_error
            number += side
    return Support(reading, score, seen, next_ratio, next_error, shared)
