"""Competition: a window keeps its best candidate, and a feature or peak goes to its best claim."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, log_expit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.transfer.windows import WINDOWS

LEAST_ERROR = 1e-12


class Standing(NamedTuple):
    ranked: Bools
    """Whether the candidate won both its window and its signal."""
    score: Floats
    """The log odds that peak and donor are both right, given the rivals."""
    mistaken: Floats
    """The chance that a rival is the right one."""


def compete(candidates: pl.DataFrame, cell: Ints, run: Ints) -> Standing:
    """Decoys lose to targets, and are doubted for them, alike. But they take from no one."""
    window, odds = candidates["window"].to_numpy(), candidates["peak_score"].to_numpy()
    donor_error = candidates["donor_error"].to_numpy()
    best, rivals = _best_in_window(cell * WINDOWS + window, odds)
    score = _both_right(odds - np.logaddexp(0, rivals), donor_error)
    claims = best & (window == 0) & ~candidates["decoy"].to_numpy()
    keeps, winner, loser = _best_claims(candidates, run, score, claims)
    # No spectrum tells leucine from isoleucine, so either name is as right as the other.
    names = [candidates["peptide"][rows].str.replace_all("I", "L") for rows in (winner, loser)]
    differ = (names[0] != names[1]).fill_null(True).to_numpy() & (cell[winner] != cell[loser])
    winner, loser = winner[differ], loser[differ]
    rivals[winner] = np.logaddexp(rivals[winner], score[loser])
    score = _both_right(odds - np.logaddexp(0, rivals), donor_error)
    return Standing(best & keeps, score, expit(rivals - odds))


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


def _best_claims(
    candidates: pl.DataFrame, run: Ints, score: Floats, claims: Bools
) -> tuple[Bools, Ints, Ints]:
    """Which candidates no claim outscores; and those with a claim below them, beside that claim."""
    feature, peak = (candidates[name].fill_null(0).to_numpy() for name in ("feature", "peak"))
    order = np.lexsort((-score, peak, feature, run))
    new = (np.diff(np.stack([run, feature, peak])[:, order]) != 0).any(axis=0)
    signal, places = np.cumsum(np.append(0, new)), np.arange(len(order))
    top = np.full(signal[-1] + 1, len(order))
    claimed = np.flatnonzero(claims[order])
    np.minimum.at(top, signal[claimed], claimed)
    keeps = np.empty(len(order), np.bool_)
    keeps[order] = places <= top[signal]
    following = np.append(claimed, len(order))[np.searchsorted(claimed, places, "right")]
    contested = keeps[order] & (np.append(signal, -1)[following] == signal)
    return keeps, order[contested], order[following[contested]]
