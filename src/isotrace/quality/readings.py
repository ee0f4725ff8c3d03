"""Other ways to read the peaks at a feature, and how the stated reading fares against them.

A reading is a charge and a monoisotope. Its score is the evidence of its chain of isotopes. The
mass has no part in the error score, so that it can serve as an independent check.

Each step of a chain is put in classes by how its two peaks elute together, by their ratio and by
their spacing. How often each class is met among isotopes and by chance is counted in the run
itself, for each strength at which the upper peak is expected.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import PEPTIDE_UNIT, neutral_mass
from isotrace.core.arrays import Bools, Floats, Floats32, Ints, concatenate, take
from isotrace.core.grouping import best_rows
from isotrace.detect.lcms.patterns import MASS_STEP, Patterns
from isotrace.quality.mass import MassReference, peptide_density
from isotrace.quality.spectra import (
    ANCHOR,
    COSINE,
    HEIGHT,
    LOG_RATIO,
    MASKED,
    MZ_ERROR,
    RUNGS,
    Spectra,
    measure_ladders,
)

HIGHEST_RIVAL_CHARGE = 8
# How a tool's mistakes are shared out. By the rung of the true monoisotope:
SHIFT_SHARES = np.array([0.02, 0.05, 0.25, 0.0, 0.1, 0.01])
OTHER_CHARGE_SHARE, BOTH_WRONG_SHARE, NO_ENVELOPE_SHARE = 0.08, 0.02, 0.25
SHARED_PEAK_CHANCE = 0.002
# The mass may sway a choice between readings, but not overrule the spectrum.
LEAST_DENSITY = 0.05
# A peak that stands this far (log) above the isotope of a lighter envelope is a molecule of its
# own, such as a deamidated form or a labelled partner. So much evidence goes per unit beyond.
OWN_PEAK_EXCESS, EXCESS_PENALTY = 0.45, 12.0
MISSING_PENALTY, SURELY_SEEN = 2.0, 30.0
CHANCE_SHIFTS, CHANCE_LADDERS = PEPTIDE_UNIT * np.array([-7, 9, -13, 11]), 8000
SURELY_LINKED = 0.9  # a cosine of elution profiles
LATEST_START = 2  # A heavy peptide's first isotopes may be too weak to see.

STRENGTHS = 7  # each 2.5 times the last, from about half the floor
PRIOR_STEPS = 25.0
MOST_EVIDENCE = 5.0  # Related molecules elute together more often than unrelated places show.
# Of the elution classes, 0 is an absent peak, and from this one on a detector might take the pair.
PLAUSIBLE = 3

_RATIO_SCALE, _RATIO_SIDE = 0.15, 6


class Scene(NamedTuple):
    """All that a reading is judged against."""

    spectra: Spectra
    patterns: Patterns
    reference: MassReference
    polarity: int
    mz_range: tuple[float, float]


class Anchors(NamedTuple):
    """Features as found in the spectra."""

    mz: Floats
    charge: Ints
    apex: Ints
    strength: Floats
    seen: Bools
    """Whether a peak lies at the stated m/z. If so, `mz` is that peak's."""
    spacings: Ints


class Verdicts(NamedTuple):
    error_score: Floats
    """The log odds against the stated reading, before the table's share of mistakes is known."""
    monoisotope: Floats
    no_envelope: Floats
    """The shares of those odds that blame the monoisotope, and that say that no reading fits."""
    charge: Ints
    shift: Ints
    """The best rival: its charge (0 for none), and its monoisotope in steps from the stated."""


class _Steps(NamedTuple):
    """The class of each step under four headings."""

    strength: Ints
    elution: Ints
    ratio: Ints
    spacing: Ints


class StepOdds(NamedTuple):
    """By strength and class: the log of how much commoner it is among isotopes than by chance."""

    elution: Floats
    ratio: Floats
    spacing: Floats
    chance_pair: float
    """The log odds that the best of a few chance neighbours would earn."""


class _Readings(NamedTuple):
    """The stated readings come first, in the features' order."""

    feature: Ints
    ladder: Ints
    charge: Ints
    rung: Ints
    mz: Floats
    """Of the monoisotope."""
    mass: Floats


class _Chains(NamedTuple):
    """The steps that count, of all readings."""

    reading: Ints
    rung: Ints
    cell: Ints
    """The lower of the two rungs, and its flat index among those of all ladders."""
    expected: Floats
    log_ratio: Floats
    """In theory."""
    slack: Floats
    """How many times as variable the ratio is as that of the first two isotopes."""


