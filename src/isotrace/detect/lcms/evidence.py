"""The evidence that one m/z holds an isotope of a seed, as a log-likelihood ratio against chance.

Chance has two forms. Against scattered noise, what counts is whether points stand in the scans
where the isotope would be seen. Against an unrelated trace, it is whether m/z, height and elution
shape fit better than a random trace's would. The evidence is the lesser of the two.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.kernels import inner
from isotrace.detect.lcms.instrument import Instrument, chance_of_strength, variance_at
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract
from isotrace.detect.lcms.patterns import ratio_sigma, spacing_sigma
from isotrace.detect.lcms.seed import SHARED, UNSEEN_LEVEL, Profile, Seed, compare_shapes

SURE_DETECTION = 0.97
HALF_SEEN_STRENGTH = 1.4
# Log chances of what can befall a real isotope.
OVERLAID = -1.0  # another ion adds to it
OUTSHONE = -0.3  # that ion is there under either belief, so it says next to nothing
SULPHUR_RICH = -1.0
GUESSED = -2.0
LOST = -2.5  # a neighbour pulls its centroid away, or its fine structure splits it
LOST_NEXT = -3.5
LOST_BELOW_SEED = -6.0  # the same for a lighter isotope, which is strong and has less structure
# A hidden isotope counts only if it would be this much of the peak that hides it. Less is what an
# impure label leaves just below a heavy peptide.
LEAST_HIDDEN_SHARE = 0.1
HIDDEN_COST = 3.0
PLAINLY_SEEN = 4.0  # no need to look for a hidden isotope beyond this evidence
LEAST_HIDING_STRENGTH = 8.0
MERGING_TOLERANCES = 2.0
HIDING_SLACK = 1.3
USUAL_EXCESS = 1.3
SULPHUR_SHIFT = 0.0105  # Da by which sulphur-34 falls short of two isotope steps
LEAST_OWN_SHAPE = -2.0
OVERLAID_SLACK = 1.2
LEAST_ROOM = 0.4  # of what is due: a lower point of another ion cannot be hiding the isotope


class Isotope(NamedTuple):
    """What an envelope predicts of one of its peaks."""

    mz: float
    tolerance: float
    pull: float
    """How much further down sulphur may move it."""
    ratio: float
    most: float
    """Its usual height over the seed's, and the highest that any peptide would give."""
    steps: int
    charge: int
    density: float
    """Unrelated points per scan and unit of m/z."""


class Evidence(NamedTuple):
    score: float
    ratio: float
    """The height over the seed's, as observed."""
    mz_error: float
    mz_trust: float
    """The share of that error which is the prediction's, and not the points'."""
    alone: bool
    """Whether the envelope accounts for the whole trace."""


class _Tally(NamedTuple):
    """A companion's points, summed over the seed's scans."""

    points: int
    strength: float
    mz_weight: float
    mz_moment: float
    observed: float
    expected: float
    """These two leave out the scans in which another ion dominates."""
    taken: float
    overlaid: float
    """The intensity expected where another envelope has taken the point, or exceeds it."""
    presence: float


@inner
def extract_isotope(
    ions: IonMap, isotope: Isotope, first: int, last: int, profile: Profile
) -> float:
    """Set the profile's companion to the isotope's points, and return the width searched."""
    reach = isotope.tolerance + isotope.pull / 2
    extract(ions, isotope.mz - isotope.pull / 2, reach, first, last, profile.companion)
    return 2 * reach


@inner
def weigh_isotope(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, isotope: Isotope
) -> Evidence:
    seen = _weigh_seen(ions, instrument, seed, profile, isotope)
    if (
        isotope.steps == 1
        and seen.score < PLAINLY_SEEN
        and may_hide_isotope(instrument, seed, profile)
    ):
        hidden = _weigh_hidden(ions, instrument, seed, profile, isotope)
        return Evidence(
            max(seen.score, hidden), seen.ratio, seen.mz_error, seen.mz_trust, seen.alone
        )
    return seen


