"""What one step of a ladder says: is the upper peak the next isotope of the lower, or chance?

The step is put in classes by how the peaks elute together, by their ratio and by their spacing.
How often each class is met among isotopes and by chance is counted in the run itself, for each
strength at which the upper peak is expected.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints

STRENGTHS = 7  # each 2.5 times the last, from about half the floor
PRIOR_STEPS = 25.0
MOST_EVIDENCE = 5.0  # Related molecules elute together more often than unrelated places show.
# Of the elution classes, 0 is an absent peak, and from this one on a detector might take the pair.
PLAUSIBLE = 3

_RATIO_SCALE, _RATIO_SIDE = 0.15, 6


class Steps(NamedTuple):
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


def classify(expected: Floats, cosine: Floats32, misfit: Floats, mz_error: Floats32) -> Steps:
    """`expected` is the height over the floor, and `misfit` the log of found over expected."""
    strength = np.log(np.maximum(expected, 1e-3) / 0.25) / np.log(2.5)
    elution = 1 - np.log(np.maximum(1 - cosine, 1e-4)) / np.log(2.0)
    ratio = 1.5 * np.arcsinh(misfit / _RATIO_SCALE) + _RATIO_SIDE + 0.5
    spacing = np.log2(np.maximum(mz_error, 1e-3)) + 4
    return Steps(
        _within(strength, STRENGTHS),
        _within(elution, 8) * (cosine > 0),
        _within(ratio, 2 * _RATIO_SIDE + 1),
        _within(spacing, 4),
    )


def evidence(steps: Steps, odds: StepOdds) -> Floats:
    """From one table, by strength, elution, spacing and ratio."""
    related = np.minimum(odds.elution[:, :, None] + odds.spacing[:, None], MOST_EVIDENCE)
    table = related[..., None] + odds.ratio[:, None, None]
    table[:, 0] = odds.elution[:, 0, None, None]
    _, elutions, spacings, ratios = table.shape
    cells = ((steps.strength * elutions + steps.elution) * spacings + steps.spacing) * ratios
    return np.asarray(table.take(cells + steps.ratio))


def learn_odds(isotopes: Steps, chance: Steps) -> StepOdds:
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


def _shares(steps: Steps, usual: list[Floats]) -> list[Floats]:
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