def weigh_readings(scene: Scene, anchors: Anchors, odds: StepOdds) -> Verdicts:
    count = len(anchors.mz)
    ladders, readings = _readings(scene, anchors)
    scores = _scores(ladders, readings, _chains(scene, ladders, readings), odds)
    rivals = take(readings, slice(count, None))
    same_charge = rivals.charge == anchors.charge[rivals.feature]
    other_charge = np.where(rivals.rung == ANCHOR, OTHER_CHARGE_SHARE, BOTH_WRONG_SHARE)
    weights = np.where(same_charge, SHIFT_SHARES[rivals.rung], other_charge)
    weights *= np.exp(scores[count:])
    # A rival whose rungs do not include the stated ones may be a second molecule on the same peak.
    apart = rivals.charge % anchors.charge[rivals.feature] != 0
    alone = weights / (1 + apart * SHARED_PEAK_CHANCE * np.exp(scores[count:]))
    nothing = NO_ENVELOPE_SHARE * np.exp(odds.chance_pair)
    against = nothing + np.bincount(rivals.feature, alone, minlength=count)

    charge, shift = np.zeros(count, np.int64), np.zeros(count, np.int64)
    density = np.maximum(peptide_density(rivals.mass, scene.reference), LEAST_DENSITY)
    best = best_rows(rivals.feature, weights * density)
    charge[rivals.feature[best]] = rivals.charge[best]
    shift[rivals.feature[best]] = rivals.rung[best] - ANCHOR
    shifted = np.bincount(rivals.feature, alone * same_charge, minlength=count)
    error_score = np.log(against) - scores[:count]
    return Verdicts(error_score, shifted / against, nothing / against, charge, shift)