@inner
def _weigh_seen(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, isotope: Isotope
) -> Evidence:
    window = extract_isotope(ions, isotope, seed.first, seed.last, profile)
    tally = _tally(ions, instrument, seed, profile, isotope, window * isotope.density)
    total = tally.expected + tally.taken + tally.overlaid
    penalty = OVERLAID * min(1.0, 4 * tally.overlaid / total)
    lost = LOST if isotope.steps > 1 else LOST_NEXT if isotope.steps == 1 else LOST_BELOW_SEED
    presence = tally.presence
    if presence < 0:  # the scans are not independent witnesses: the ratio itself may be low
        presence = -2 * np.log(1 - presence / 2)
    if isotope.steps < 0:  # a monoisotope that cannot be seen is a guess
        penalty += (GUESSED if seed.untouched else LOST_BELOW_SEED) * (1 - tally.expected / total)
    if tally.points == 0:
        return Evidence(max(presence + penalty, lost), 0.0, 0.0, 0.0, False)

    ratio, excess = tally.observed / tally.expected, np.log(tally.observed / tally.expected)
    mz_error = tally.mz_moment / tally.mz_weight
    mz_variance = _mz_variance(instrument, seed, isotope, tally.mz_weight)
    mz_fit = _log_density(mz_error, mz_variance)
    trust = 1 - seed.unit**2 / tally.mz_weight / mz_variance
    if mz_error < -isotope.pull / 4 < 0:
        pulled = _log_density(mz_error + isotope.pull / 2, mz_variance + (isotope.pull / 3) ** 2)
        mz_fit = max(mz_fit, pulled + SULPHUR_RICH)
    shape, variance = compare_shapes(ions, instrument, seed, profile, isotope.ratio * ratio)
    level = _log_density(excess, variance + ratio_sigma(isotope.steps) ** 2)
    level -= np.log(chance_of_strength(instrument, tally.strength / tally.points))
    against_trace = mz_fit - np.log(isotope.density) + level + shape
    against_noise = mz_fit + np.log(window) + presence + min(level, 0.0)
    if excess > 0 or total > 2 * tally.expected:
        lost = OVERLAID + penalty if isotope.steps < 0 else OUTSHONE
    score = max(min(against_trace, against_noise) + penalty, lost)
    alone = shape > LEAST_OWN_SHAPE and tally.overlaid < 0.2 * total
    # A peak too high for an average peptide is sulphur's doing only if it is also too light.
    unexplained = 1 - USUAL_EXCESS * np.exp(2.5 * np.sqrt(variance)) / ratio
    shift = unexplained * SULPHUR_SHIFT / isotope.charge
    sulphur = isotope.ratio * ratio < isotope.most and mz_error + shift < 1.5 * np.sqrt(mz_variance)
    alone &= unexplained < 0 or (isotope.pull > 0 and sulphur)
    return Evidence(score, isotope.ratio * ratio, mz_error, trust, alone)


