"""The chance that an identification which donates is itself wrong."""

import numpy as np
import polars as pl
from scipy.optimize import brentq, isotonic_regression
from scipy.special import expit, logit

from isotrace.core.arrays import Bools, Floats, Ints

LEAST_ERROR, MOST_ERROR = 1e-4, 0.9
UNKNOWN_ERROR = 0.01  # Ranks identifications that have no q-value; it is never counted.
# Wrong answers repeat too, but far less often than right ones.
LOG_ODDS_SECOND_RUN = -2.3
LOG_ODDS_PER_LOG_RUN = -1.0
LOG_ODDS_PER_LOG_MATCH = -1.0
# The share of wrong identifications without a feature of just their mass depends on the search.
# It is learned, starting from this many made-up ones that fit ill, and that fit.
PRIOR_ILL, PRIOR_FITTING = 1.0, 2.0
MOST_LOG_ODDS_ILL = 3.0
FIT_ROUNDS = 10
LARGEST_SHIFT = 6.0


def local_errors(matches: pl.DataFrame) -> pl.DataFrame:
    """For each identified `cell`, the `error` of its best match and the sum over all, `errors`.

    The targets up to a q-value hold that share of wrong ones, so the slope of this number against
    their count is the chance that one with just that q-value is wrong. Without any q-value, the
    share of decoys stands for every match.
    """
    if not matches["q_value"].count() and matches["decoy"].any():
        decoys = int(matches["decoy"].sum())
        matches = matches.with_columns(q_value=decoys / max(len(matches) - decoys, decoys))
    q_values, counts = np.unique(
        matches.filter(~pl.col("decoy"))["q_value"].drop_nulls().to_numpy(), return_counts=True
    )
    placed = matches.drop_nulls(["cell", "q_value"])
    cell, error = placed["cell"].to_numpy(), np.zeros(len(placed))
    if len(q_values):
        slopes = np.diff(q_values * np.cumsum(counts), prepend=0) / counts
        error = np.interp(
            placed["q_value"], q_values, isotonic_regression(slopes, weights=counts).x
        )
    cells, number = np.unique(cell, return_inverse=True)
    least = np.ones(len(cells))
    np.minimum.at(least, number, error)
    total = np.bincount(number, error.clip(0, 1), len(cells)).astype(np.float64)
    return pl.DataFrame({"cell": cells, "error": least, "errors": total})


def donor_errors(donors: pl.DataFrame) -> Floats:
    """From `error`, `errors`, `support` (the runs that agree), `matches`, `fits` and `decoy`.

    The q-values say how many identifications are wrong. Those lie mostly among the peptides that
    one run alone names, which are also the ones that donate most, so the odds are moved there.
    """
    error = donors["error"].fill_null(UNKNOWN_ERROR).to_numpy().clip(LEAST_ERROR, MOST_ERROR)
    support, matches = donors["support"].to_numpy(), donors["matches"].to_numpy()
    log_odds = (
        logit(error)
        + LOG_ODDS_SECOND_RUN * (support > 1)
        + LOG_ODDS_PER_LOG_RUN * np.log(np.maximum(support - 1, 1))
        + LOG_ODDS_PER_LOG_MATCH * np.log(matches)
    )
    decoy, ill = donors["decoy"].to_numpy(), ~donors["fits"].to_numpy()
    known = ~decoy & donors["errors"].is_not_null().to_numpy()
    wrong = float(donors["errors"].to_numpy()[known].sum())
    # Agreement between runs never makes a peptide more doubtful than its best match is.
    most = np.where(support > 1, logit(error), np.inf)

    def shifted(log_odds: Floats) -> Floats:
        shift = _shift_for(wrong, log_odds[known], most[known], matches[known])
        return np.minimum(log_odds + shift, most)

    log_odds = log_odds + ill * _log_odds_of_ill(shifted(log_odds), ill, decoy)
    return np.asarray(expit(shifted(log_odds)), np.float64)


def _shift_for(wrong: float, log_odds: Floats, most: Floats, matches: Ints) -> float:
    """What must be added to all log odds for this many matches to be wrong, as far as can be."""

    def excess(shift: float) -> float:
        return float((expit(np.minimum(log_odds + shift, most)) * matches).sum() - wrong)

    if excess(LARGEST_SHIFT) < 0:
        return LARGEST_SHIFT
    if excess(-LARGEST_SHIFT) >= 0:
        return -LARGEST_SHIFT if len(matches) else 0.0
    return float(brentq(excess, -LARGEST_SHIFT, LARGEST_SHIFT))


def _log_odds_of_ill(log_odds: Floats, ill: Bools, decoy: Bools) -> float:
    """How much a poor fit speaks for a wrong identification, by expectation-maximisation.

    Where there are decoys, they alone show what wrong identifications are like.
    """
    ill_if_wrong, ill_if_right = (
        PRIOR_ILL / (PRIOR_ILL + PRIOR_FITTING),
        (ill.sum() + 1) / (len(ill) + 2),
    )
    for _ in range(FIT_ROUNDS):
        ratio = np.where(ill, ill_if_wrong / ill_if_right, (1 - ill_if_wrong) / (1 - ill_if_right))
        wrong = decoy * 1.0 if decoy.any() else expit(log_odds + np.log(ratio))
        ill_if_wrong = (wrong[ill].sum() + PRIOR_ILL) / (wrong.sum() + PRIOR_ILL + PRIOR_FITTING)
        ill_if_right = ((1 - wrong)[ill].sum() + 1) / ((1 - wrong).sum() + 2)
    return float(np.clip(logit(ill_if_wrong) - logit(ill_if_right), 0, MOST_LOG_ODDS_ILL))