def learn_step_odds(scene: Scene, sample: Anchors) -> StepOdds:
    """From the stated readings, and then again from the best, which sheds a table's mistakes."""
    ladders, readings = _readings(scene, sample)
    chains = _chains(scene, ladders, readings)
    steps = _classes(ladders, chains)[0]
    stated = chains.reading < len(sample.mz)
    upward = stated & (ladders[HEIGHT].take(chains.cell) > 0)
    chance = []
    for shift in CHANCE_SHIFTS[: max(CHANCE_LADDERS // len(sample.mz), 1)]:
        moved = measure_ladders(
            scene.spectra, sample.mz, sample.charge, sample.apex, sample.strength, shift
        )
        mz = readings.mz[chains.reading] + shift
        inside = (scene.mz_range[0] <= mz) & (mz <= scene.mz_range[1])
        chance.append(_classes(moved, take(chains, upward & inside))[0])
    by_chance = concatenate(chance)
    odds = _learn_odds(take(steps, stated), by_chance)

    scores = _scores(ladders, readings, chains, odds)
    best = best_rows(readings.feature, scores)
    believed = np.isin(chains.reading, best[scores[best] > 0])
    return _learn_odds(take(steps, believed), by_chance)


def _readings(scene: Scene, anchors: Anchors) -> tuple[Floats32, _Readings]:
    """The stated readings, and those whose monoisotope is a peak with a chain to the anchor."""
    count = len(anchors.mz)

    def measure(rows: Ints | slice, charge: Ints) -> Floats32:
        own = take(anchors, rows)
        return measure_ladders(scene.spectra, own.mz, charge, own.apex, own.strength, 0.0)

    stated = measure(slice(None), anchors.charge)
    others, other_charge = _rival_charges(anchors, stated)
    ladders = np.concatenate([stated, measure(others, other_charge)], axis=1)
    feature = np.concatenate([np.arange(count), others])
    charge = np.concatenate([anchors.charge, other_charge])
    mz = anchors.mz[feature]

    possible = ladders[COSINE, :, : len(SHIFT_SHARES)] > 0
    for lower in range(ANCHOR - 2, -1, -1):
        possible[:, lower] &= possible[:, lower + 1]
    possible[:count, ANCHOR] = False
    possible[count:, ANCHOR + 1 :] = False
    ladder, rung = np.divmod(np.flatnonzero(possible), len(SHIFT_SHARES))
    ladder = np.concatenate([np.arange(count), ladder])
    rung = np.concatenate([np.full(count, ANCHOR), rung])
    mono = mz[ladder] + (rung - ANCHOR) * FIRST_STEP / charge[ladder]
    mass = neutral_mass(mono, charge[ladder], scene.polarity)
    return ladders, _Readings(feature[ladder], ladder, charge[ladder], rung, mono, mass)


def _rival_charges(anchors: Anchors, stated: Floats32) -> tuple[Ints, Ints]:
    """Each feature's row with each other charge at whose spacing it has a neighbour.

    Every envelope has neighbours at the spacings of its charge's divisors. They are no rivals if
    the isotope between elutes with both its neighbours, and leaves no dip.
    """
    charges = np.arange(1, HIGHEST_RIVAL_CHARGE + 1)
    hints = anchors.spacings & ~(1 << np.minimum(anchors.charge, HIGHEST_RIVAL_CHARGE + 1))
    hinted = np.flatnonzero(hints)
    bits = (hints[hinted, None] & (1 << charges)) > 0
    which, column = np.divmod(np.flatnonzero(bits), len(charges))
    rows, charge = hinted[which], charges[column]
    linked = np.minimum(*stated[COSINE, :, ANCHOR : ANCHOR + 2].T) > SURELY_LINKED
    rise, next_rise = stated[LOG_RATIO, :, ANCHOR : ANCHOR + 2].T
    whole = linked & (rise > next_rise) & (stated[MASKED, :, ANCHOR + 1] == 0)
    kept = ~whole[rows] | (anchors.charge[rows] % charge != 0)
    return rows[kept], charge[kept]


def _steps_that_count(ladders: Floats32, readings: _Readings) -> Bools:
    """A chain runs from its first peak to the first that is missing. Peaks that are missing
    before it count as well, with the height that their successor implies."""
    present, linked, masked = (
        (ladders[part] > 0).take(readings.ladder, axis=0).T.copy()
        for part in (HEIGHT, COSINE, MASKED)
    )
    counts = np.zeros((RUNGS - 1, len(readings.rung)), np.bool_)
    begun, going = np.zeros((2, len(readings.rung)), np.bool_)
    for rung in range(RUNGS - 1):
        waiting = ~begun & (readings.rung <= rung) & (rung <= readings.rung + LATEST_START)
        going |= waiting & present[rung]
        passed = begun & masked[rung]
        counts[rung] = (going & ~passed) | (waiting & present[rung + 1])
        begun |= going
        going &= linked[rung] | passed
    return counts


def _chains(scene: Scene, ladders: Floats32, readings: _Readings) -> _Chains:
    by_rung = [np.flatnonzero(counts) for counts in _steps_that_count(ladders, readings)]
    reading = np.concatenate(by_rung)
    rung = np.repeat(np.arange(RUNGS - 1), [len(rows) for rows in by_rung])
    isotope = rung - readings.rung[reading]
    step, cell = (FIRST_STEP / readings.charge)[reading], readings.ladder[reading] * RUNGS + rung
    lower_mz = readings.mz[reading] + isotope * step
    span = 1 + (ladders[MASKED].take(cell + 1) > 0)
    visible = (scene.mz_range[0] <= lower_mz) & (lower_mz + span * step <= scene.mz_range[1])
    if not visible.all():
        rung, reading, isotope, span, cell = (
            column[visible] for column in (rung, reading, isotope, span, cell)
        )

    logs = np.log(np.maximum(scene.patterns.shares[:, :RUNGS], 1e-30))
    row = np.clip(readings.mass / MASS_STEP, 0, len(logs) - 1).astype(np.int64)
    cells = row[reading] * RUNGS + isotope
    log_ratio = logs.take(cells + span) - logs.take(cells)
    lower, upper = ladders[HEIGHT].take(cell), ladders[HEIGHT].take(cell + 1)
    ratio = np.exp(log_ratio)
    expected = np.where(lower > 0, lower * ratio, upper / ratio)
    return _Chains(reading, rung, cell, expected, log_ratio, 1 + 0.5 * (isotope + span > 1))


def _classes(ladders: Floats32, chains: _Chains) -> tuple[_Steps, Floats]:
    """The classes of the steps, and the log of each ratio found over that expected."""
    cosine, found, error = (ladders[q].take(chains.cell) for q in (COSINE, LOG_RATIO, MZ_ERROR))
    misfit = found - chains.log_ratio
    return _classify(chains.expected, cosine, misfit / chains.slack, error), misfit


def _scores(ladders: Floats32, readings: _Readings, chains: _Chains, odds: StepOdds) -> Floats:
    steps, misfit = _classes(ladders, chains)
    count = len(readings.rung)
    chain = np.bincount(chains.reading, _evidence(steps, odds), count)
    excess = np.bincount(chains.reading, misfit * (chains.rung < ANCHOR), count)
    penalty = EXCESS_PENALTY * np.maximum(excess - OWN_PEAK_EXCESS, 0)
    # A later isotope may go missing in many ways, but not the peak that a tool reported.
    unseen = ladders[HEIGHT].take(chains.cell) == 0
    overdue = np.log(np.clip(chains.expected[unseen], 1, SURELY_SEEN))
    penalty += MISSING_PENALTY * np.bincount(chains.reading[unseen], overdue, count)
    return np.asarray(chain - penalty)


def _classify(expected: Floats, cosine: Floats32, misfit: Floats, mz_error: Floats32) -> _Steps:
    """`expected` is the height over the floor, and `misfit` the log of found over expected."""
    strength = np.log(np.maximum(expected, 1e-3) / 0.25) / np.log(2.5)
    elution = 1 - np.log(np.maximum(1 - cosine, 1e-4)) / np.log(2.0)
    ratio = 1.5 * np.arcsinh(misfit / _RATIO_SCALE) + _RATIO_SIDE + 0.5
    spacing = np.log2(np.maximum(mz_error, 1e-3)) + 4
    return _Steps(
        _within(strength, STRENGTHS),
        _within(elution, 8) * (cosine > 0),
        _within(ratio, 2 * _RATIO_SIDE + 1),
        _within(spacing, 4),
    )


def _evidence(steps: _Steps, odds: StepOdds) -> Floats:
    """From one table, by strength, elution, spacing and ratio."""
    related = np.minimum(odds.elution[:, :, None] + odds.spacing[:, None], MOST_EVIDENCE)
    table = related[..., None] + odds.ratio[:, None, None]
    table[:, 0] = odds.elution[:, 0, None, None]
    _, elutions, spacings, ratios = table.shape
    cells = ((steps.strength * elutions + steps.elution) * spacings + steps.spacing) * ratios
    return np.asarray(table.take(cells + steps.ratio))


def _learn_odds(isotopes: _Steps, chance: _Steps) -> StepOdds:
    """A run with few steps keeps close to what is usual."""
    usual_isotopes, usual_chance = _usual_isotopes(), _usual_chance()
    own = _shares(isotopes, usual_isotopes)
    # Chance is much the same at any strength, so each row leans on all the others.
    pooled = _shares(chance._replace(strength=0 * chance.strength), usual_chance)
    by_chance = _shares(chance, [np.tile(table[0], (STRENGTHS, 1)) for table in pooled])
    elution, ratio, spacing = (np.log(a / b) for a, b in zip(own, by_chance, strict=True))
    return StepOdds(elution, ratio, spacing, -float(np.log(pooled[0][0, PLAUSIBLE:].sum())))


def _within(values: Floats, classes: int) -> Ints:
    return np.clip(values, 0, classes - 1).astype(np.int64)


def _shares(steps: _Steps, usual: list[Floats]) -> list[Floats]:
    tables = []
    for heading, (classes, prior) in enumerate(zip(steps[1:], usual, strict=True)):
        counted = steps.elution >= min(heading, 1)  # an absent peak has no ratio or spacing
        cells = steps.strength[counted] * prior.shape[1] + classes[counted]
        counts = np.bincount(cells, minlength=prior.size).reshape(prior.shape)
        counts = counts + PRIOR_STEPS * prior / prior.sum(axis=1, keepdims=True)
        tables.append(counts / counts.sum(axis=1, keepdims=True))
    return tables


def _usual_isotopes() -> list[Floats]:
    level = np.arange(STRENGTHS)[:, None]
    absent = np.array([0.85, 0.5, 0.15, 0.04, 0.015, 0.01, 0.01])[:, None]
    present = 0.03 + np.exp(-0.5 * ((np.arange(1, 8) - 1.5 - level) / 1.5) ** 2)
    elution = np.hstack([absent, (1 - absent) * present / present.sum(axis=1, keepdims=True)])
    sides = np.arange(-_RATIO_SIDE, _RATIO_SIDE + 1)
    ratio = 0.01 + np.exp(-0.5 * (sides / (2.4 - 0.2 * level)) ** 2)
    return [elution, ratio, (1.0 + 0.3 * level) ** -np.arange(4.0)]


def _usual_chance() -> list[Floats]:
    elution = np.array([0.9, 0.05, 0.02, 0.012, 0.008, 0.005, 0.003, 0.002])
    ratio = 1.0 + abs(np.arange(-_RATIO_SIDE, _RATIO_SIDE + 1))
    return [np.tile(row, (STRENGTHS, 1)) for row in (elution, ratio, np.array([1.0, 1, 2, 4]))]
