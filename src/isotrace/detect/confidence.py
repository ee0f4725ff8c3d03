"""From envelope scores to q-values, and the choice of which envelopes to report.

The evidence of the isotopes is weighed together with what makes an envelope likely beforehand:
its charge, its strength, and how rich in peptides that part of the run is. The weights are learned
from the run's own targets and decoys. Each envelope is scored by weights learned without it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats
from isotrace.core.qvalues import decoy_q_values
from isotrace.detect.envelopes import SURE_SCORE
from isotrace.detect.readings import DECISIVE_SCORE

FOLDS = 5
MOST_TRAINING_ROWS = 20_000
NEIGHBOURS = 150  # on each side in time, for the local share of sure envelopes
FALLBACK_RATE = 0.05

# Each trait's weight before any learning, and how far a run may be expected to move it.
TRAITS = {
    "constant": (-4.0, 3.0),
    "evidence": (0.8, 0.15),
    "log_strength": (0.4, 0.4),
    "log_points": (0.3, 0.4),
    "seed_not_monoisotope": (0.0, 0.7),
    "charge_1": (-1.0, 1.0),
    "charge_3": (0.0, 0.7),
    "charge_4_or_more": (0.0, 1.0),
    "log_richness": (0.5, 0.5),
}


class Verdict(NamedTuple):
    scores: Floats
    q_values: Floats
    accepted: Bools
    fallback: bool
    """Whether the rate asked for could not be shown, and clear envelopes were kept anyway."""


def judge_envelopes(envelopes: NDArray[Any], q_value: float) -> Verdict:
    decoy = envelopes["decoy"]
    scores = _rescore(envelopes)
    q_values = decoy_q_values(scores, decoy)
    accepted = ~decoy & (q_values <= q_value)
    if accepted.any():
        return Verdict(scores, q_values, accepted, False)
    # Too few to show that rate: keep the clear ones, and those at the lowest rate that can be shown.
    # The best of n chance scores grows as log n; a clear envelope lies well beyond that.
    clear = envelopes["score"] >= 5 + 1.3 * np.log1p(decoy.sum())
    if (clear & decoy).sum() > max(1, FALLBACK_RATE * clear.sum()):
        clear &= scores > scores[decoy].max()
    lowest = min(q_values.min(initial=1.0), FALLBACK_RATE)
    accepted = ~decoy & (clear | (q_values <= lowest))
    return Verdict(scores, q_values, accepted, bool(accepted.any()))


def _rescore(envelopes: NDArray[Any]) -> Floats:
    """The log odds that each envelope is no chance assembly."""
    traits, decoy = _traits(envelopes), envelopes["decoy"]
    rng = np.random.default_rng(0)
    fold = rng.integers(FOLDS, size=len(envelopes))
    training = np.flatnonzero(envelopes["score"] < DECISIVE_SCORE)
    if len(training) > MOST_TRAINING_ROWS:
        training = np.sort(rng.choice(training, MOST_TRAINING_ROWS, replace=False))
    scores = np.empty(len(envelopes))
    for held_out in range(FOLDS):
        rows = training[fold[training] != held_out]
        weights = _fit_weights(traits[rows], decoy[rows])
        scores[fold == held_out] = np.einsum("ij,j->i", traits[fold == held_out], weights)
    return scores


def _traits(envelopes: NDArray[Any]) -> Floats:
    charge = envelopes["charge"]
    columns = {
        "constant": np.ones(len(envelopes)),
        "evidence": envelopes["score"],
        "log_strength": np.log(envelopes["strength"] / 3),
        "log_points": np.log(envelopes["points"] / 8),
        "seed_not_monoisotope": envelopes["position"] > 0,
        "charge_1": charge == 1,
        "charge_3": charge == 3,
        "charge_4_or_more": charge >= 4,
        "log_richness": np.log(_richness(envelopes) / 0.25),
    }
    return np.column_stack([columns[name] for name in TRAITS]).astype(np.float64)


def _richness(envelopes: NDArray[Any]) -> Floats:
    """The share of sure envelopes among those nearest in time: low in the void and the wash."""
    order = np.argsort(envelopes["start"] + envelopes["end"], kind="stable")
    sure = np.concatenate([[0], np.cumsum(envelopes["score"][order] >= SURE_SCORE)])
    rank = np.arange(len(order))
    low, high = np.maximum(rank - NEIGHBOURS, 0), np.minimum(rank + NEIGHBOURS + 1, len(order))
    richness = np.empty(len(order))
    richness[order] = (sure[high] - sure[low] + 2) / (high - low + 8)
    return richness


def _fit_weights(traits: Floats, decoy: Bools) -> Floats:
    """The most probable weights, by Fisher scoring.

    Chance makes targets and decoys alike, and real envelopes come on top: with log odds `x` that
    an envelope is real, a row is a decoy with probability 1 / (2 + exp(x)).
    """
    prior, spread = np.array(list(TRAITS.values())).T
    weights: Floats = prior.copy()
    for _ in range(12):
        # einsum, not matmul: sums in BLAS depend on its number of threads.
        odds = np.exp(np.clip(np.einsum("ij,j->i", traits, weights), -30, 30))
        chance = 1 / (2 + odds)
        slope = odds / (1 + odds)
        gradient = np.einsum("ij,i->j", traits, (chance - decoy) * slope)
        curvature = chance * (1 - chance) * slope**2
        information = np.einsum("ij,ik->jk", traits * curvature[:, None], traits)
        step = np.linalg.solve(
            information + np.diag(spread**-2.0), gradient - (weights - prior) / spread**2
        )
        weights += step / max(1.0, float(abs(step / spread).max()))
        if abs(step / spread).max() < 0.01:
            break
    return weights
