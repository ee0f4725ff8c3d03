"""The q-value of each cell, from the wrong peaks and wrong donors that the decoys show."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit, log_expit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.names.candidates import DECOY_WINDOWS, WINDOWS
from isotrace.match.names.scoring import absence, cell_numbers

# Competition: a window keeps its best candidate, and a feature or peak goes to its best claim.


LEAST_ERROR = 1e-12


class Standing(NamedTuple):
    ranked: Bools
    """Whether the candidate won both its window and its signal."""
    score: Floats
    """The log odds that peak and donor are both right, given the rivals."""
    mistaken: Floats
    """The chance that a rival is the right one."""


def compete(candidates: pl.DataFrame, cell: Ints, run: Ints) -> Standing:
    """Decoys lose to targets, and are marked down for them, alike. But they take from no one."""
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


SMALL_SAMPLE_RATE = 0.05
MOST_OWN_ERROR = 0.25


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
        """For each, the lowest error rate of a cut that accepts it.

        `errors` has a row of running sums for each estimate, and the largest counts.
        """
        last = np.searchsorted(-self.score, -self.score, "right") - 1  # No cut falls inside a tie.
        rates = errors.max(axis=0)[last] / np.maximum(np.cumsum(self.target)[last], 1)
        return np.asarray(np.minimum.accumulate(rates[::-1])[::-1].clip(0, 1), np.float64)


def judge(candidates: pl.DataFrame, q_value: float, has_decoys: Bools, rated: Bools) -> Verdict:
    """`candidates` have their `peak_score`, and are in order of run and key.

    `has_decoys` and `rated` say whether the donor's run has decoy peptides, and q-values.
    """
    run, cell = candidates["run"].rle_id().to_numpy().astype(np.int64), cell_numbers(candidates)
    in_time, decoy_donor = candidates["window"].to_numpy() == 0, candidates["decoy"].to_numpy()
    ranked, score, mistaken = compete(candidates, cell, run)
    target = ranked & in_time & ~decoy_donor

    # A peak is wrong if the ion's own is missing, which the decoy windows count; or if a rival
    # is the right one, which the scores of the two tell.
    missing = absence(cell, candidates["peak_score"].to_numpy(), target)
    peaks = (ranked & ~in_time & ~decoy_donor) * missing / DECOY_WINDOWS + target * mistaken
    by_q_values = target * rated * candidates["donor_error"].to_numpy()
    by_decoys = (ranked & in_time & decoy_donor) + by_q_values * ~has_decoys

    rows = np.flatnonzero(ranked)
    rows = rows[np.argsort(-score[rows], kind="stable")]
    # q-values that were made from these very decoys are lowest where decoys happen to be few. So
    # the decoys alone would count too few wrong donors, and the larger estimate is taken.
    wrong = (peaks + np.stack([by_decoys, by_q_values]))[:, rows]
    pooled, errors = _Ranking(score[rows], target[rows]), np.cumsum(wrong, axis=1)
    unseen = np.array([[_unseen_errors(candidates.filter(target & has_decoys))], [0]])
    # Among many sure transfers, the errors that a rate allows would be spent on mere guesses.
    own_error = expit(-score[rows])
    least = own_error * (own_error > MOST_OWN_ERROR)
    least = np.maximum(least, _rates_by_run(run[rows], pooled, wrong))
    q_values, bare = np.full((2, len(score)), np.nan)
    q_values[rows] = np.maximum(pooled.lowest_rates(errors + unseen), least)
    bare[rows] = np.maximum(pooled.lowest_rates(errors), least)
    limit = _limit(q_values[target], bare[target], q_value)
    judged = candidates.with_columns(
        score=score,
        peak_errors=peaks,
        transfer_q=pl.Series(q_values, nan_to_null=True),
        accepted=target & (q_values <= limit),
    )
    return Verdict(judged, limit, float(q_values[target].min()) if target.any() else None)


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
        errors = np.cumsum(wrong[:, rows], axis=1) - np.sqrt(np.cumsum(wrong[:, rows] ** 2, axis=1))
        rates[rows] = _Ranking(pooled.score[rows], pooled.target[rows]).lowest_rates(errors)
    return rates


def _limit(q_values: Floats, bare: Floats, wanted: float) -> float:
    """The rate asked for or, if no target reaches it, the lowest that the data can show.

    That is accepted only where it is low, or moderate and mainly because the targets are few:
    `bare` are the q-values without the allowance for that. In a short list the lowest rate falls
    at a chance place, so the list goes on for as long as it should hold less than one error.
    """
    if not len(q_values) or q_values.min() <= wanted:
        return wanted
    lowest = float(q_values.min())
    few = bare[q_values == lowest].max() <= lowest / 2
    if lowest > SMALL_SAMPLE_RATE:
        return lowest if few and lowest <= MOST_OWN_ERROR else wanted
    ranked = np.sort(q_values)
    errors = ranked * np.searchsorted(ranked, ranked, "right")
    return float(ranked[(errors < 1) & (ranked <= SMALL_SAMPLE_RATE)].max(initial=lowest))
