"""From scored candidates to one for each cell, with the q-value of that cell."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, log_expit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.transfer.scoring import absence, cell_numbers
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


class _Ranking(NamedTuple):
    """Candidates in descending score."""

    score: Floats
    target: Bools

    def lowest_rates(self, errors: Floats) -> Floats:
        """For each, the lowest error rate of a cut that accepts it. `errors` are running sums."""
        last = np.searchsorted(-self.score, -self.score, "right") - 1  # No cut falls inside a tie.
        rates = errors[last] / np.maximum(np.cumsum(self.target)[last], 1)
        return np.asarray(np.minimum.accumulate(rates[::-1])[::-1].clip(0, 1), np.float64)


def judge(candidates: pl.DataFrame, q_value: float, has_decoys: Bools, counted: Floats) -> Verdict:
    """`candidates` have their `peak_score`, and are in order of run and key.

    `has_decoys` says where decoy peptides stand for the wrong donors, and `counted` gives the
    chance of a wrong donor that must be counted where they do not.
    """
    run = candidates["run"].rle_id().to_numpy().astype(np.int64)
    cell = cell_numbers(candidates)
    window, decoy_donor = candidates["window"].to_numpy(), candidates["decoy"].to_numpy()
    odds = candidates["peak_score"].to_numpy()
    best, rivals = _best_in_window(cell * WINDOWS + window, odds)
    score = _both_right(odds - np.logaddexp(0, rivals), candidates["donor_error"].to_numpy())
    claims = (window == 0) & ~decoy_donor
    ranked = best & _keeps_signal(candidates, run, score, claims & best)
    target = ranked & claims

    # A peak is wrong if the ion's own is missing, which the decoy windows count; or if a rival in
    # the same window is the right one, which the scores of the two tell.
    wrong = (ranked & (window > 0) & ~decoy_donor) * absence(cell, odds, target) / DECOY_WINDOWS
    wrong += target * (expit(rivals - odds) + counted) + (ranked & (window == 0) & decoy_donor)
    q_values, bare = np.full((2, len(score)), np.nan)
    rows = np.flatnonzero(ranked)
    rows = rows[np.argsort(-score[rows], kind="stable")]
    pooled, errors = _Ranking(score[rows], target[rows]), np.cumsum(wrong[rows])
    alone = _rates_by_run(run[rows], pooled, wrong[rows])
    unseen = _unseen_errors(candidates.filter(target & has_decoys))
    q_values[rows] = np.maximum(pooled.lowest_rates(errors + unseen), alone)
    bare[rows] = np.maximum(pooled.lowest_rates(errors), alone)
    # Among many sure transfers, the errors that a rate allows would be spent on mere noise.
    q_values = np.maximum(q_values, (score < 0) * expit(-score))
    limit = _limit(q_values[target], bare[target], score[target], q_value)
    judged = candidates.with_columns(
        score=score,
        errors=wrong,
        transfer_q=pl.Series(q_values, nan_to_null=True),
        accepted=target & (q_values <= limit),
    )
    return Verdict(judged, limit, float(q_values[target].min()) if target.any() else None)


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


def _unseen_errors(targets: pl.DataFrame) -> float:
    """What the next decoy would add: without it, a short list would claim a rate it cannot show.

    `targets` are those that decoy peptides stand for. A wrong peptide is mostly named by one run,
    and then donates to all the others at once.
    """
    if targets.is_empty():
        return 1 / DECOY_WINDOWS
    lone = targets.filter(pl.col("donors") == 1)["key"]
    return len(lone) / lone.n_unique() if len(lone) else 1.0


def _rates_by_run(run: Ints, pooled: _Ranking, wrong: Floats) -> Floats:
    """The rate that each run shows by itself, so that a poor one cannot hide behind the others.

    One standard error is forgiven, or a single decoy would cost a small run all its transfers.
    """
    rates, order = np.zeros(len(run)), np.argsort(run, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(run[order])) + 1):
        errors = np.cumsum(wrong[rows]) - np.sqrt(np.cumsum(wrong[rows] ** 2))
        rates[rows] = _Ranking(pooled.score[rows], pooled.target[rows]).lowest_rates(errors)
    return rates


def _limit(q_values: Floats, bare: Floats, score: Floats, wanted: float) -> float:
    """The rate asked for or, if no target reaches it, the lowest that the data can show.

    That is accepted only where it is low, or high merely because the targets are few.
    """
    if not len(q_values) or q_values.min() <= wanted:
        return wanted
    lowest = float(q_values.min())
    first = q_values == lowest
    few = (bare[first] <= max(wanted, SMALL_SAMPLE_RATE)).all() and (score[first] >= 0).all()
    return lowest if lowest <= SMALL_SAMPLE_RATE or few else wanted
