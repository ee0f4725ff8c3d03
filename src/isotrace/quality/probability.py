"""From error scores to the probability that a feature is misread, with no annotation.

The table's own features, corrupted, are the decoys. Gross mistakes score as the decoys do. So
wherever only they lie, the table is as dense, beside the decoys, as its share of them. A detector
also makes passable mistakes: chance peaks that it took because they resemble an envelope. No decoy
is like those, so their share is read from how many features are only as good as chance could make
them. Six numbers are fitted in all, too few to learn the features by heart.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Floats, concatenate, take
from isotrace.quality.readings import NO_ENVELOPE_SHARE
from isotrace.quality.spectra import Places

DECOYS_PER_FEATURE = 3
# Evidence from several isotopes is not independent, so high scores are drawn in.
SCORE_SCALE = 5.0
# A corruption may undo a mistake, or meet another peptide.
UNDONE_SHARE, LUCKY_SHARE = 0.15, 0.002
# An unrelated peak on one of its isotopes makes a right feature look as wrong as a decoy. Per
# chance of such a peak, this often another reading then fits, and this often none does.
SPOILED_WITH_RIVAL, SPOILED_WITHOUT = 0.02, 0.4
# Weak right features look no better than passable mistakes, so a poor look proves little.
MOST_PASSABLE_RATIO = 10.0
# Before any data: the score is the log odds, one feature in twenty is wrong, whatever its strength.
_USUAL = np.array([0.0, 0.0, -3.0, 0.0])
_PRIOR_SD = np.array([1.0, 0.3, 1.5, 1.0])
_ROUNDS, _NUDGE, _SETTLED = 40, 1e-5, 1e-3
_PASSABLE_LOG_ODDS, _PASSABLE_TRENDS = np.arange(-8, 3, 0.1), np.arange(-3, 1.1, 0.25)
_RANK_BINS, _LOG_RATIO_EDGES = 6, np.arange(-7, 3.1, 0.25)


class Calibration(NamedTuple):
    offset: float
    log_slope: float
    """These two turn the error score into a log likelihood ratio."""
    log_odds: float
    trend: float
    """The prior log odds of a mistake at the median strength, and its change with the rank."""
    passable_log_odds: float = -np.inf
    passable_trend: float = 0.0
    """The same for passable mistakes."""


class Scored(NamedTuple):
    error_score: Floats
    rank: Floats
    """Of the feature's strength, from -1 to 1."""
    spoiled: Floats
    """The chance that a right feature would look so through an unrelated peak."""


def corrupt(places: Places, seed: int = 0) -> Places:
    """Each place three times over: with another charge, another monoisotope, and either of these
    or an unrelated m/z."""
    rng, count = np.random.default_rng(seed), len(places.mz)
    copies = take(places, np.tile(np.arange(count), DECOYS_PER_FEATURE))
    kind = np.concatenate([np.zeros(count), np.ones(count), rng.integers(0, 3, count)])
    charge = copies.charge + rng.choice([-1, 1], len(kind))
    charge = np.where(charge < 1, 2, charge)
    steps = rng.choice([-1, 1, 2], len(kind), p=[0.25, 0.6, 0.15]) * FIRST_STEP / copies.charge
    astray = rng.uniform(-0.5, 0.5, len(kind))
    return copies._replace(
        mz=copies.mz + np.select([kind == 1, kind == 2], [steps, astray]),
        charge=np.where(kind == 0, charge, copies.charge),
    )


def calibrate(features: Scored, decoys: Scored) -> Calibration:
    gross = _fit_gross(features, decoys)
    log_odds, trend = _fit_passable(features, gross)
    return gross._replace(passable_log_odds=round(log_odds, 3), passable_trend=round(trend, 3))


def misread_probability(features: Scored, calibration: Calibration) -> Floats:
    ratio, share = _ratio_and_share(_drawn_in(features), calibration)
    odds = np.exp(calibration.passable_log_odds + calibration.passable_trend * features.rank)
    wrong = share * ratio + odds * _passable_ratio(features.error_score)
    return np.asarray(wrong / (1 - share + wrong))


def spoiled_chance(no_envelope: Floats, chance_pair: float) -> Floats:
    """From a verdict's `no_envelope`, and the run's `StepOdds.chance_pair`."""
    per_peak = SPOILED_WITH_RIVAL + (SPOILED_WITHOUT - SPOILED_WITH_RIVAL) * no_envelope
    return np.asarray(np.exp(-chance_pair) * per_peak)


