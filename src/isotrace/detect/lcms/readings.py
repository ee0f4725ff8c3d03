"""The ways to read a seed, and which of them the map supports best.

Every charge and every plausible place of the seed in the pattern competes. A decoy search does the
same, but seeks its other isotopes a whole number of mass units away, where ions are just as
crowded but none can belong to the seed.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.kernels import inner
from isotrace.detect.lcms.evidence import (
    MERGING_TOLERANCES,
    SULPHUR_SHIFT,
    Isotope,
    may_hide_isotope,
    weigh_isotope,
)
from isotrace.detect.lcms.instrument import Instrument
from isotrace.detect.lcms.ion_map import IonMap, count_points, may_hold, point_density
from isotrace.detect.lcms.patterns import ISOTOPES, Patterns, mass_row, ratio_sigma, spacing_sigma
from isotrace.detect.lcms.seed import Profile, Seed
from isotrace.detect.lcms.traces import FEWEST_POINTS, Smoother

LEAST_SCORE = 1.0
CLEAR_SCORE = 7.0  # few decoys reach it
SURE_SCORE = 12.0  # hardly any do
DECISIVE_SCORE = 25.0  # none does
LEAST_SEED_SHARE = 0.5  # of the pattern's highest peak
LEAST_VISIBLE = 0.4  # of the floor: weaker isotopes are not sought
LEAST_RATIO = 0.01
DECOY_UNITS = 29
LEAST_DECOY_ROOM = 14
WIDEST_STEP_ASIDE = 0.03  # m/z
RARE_CHARGE_COST = 0.7  # for charge 1, and for each charge above 3
RESOLVED_TOLERANCES = 2.5  # isotopes any closer could not be told from the seed itself
STRONG_SEED = 5.0  # in floors; its next isotope cannot go unrecorded
SHARP_SPREAD = 3.0  # in scans; so sharp a peak may show its isotopes in one scan only
HOPELESS = -4.5  # a reading that sinks this low is given up
PATIENT_CHARGE = 8  # beyond it, the cost of the charge alone would sink a true reading
LAST_BIT = 62  # isotopes from here on share one bit


class Search(NamedTuple):
    """What stays fixed while a strip is searched."""

    ions: IonMap
    instrument: Instrument
    smoother: Smoother
    patterns: Patterns
    min_charge: int
    max_charge: int
    decoys: int
    """How many decoy searches each seed gets."""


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
    mz_correction: float
    """What the monoisotope's own points add to its m/z as reckoned from the seed."""
    own: int
    """One bit for each isotope whose trace holds this envelope alone."""


class _Look(NamedTuple):
    """A quick look for an isotope near the seed's apex, which rules out most readings."""

    mz: float
    tolerance_below: float
    tolerance_above: float
    first: int
    last: int
    points: int
    taken: bool
    """Whether points that another envelope has taken count."""


@inner
def nothing_found() -> Support:
    return Support(Reading(0, 0, 0.0), -np.inf, 0, 0.0, 0.0, 0.0, 0)


