"""From envelope scores to q-values, and the choice of which envelopes to report.

The evidence of the isotopes is weighed together with what makes an envelope likely beforehand:
its charge, its strength, its other charge states, and how rich in peptides that part of the run is.
The weights are learned from the run's own targets and decoys, and each envelope is scored by
weights learned without it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Bools, Floats
from isotrace.core.fdr import decoy_q_values
from isotrace.core.kernels import kernel
from isotrace.detect.lcms.ion_map import BLOCK_SCANS, bisect
from isotrace.detect.lcms.readings import CLEAR_SCORE, DECISIVE_SCORE, SURE_SCORE

FOLDS = 5
MOST_TRAINING_ROWS = 20_000
NEIGHBOURS = 150  # on each side in time, for the local share of sure envelopes
FALLBACK_RATE = 0.05

# Each trait's weight before any learning, and how far a run may be expected to move it.
TRAITS = {
    "constant": (-2.0, 3.0),
    "evidence": (0.6, 0.15),
    "log_strength": (0.7, 0.4),
    "log_points": (0.3, 0.4),
    "log_excess_breadth": (-0.7, 0.5),
    "seed_not_monoisotope": (0.0, 0.7),
    "charge_1": (-1.0, 1.0),
    "charge_3": (0.3, 0.7),
    "charge_4_or_more": (0.0, 1.0),
    "other_charge": (3.0, 0.7),
    "log_richness": (0.5, 0.5),
}

SLOT_SCANS = 4 * BLOCK_SCANS  # other charge states are looked up by slot of time, then by mass
SLOT_MASS = 1e6  # keys of different time slots never meet


class Verdict(NamedTuple):
    scores: Floats
    q_values: Floats
    accepted: Bools
    fallback: bool
    """Whether the rate asked for could not be shown, and clear envelopes were kept anyway."""


def judge_envelopes(
    envelopes: NDArray[Any], other_charge: Bools, searches: int, q_value: float
) -> Verdict:
    """`searches` is the number of decoy searches that the decoys come from."""
    decoy = envelopes["decoy"]
    scores = _rescore(envelopes, other_charge, searches)
    q_values = decoy_q_values(scores, decoy, searches)
    accepted = ~decoy & (q_values <= q_value)
    if accepted.any():
        return Verdict(scores, q_values, accepted, False)
    # Too few to show that rate. Keep those at the lowest rate that can be shown, and the clear
    # ones. The best of n chance scores grows as log n; a clear envelope lies well beyond that.
    clear = np.maximum(envelopes["score"], scores) >= 5 + 1.3 * np.log1p(decoy.sum() / searches)
    if (clear & decoy).sum() / searches > max(1, FALLBACK_RATE * (clear & ~decoy).sum()):
        clear &= scores > scores[decoy].max()
    lowest = min(q_values.min(initial=1.0), FALLBACK_RATE)
    accepted = ~decoy & (clear | (q_values <= lowest))
    return Verdict(scores, q_values, accepted, bool(accepted.any()))


def has_other_charge(envelopes: NDArray[Any], polarity: int, tolerance_ppm: float) -> Bools:
    """For each envelope, target or decoy: does a clear target of its mass co-elute with it?"""
    masses = neutral_mass(envelopes["mz"], envelopes["charge"].astype(np.int64), polarity)
    keys = envelopes["apex"] // SLOT_SCANS * SLOT_MASS + masses
    order = np.argsort(keys)
    witnesses = order[((envelopes["score"] >= CLEAR_SCORE) & ~envelopes["decoy"])[order]]
    found = np.empty(len(envelopes), np.bool_)
    found[order] = _seek(
        envelopes.take(order),
        masses[order],
        envelopes.take(witnesses),
        keys[witnesses],
        tolerance_ppm * 1e-6,
    )
    return found


@kernel
def _seek(
    envelopes: NDArray[Any], masses: Floats, witnesses: NDArray[Any], keys: Floats, tolerance: float
) -> Bools:
    found = np.zeros(len(envelopes), np.bool_)
    for index in range(len(envelopes)):
        envelope, reach = envelopes[index], tolerance * masses[index]
        for slot in range(envelope["start"] // SLOT_SCANS, envelope["end"] // SLOT_SCANS + 1):
            key = slot * SLOT_MASS + masses[index]
            other = bisect(keys, 0, len(keys), key - reach)
            while other < len(keys) and keys[other] <= key + reach:
                witness = witnesses[other]
                found[index] |= (
                    witness["charge"] != envelope["charge"]
                    and envelope["start"] <= witness["apex"] <= envelope["end"]
                    and witness["start"] <= envelope["apex"] <= witness["end"]
                )
                other += 1
    return found


def _rescore(envelopes: NDArray[Any], other_charge: Bools, searches: int) -> Floats:
    """The log odds that each envelope is no chance assembly."""
    traits, decoy = _traits(envelopes, other_charge), envelopes["decoy"]
    # By m/z, so that the target and the decoys of one seed mostly share a fold.
    fold = (envelopes["mz"] / 3).astype(np.int64) % FOLDS
    training = np.flatnonzero(envelopes["score"] < DECISIVE_SCORE)
    training = training[:: 1 + len(training) // MOST_TRAINING_ROWS]
    table = np.column_stack([trait[training] for trait in traits]).astype(np.float64)
    weights = np.array(
        [
            _fit_weights(table[rows], decoy[training][rows], searches)
            for rows in (fold[training] != held_out for held_out in range(FOLDS))
        ]
    )
    scores = np.zeros(len(envelopes))
    for trait, by_fold in zip(traits, weights.T, strict=True):
        scores += trait * by_fold[fold]
    return scores


def _traits(envelopes: NDArray[Any], other_charge: Bools) -> list[NDArray[Any]]:
    charge = envelopes["charge"]
    columns = {
        "constant": np.ones(len(envelopes), np.bool_),
        "evidence": envelopes["score"],
        "log_strength": np.log(envelopes["strength"] / 3),
        "log_points": np.log(envelopes["points"] / 8),
        "log_excess_breadth": np.log(np.maximum(envelopes["breadth"] / 2, 1)),
        "seed_not_monoisotope": envelopes["position"] > 0,
        "charge_1": charge == 1,
        "charge_3": charge == 3,
        "charge_4_or_more": charge >= 4,
        "other_charge": other_charge,
        "log_richness": np.log(_richness(envelopes) / 0.25),
    }
    return [columns[name] for name in TRAITS]


def _richness(envelopes: NDArray[Any]) -> Floats:
    """The share of sure targets among those nearest in time: low in the void and the wash."""
    apex, target = envelopes["apex"], ~envelopes["decoy"]
    scans = int(apex.max(initial=0)) + 1
    targets, sure = (
        np.cumsum(np.bincount(apex[rows] + 1, minlength=scans + 1))
        for rows in (target, target & (envelopes["score"] >= SURE_SCORE))
    )
    low = np.searchsorted(targets, targets[:-1] - NEIGHBOURS)
    high = np.minimum(np.searchsorted(targets, targets[1:] + NEIGHBOURS), scans)
    richness: Floats = ((sure[high] - sure[low] + 2) / (targets[high] - targets[low] + 8))[apex]
    return richness


def _fit_weights(traits: Floats, decoy: Bools, searches: int) -> Floats:
    """The most probable weights, by Fisher scoring.

    Chance makes targets and decoys alike, and real envelopes come on top: with log odds `x` that
    an envelope is real, a row is a decoy with probability searches / (searches + 1 + exp(x)).
    """
    prior, spread = np.array(list(TRAITS.values())).T
    weights: Floats = prior.copy()
    for _ in range(12):
        # einsum, not matmul: sums in BLAS depend on its number of threads.
        odds = np.exp(np.clip(np.einsum("ij,j->i", traits, weights), -30, 30))
        chance = searches / (searches + 1 + odds)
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