def _fit_gross(features: Scored, decoys: Scored) -> Calibration:
    """Maximum posterior for telling decoys from features, by Fisher scoring."""
    both = _drawn_in(concatenate([features, decoys]))
    is_decoy = np.arange(len(both.error_score)) >= len(features.error_score)
    base = np.log(len(decoys.error_score) / len(features.error_score))

    def log_odds(values: Floats) -> Floats:
        ratio, share = _ratio_and_share(both, Calibration(*values))
        right = LUCKY_SHARE + UNDONE_SHARE * share
        odds = ((1 - right) * ratio + right) / (1 - share + share * ratio)
        return np.asarray(base + np.log(odds))

    def loss(values: Floats, odds: Floats) -> float:
        misfit = np.log1p(np.exp(np.where(is_decoy, -odds, odds))).sum()
        return float(misfit + 0.5 * (((values - _USUAL) / _PRIOR_SD) ** 2).sum())

    values, odds = _USUAL, log_odds(_USUAL)
    for _ in range(_ROUNDS):
        slopes = np.array([log_odds(values + n) - odds for n in _NUDGE * np.eye(4)]) / _NUDGE
        chance = 1 / (1 + np.exp(-odds))
        gradient = (slopes * (is_decoy - chance)).sum(axis=1) - (values - _USUAL) / _PRIOR_SD**2
        curvature = np.einsum("in,jn->ij", slopes * chance * (1 - chance), slopes)
        move = np.clip(np.linalg.solve(curvature + np.diag(_PRIOR_SD**-2), gradient), -1, 1)
        before = loss(values, odds)
        while abs(move).max() > _SETTLED:
            odds = log_odds(values + move)
            if loss(values + move, odds) <= before:
                break
            move /= 2
        else:
            break
        values = values + move
    return Calibration(*values.round(3).tolist())


def _fit_passable(features: Scored, gross: Calibration) -> tuple[float, float]:
    """The posterior means of their log odds and its trend, in a mixture with all other features."""
    ratio, share = _ratio_and_share(_drawn_in(features), gross)
    log_ratio = np.log(_passable_ratio(features.error_score) / (1 - share + share * ratio))
    edges = np.linspace(-1, 1, _RANK_BINS + 1), _LOG_RATIO_EDGES
    counts = np.histogram2d(features.rank, log_ratio.clip(*edges[1][[0, -1]]), edges)[0]
    ranks, log_ratios = ((side[1:] + side[:-1]) / 2 for side in edges)
    log_odds, trend = (grid.ravel() for grid in np.meshgrid(_PASSABLE_LOG_ODDS, _PASSABLE_TRENDS))
    odds = np.exp(log_odds[:, None] + trend[:, None] * ranks)[..., None]
    fit = (counts * np.log((1 + odds * np.exp(log_ratios)) / (1 + odds))).sum(axis=(1, 2))
    fit -= 0.5 * ((log_odds - _USUAL[2]) / _PRIOR_SD[2]) ** 2 + 0.5 * (trend / _PRIOR_SD[3]) ** 2
    posterior = np.exp(fit - fit.max())
    posterior /= posterior.sum()
    return float((posterior * log_odds).sum()), float((posterior * trend).sum())


def _drawn_in(rows: Scored) -> Scored:
    return rows._replace(error_score=SCORE_SCALE * np.arcsinh(rows.error_score / SCORE_SCALE))


def _passable_ratio(error_score: Floats) -> Floats:
    """Less the weight that the score gives to chance, it is the log likelihood ratio of chance."""
    return 1 / (
        NO_ENVELOPE_SHARE * np.exp(np.clip(-error_score, -50, 50)) + 1 / MOST_PASSABLE_RATIO
    )


def _ratio_and_share(rows: Scored, calibration: Calibration) -> tuple[Floats, Floats]:
    log_ratio = calibration.offset + np.exp(calibration.log_slope) * rows.error_score
    prior = calibration.log_odds + calibration.trend * rows.rank
    return 1 / (np.exp(np.clip(-log_ratio, -50, 50)) + rows.spoiled), 1 / (1 + np.exp(-prior))
