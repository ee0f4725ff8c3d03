"""From a candidate's traits to the log odds that it is the ion's peak, and not chance.

The weights are learned from the targets and decoys of all runs. Each ion is scored by weights that
were learned without its peptide.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.names.candidates import DECOY_WINDOWS
from isotrace.match.names.evidence import (
    EXTRACTED_PRIORS,
    FEATURE_PRIORS,
    Priors,
    Scales,
    learn_scales,
    traits_of,
)

FOLDS = 4
FEWEST_TARGETS, FEWEST_DECOYS = 40, 10
MOST_TRAINING_ROWS = 30_000
ROUNDS = 15
PLAUSIBLE = 2.0  # The log odds, by the standard weights, that count towards a run's yield.
PRIOR_YIELD = 3.0  # In candidates, and as the experiment has them.
PRESENCE_ROUNDS = 3
PRIOR_DECOYS = 4
LEAST_MISSING_SHARE = 0.1
RUN_LIMITS = (-6.0, 0.5)


def score_peaks(candidates: pl.DataFrame) -> tuple[Floats, dict[str, Any]]:
    """Each candidate's log odds, and how the weights came about for each kind of candidate."""
    scores, summary, scales = np.zeros(len(candidates)), {}, learn_scales(candidates)
    extracted = candidates["feature"].is_null().to_numpy()
    kinds = ("features", ~extracted, FEATURE_PRIORS), ("extracted", extracted, EXTRACTED_PRIORS)
    for kind, rows, priors in kinds:
        if rows.any():
            scores[rows], summary[kind] = _score_kind(candidates.filter(rows), priors, scales)
    return scores + _presence_bonus(candidates, scores, extracted), summary


def cell_numbers(candidates: pl.DataFrame) -> Ints:
    """Of candidates that are in order of run and key."""
    return candidates.select(pl.struct("run", "key").rle_id()).to_series().cast(pl.Int64).to_numpy()


def absence(cell: Ints, log_odds: Floats, offered: Bools) -> Floats:
    """For each row, the chance that none of its cell's `offered` candidates is the ion's peak."""
    odds = np.bincount(cell, offered * np.exp(log_odds))
    return np.asarray(1 / (1 + odds[cell]), np.float64)


def _presence_bonus(candidates: pl.DataFrame, scores: Floats, extracted: Bools) -> Floats:
    """Decoys meet chance peaks in every cell, but those mislead only where the ion is missing."""
    cell, decoy = cell_numbers(candidates), candidates["window"].to_numpy() > 0
    bonus, kind = np.zeros(len(scores)), extracted.astype(np.int64)
    for _ in range(PRESENCE_ROUNDS):
        missing = np.bincount(kind, decoy * absence(cell, scores + bonus, ~decoy))
        share = (missing + PRIOR_DECOYS) / (np.bincount(kind, decoy) + PRIOR_DECOYS)
        bonus = -np.log(np.maximum(share, LEAST_MISSING_SHARE))[kind]
    return bonus


def _score_kind(
    candidates: pl.DataFrame, priors: Priors, scales: Scales
) -> tuple[Floats, dict[str, Any]]:
    traits, decoy = traits_of(candidates, priors, scales), candidates["window"].to_numpy() > 0
    standard, spread = np.array(list(priors.values())).T
    run = candidates["run"].rank("dense").to_numpy().astype(np.int64)
    plausible = _weigh(traits, standard) >= PLAUSIBLE
    traits[:, list(priors).index("run")] = _run_log_odds(run, decoy, plausible)
    learned = bool((~decoy).sum() >= FEWEST_TARGETS and decoy.sum() >= FEWEST_DECOYS)
    weights = np.tile(standard, (FOLDS, 1))
    # By mass, which keeps a peptide's charge states, runs, decoys and isomers together.
    mass = ((candidates["predicted_mz"] - 1) * candidates["charge"]).to_numpy()
    fold = np.rint(mass / PEPTIDE_UNIT).astype(np.int64) % FOLDS
    if learned:
        cell = cell_numbers(candidates)
        sample = np.flatnonzero(cell % (len(cell) // MOST_TRAINING_ROWS + 1) == 0)
        for held_out in range(FOLDS):
            rows = sample[fold[sample] != held_out]
            weights[held_out] = _learn(traits[rows], cell[rows], decoy[rows], standard, spread)
    mean = dict(zip(priors, weights.mean(axis=0).round(2).tolist(), strict=True))
    return np.einsum("ij,ij->i", traits, weights[fold]), {"learned": learned, "weights": mean}


def _run_log_odds(run: Ints, decoy: Bools, plausible: Bools) -> Floats:
    """How a run's odds of a real peak compare with the experiment's."""
    chance = np.bincount(run, decoy & plausible) / DECOY_WINDOWS
    real = (np.bincount(run, ~decoy & plausible) - chance).clip(0)
    share = (real.sum() + 1) / (real.sum() + chance.sum() + 2)
    odds = (real + PRIOR_YIELD * share) / (chance + PRIOR_YIELD * (1 - share))
    log_odds: Floats = np.log(odds * (1 - share) / share).clip(*RUN_LIMITS)[run]
    return log_odds


def _learn(traits: Floats, cell: Ints, decoy: Bools, standard: Floats, spread: Floats) -> Floats:
    """Logistic regression of real peaks against decoys, held near the standard weights.

    Each target counts as real by the odds that the last round gave it. Those of a cell share one
    chance, or a peptide's stray second peaks would teach that time and mass matter little.
    """
    weights, stiffness = standard.copy(), spread**-2.0
    for _ in range(ROUNDS):
        log_odds = _weigh(traits, weights)
        real, own = expit(log_odds), np.exp(log_odds) * absence(cell, log_odds, ~decoy)
        count = np.where(decoy, 1 / DECOY_WINDOWS, own)
        pull = np.einsum("ij,i->j", traits, count * (~decoy - real))
        curvature = np.einsum("ij,ik->jk", traits * (count * real * (1 - real))[:, None], traits)
        step = np.linalg.solve(
            curvature + np.diag(stiffness), pull - stiffness * (weights - standard)
        )
        weights += step / max(1.0, float(abs(step / spread).max()))
    return weights


def _weigh(traits: Floats, weights: Floats) -> Floats:
    # Not matmul: sums in BLAS depend on its number of threads.
    return np.asarray(np.einsum("ij,j->i", traits, weights), np.float64)
