"""The q-value of each cell, from the wrong peaks and wrong donors that the decoys show."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.match.transfer.competition import compete
from isotrace.match.transfer.scoring import absence, cell_numbers
from isotrace.match.transfer.windows import DECOY_WINDOWS

SMALL_SAMPLE_RATE = 0.05
DOUBTFUL_ERROR = 0.25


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
    least = own_error * (own_error > DOUBTFUL_ERROR)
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
        return lowest if few and lowest <= DOUBTFUL_ERROR else wanted
    ranked = np.sort(q_values)
    errors = ranked * np.searchsorted(ranked, ranked, "right")
    return float(ranked[(errors < 1) & (ranked <= SMALL_SAMPLE_RATE)].max(initial=lowest))