@inner
def decoy_shift(search: Search, seed: Seed, decoy: int) -> float:
    """Whole mass units towards the middle of the strip, so that the decoy lies inside it."""
    ions = search.ions
    room = max(int((ions.high_mz - ions.low_mz) / 2) - 1, 1)
    if room >= LEAST_DECOY_ROOM:
        shift = (min(room, DECOY_UNITS) - 2 * decoy) * PEPTIDE_UNIT
    else:
        shift = max(room - decoy // 2, 1) * PEPTIDE_UNIT
        # So near lie the seed's own isotopes and its labelled partner. Step aside from them, but
        # stay within the band of each nominal mass: outside it, decoys would meet too little.
        aside = 4 * search.instrument.tolerance_ppm * seed.unit
        shift += min(aside, WIDEST_STEP_ASIDE) * (1 if decoy % 2 else -1)
    return shift if 2 * seed.mz < ions.low_mz + ions.high_mz else -shift


@inner
def best_reading(search: Search, seed: Seed, profile: Profile, shift: float) -> Support:
    """The best target reading, or with a shift the best decoy."""
    best, look = nothing_found(), _look_for(search, seed, profile, shift)
    # The peak below needs no look yet: if it is the only neighbour, it will seed the envelope.
    waiting = 0
    highest = min(search.max_charge, int(1 / (RESOLVED_TOLERANCES * look.tolerance_below)))
    for charge in range(search.min_charge, highest + 1):
        waiting |= _sees(search, look, 1.0 / charge) << charge
    tried, charge = 0, highest
    while waiting:
        while not waiting >> charge & 1:
            charge -= 1
        waiting, tried = waiting ^ (1 << charge), tried | (1 << charge)
        if best.score >= SURE_SCORE and best.reading.charge % charge == 0:
            continue  # it could use only some of the same peaks
        support = _best_position(search, seed, profile, look, Reading(charge, 0, shift))
        best = support if support.score > best.score else best
        # If the next isotope is lost, the one after it passes for half the charge.
        double = 2 * charge
        may_be_half = support.score > 0 and double <= highest and not tried >> double & 1
        if may_be_half and (charge == 1 or _sees(search, look, 3.0 / double)):
            waiting, charge = waiting | (1 << double), double
    return best


@inner
def _best_position(
    search: Search, seed: Seed, profile: Profile, look: _Look, start: Reading
) -> Support:
    """The best place for the seed in the pattern of one charge."""
    row = mass_row(search.patterns, seed.mz * start.charge)
    shares, top = search.patterns.shares, search.patterns.tops[row]
    least, position = LEAST_SEED_SHARE * shares[row, top], 0
    while shares[row, position] < least:
        position += 1
    best, below = nothing_found(), _sees(search, look, -1.0 / start.charge)
    while position < ISOTOPES - 1:
        support = _weigh_reading(
            search, seed, profile, Reading(start.charge, position, start.shift)
        )
        better = support.isotopes >= 2 and support.score > best.score
        best = support if better else best
        leading = better and support.score > 0
        position += 1
        # A peak below may be the monoisotope, even one that failed as a seed itself. Without
        # one, only a heavy ion can begin with isotopes too weak to be seen.
        if not (
            leading or shares[row, position] >= least if below else leading and position <= top
        ):
            break
    return best


@inner
def _look_for(search: Search, seed: Seed, profile: Profile, shift: float) -> _Look:
    reach = int(1.5 * seed.spread) + 1
    strong = profile.heights[seed.apex] > STRONG_SEED * search.instrument.floors[seed.apex]
    tolerance = search.instrument.tolerance_ppm * seed.unit
    hiding = may_hide_isotope(search.instrument, seed, profile)
    return _Look(
        seed.mz + shift,
        tolerance,
        tolerance * MERGING_TOLERANCES if hiding else tolerance,
        max(seed.start, seed.apex - reach),
        min(seed.end, seed.apex + reach),
        1 if strong and seed.spread < SHARP_SPREAD else FEWEST_POINTS,
        strong and seed.untouched,
    )


@inner
def _sees(search: Search, look: _Look, steps: float) -> bool:
    """Whether points stand this many isotope steps of charge 1 from the seed."""
    mz = look.mz + steps * search.patterns.offsets[1]
    tolerance = look.tolerance_above if steps > 0 else look.tolerance_below
    return may_hold(search.ions, mz, tolerance, look.first, look.last, look.points) and (
        count_points(search.ions, mz, tolerance, look.first, look.last, look.taken) >= look.points
    )


@inner
def predict_isotope(
    search: Search, seed: Seed, reading: Reading, number: int, density: float
) -> Isotope:
    patterns, charge, position = search.patterns, reading.charge, reading.position
    row, steps = mass_row(patterns, seed.mz * charge), number - position
    mz = seed.mz + reading.shift + (patterns.offsets[number] - patterns.offsets[position]) / charge
    tolerance = search.instrument.tolerance_ppm * seed.unit + spacing_sigma(steps) / charge
    ratio = patterns.shares[row, number] / patterns.shares[row, position]
    most = max(ratio, patterns.ceilings[row, number] / patterns.ceilings[row, position])
    pull = min(max(steps // 2, 0), 2) * SULPHUR_SHIFT * (1 - ratio / most) / charge
    most *= 1.1 + 2 * ratio_sigma(steps)
    return Isotope(mz, tolerance, pull, ratio, most, steps, charge, density)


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
    hopeless = HOPELESS - RARE_CHARGE_COST * max(reading.charge - PATIENT_CHARGE, 0)
    seen, own, next_ratio, next_error, correction = 1, 0, 0.0, 0.0, 0.0
    for side in (-1, 1):
        number, failures = reading.position + side, 0
        while 0 <= number < ISOTOPES and failures < 2:
            isotope = predict_isotope(search, seed, reading, number, density)
            if not ions.low_mz < isotope.mz < ions.high_mz:
                break
            if isotope.ratio < least and abs(isotope.steps) > 1:
                if side > 0 and least == LEAST_RATIO and own >> min(number - 1, LAST_BIT):
                    own |= -1 << min(number, LAST_BIT)  # a strong envelope's tail is its own too
                break
            evidence = weigh_isotope(ions, instrument, seed, profile, isotope)
            score += evidence.score
            seen += evidence.score > 0
            failures += evidence.score < 0
            own |= (evidence.alone and evidence.score > 0) << min(number, LAST_BIT)
            if isotope.steps == 1:
                next_ratio, next_error = evidence.ratio, evidence.mz_error
            if number == 0 and evidence.alone and evidence.score > 0:
                correction = evidence.mz_trust * evidence.mz_error
            if score < hopeless:
                return nothing_found()
            number += side
    return Support(reading, score, seen, next_ratio, next_error, correction, own)