@inner
def _tally(
    ions: IonMap,
    instrument: Instrument,
    seed: Seed,
    profile: Profile,
    isotope: Isotope,
    clutter: float,
) -> _Tally:
    """Sum up the companion, and mark as SHARED the scans in which another ion dominates."""
    slack = OVERLAID_SLACK * isotope.most / isotope.ratio
    counting = instrument.noise.intensity.counting
    surprise = 1 / min(clutter, 0.7) - 1
    lasting = _mz_variance(instrument, seed, isotope, np.inf)
    offset, points, odds = isotope.mz - ions.low_mz, 0, 1.0
    strength = weights = moment = observed = expected = taken = overlaid = presence = 0.0
    for scan in range(seed.first, seed.last + 1):
        floor, predicted = instrument.floors[scan], isotope.ratio * profile.heights[scan]
        steady = isotope.ratio * profile.smooth[scan]
        chance = SURE_DETECTION * steady**2 / (steady**2 + (HALF_SEEN_STRENGTH * floor) ** 2)
        index = profile.companion[scan]
        raw = 0.0 if index == ABSENT else ions.points[index]["intensity"]
        height = 0.0 if index == ABSENT else ions.points[index]["left"]
        if height == 0 and raw < LEAST_ROOM * predicted:
            profile.companion[scan] = ABSENT
            height = min(predicted, max(raw, UNSEEN_LEVEL * floor))
            odds *= 1 - chance
        else:
            due, error = max(predicted, steady, floor), ions.points[index]["mz"] - offset
            too_high = max(height - slack * due, 0.0) ** 2 > 9 * counting * floor * due
            scatter = seed.unit**2 * variance_at(instrument.noise.mass, raw, floor)
            beyond = max(error, -error - isotope.pull, 0.0)
            astray = beyond**2 > 9 * (scatter + lasting) and raw > due / 2
            if height == 0 or too_high or astray:
                profile.companion[scan] = SHARED
                taken += predicted if height == 0 else 0.0
                overlaid += 0.0 if height == 0 else predicted
                continue
            weight = 1 / variance_at(instrument.noise.mass, min(height, 2 * predicted), floor)
            weights += weight
            moment += weight * error
            points += 1
            strength += height / floor
            odds *= 1 + chance * surprise
        observed += height
        expected += predicted
        if not 1e-100 < odds < 1e100:  # multiplying is cheaper than a logarithm in every scan
            presence, odds = presence + np.log(odds), 1.0
    presence += np.log(odds)
    return _Tally(points, strength, weights, moment, observed, expected, taken, overlaid, presence)


@inner
def may_hide_isotope(instrument: Instrument, seed: Seed, profile: Profile) -> bool:
    """Whether the seed is so strong that its next isotope, if unseen, lies under another ion."""
    floor = instrument.floors[seed.apex]
    return seed.untouched and bool(profile.smooth[seed.apex] > LEAST_HIDING_STRENGTH * floor)


@inner
def _weigh_hidden(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, isotope: Isotope
) -> float:
    """The evidence for an isotope that has merged with another ion: a peak with room for it stands
    near its m/z in nearly every scan in which it could not otherwise have been missed."""
    reach = MERGING_TOLERANCES * isotope.tolerance
    extract(ions, isotope.mz, reach, seed.start, seed.end, profile.companion)
    moment = room = expected = raw = 0.0
    for scan in range(seed.start, seed.end + 1):
        predicted = isotope.ratio * profile.smooth[scan]
        if predicted < 2 * HALF_SEEN_STRENGTH * instrument.floors[scan]:
            continue
        expected += predicted
        if profile.companion[scan] != ABSENT:
            point = ions.points[profile.companion[scan]]
            fits = min(predicted, HIDING_SLACK * point["intensity"])
            room, raw = room + fits, raw + point["intensity"]
            moment += fits * abs(point["mz"] + ions.low_mz - isotope.mz)
    if room <= 0.85 * expected or raw > expected / LEAST_HIDDEN_SHARE:
        return -np.inf
    fit = _log_density(moment / room, (reach / 3) ** 2)
    strength = isotope.ratio * profile.smooth[seed.apex] / instrument.floors[seed.apex]
    return float(
        fit - np.log(isotope.density * chance_of_strength(instrument, strength)) - HIDDEN_COST
    )


@inner
def _mz_variance(instrument: Instrument, seed: Seed, isotope: Isotope, weights: float) -> float:
    measured = seed.unit**2 * (1 / weights + instrument.noise.mass.base) + seed.mz_variance
    return measured + (spacing_sigma(isotope.steps) / isotope.charge) ** 2


@inner
def _log_density(error: float, variance: float) -> float:
    """Student's t with 4 degrees of freedom: real errors have long tails."""
    spread = 1 + error**2 / (4 * variance)
    return float(-0.5 * np.log(64 / 9 * variance * spread**5))
