"""From scored candidates to one for each cell, with the q-value of that cell."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, log_expit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.transfer.windows import DECOY_WINDOWS, WINDOWS

SMALL_SAMPLE_RATE = 0.05
LEAST_ERROR = 1e-12


class Verdict(NamedTuple):
    candidates: pl.DataFrame
    """With `score`, `transfer_q` (empty for one that lost to another) and `accepted`."""
    limit: float
    """The q-value up to which targets were accepted."""
    lowest: float | None
    """The lowest q-value of any target."""


def judge(candidates: pl.DataFrame, q_value: float, has_decoys: Bools, counted: Floats) -> Verdict:
    """`candidates` have their `peak_score`, and are in order of run and key.

    `has_decoys` says where decoy peptides stand for the wrong donors, and `counted` gives the
    chance of a wrong donor that must be counted where they do not.
    """
    run = candidates["run"].rle_id().to_numpy().astype(np.int64)
    cell = np.unique(run << 32 | candidates["key"].to_numpy(), return_inverse=True)[1]
    window, decoy_donor = candidates["window"].to_numpy(), candidates["decoy"].to_numpy()
    odds = candidates["peak_score"].to_numpy()
    best, rivals = _best_in_window(cell * WINDOWS + window, odds)
    score = _both_right(odds - np.logaddexp(0, rivals), candidates["donor_error"].to_numpy())
    claims = (window == 0) & ~decoy_donor
    ranked = best & _keeps_signal(candidates, run, score, claims & best)
    target = ranked & claims

    # A decoy window that beats its target stands for a wrong peak at its own score. By symmetry,
    # it also stands for a target of chance that beat a decoy, at the score of the target it beat.
    own = np.full(cell.max() + 1, -np.inf)
    own[cell[target]] = score[target]
    wins = ranked & (window > 0) & ~decoy_donor & (score >= own[cell])
    beaten = np.bincount(cell[wins], minlength=len(own))[cell]
    wrong = (wins + target * beaten) / DECOY_WINDOWS + (ranked & (window == 0) & decoy_donor)
    wrong += target * (counted + RIVALS * expit(rivals - odds))
    unseen = _unseen_errors(
        candidates["key"].to_numpy()[target & has_decoys],
        candidates["donors"].to_numpy()[target & has_decoys],
    )

    rows = np.flatnonzero(ranked)
    rows = rows[np.argsort(-score[rows], kind="stable")]
    q_values, bare = np.full((2, len(score)), np.nan)
    q_values[rows] = _lowest_rates(score[rows], target[rows], wrong[rows], unseen)
    bare[rows] = _lowest_rates(score[rows], target[rows], wrong[rows], 0)
    by_run = rows[np.argsort(run[rows], kind="stable")]
    for own_rows in np.split(by_run, np.flatnonzero(np.diff(run[by_run])) + 1):
        alone = _lowest_rates(score[own_rows], target[own_rows], wrong[own_rows], 0)
        q_values[own_rows] = np.maximum(q_values[own_rows], alone)
        bare[own_rows] = np.maximum(bare[own_rows], alone)
    limit = _limit(q_values[target], bare[target], score[target], q_value)
    judged = candidates.with_columns(
        score=score,
        transfer_q=pl.Series(q_values, nan_to_null=True),
        accepted=target & (q_values <= limit),
    )
    return Verdict(judged, limit, float(q_values[target].min()) if target.any() else None)


RIVALS = 1.0


def _best_in_window(window: Ints, log_odds: Floats) -> tuple[Bools, Floats]:
    """Which candidates lead their window, and for each the log odds of the best other one."""
    order = np.lexsort((-log_odds, window))
    leads = np.diff(window[order], prepend=-1) != 0
    leader = np.maximum.accumulate(np.where(leads, np.arange(len(order)), 0))
    ranked = log_odds[order]
    runner_up = np.where(np.append(leads[1:], True), -np.inf, np.roll(ranked, -1))
    best, rivals = np.empty(len(order), np.bool_), np.empty(len(order))
    best[order], rivals[order] = leads, np.where(leads, runner_up, ranked[leader])
    return best, rivals


def _both_right(peak_log_odds: Floats, donor_error: Floats) -> Floats:
    log_right = np.minimum(log_expit(peak_log_odds) + np.log1p(-donor_error), -LEAST_ERROR)
    return np.asarray(log_right - np.log(-np.expm1(log_right)), np.float64)


def _keeps_signal(candidates: pl.DataFrame, run: Ints, score: Floats, claims: Bools) -> Bools:
    """A feature or peak goes to its best claim. Decoys lose it alike, but take it from no one."""
    feature, peak = (candidates[name].fill_null(0).to_numpy() for name in ("feature", "peak"))
    order = np.lexsort((-score, peak, feature, run))
    new = np.append(True, (np.diff(np.stack([run, feature, peak])[:, order]) != 0).any(axis=0))
    before = np.cumsum(claims[order]) - claims[order]
    keeps = np.empty(len(order), np.bool_)
    keeps[order] = before == np.maximum.accumulate(np.where(new, before, 0))
    return keeps


def _unseen_errors(keys: Ints, donors: Ints) -> float:
    """What the next decoy would add: without it, a short list would claim a rate it cannot show.

    A wrong peptide is mostly named by one run, and then donates to all the others at once.
    """
    if not len(keys):
        return 1 / DECOY_WINDOWS
    lone = keys[donors == 1]
    return len(lone) / len(np.unique(lone)) if len(lone) else 1.0


def _lowest_rates(score: Floats, target: Bools, wrong: Floats, unseen: float) -> Floats:
    """For rows in descending score, the lowest estimated error rate of a cut that accepts each."""
    last = np.searchsorted(-score, -score, "right") - 1  # No cut can fall inside a tie.
    rates = (np.cumsum(wrong)[last] + unseen) / np.maximum(np.cumsum(target)[last], 1)
    return np.asarray(np.minimum.accumulate(rates[::-1])[::-1].clip(0, 1), np.float64)


def _limit(q_values: Floats, bare: Floats, score: Floats, wanted: float) -> float:
    """The rate asked for or, if no target reaches it, the lowest that the data can show.

    That is accepted only where it is low, or high merely because the targets are few.
    """
    if not len(q_values) or q_values.min() <= wanted:
        return wanted
    lowest = float(q_values.min())
    first = q_values == lowest
    few = (bare[first] <= max(wanted, SMALL_SAMPLE_RATE)).all() and (score[first] > 0).all()
    return lowest if lowest <= SMALL_SAMPLE_RATE or few else wanted
