"""From doubt to probability, with no annotation: the table's own features, corrupted, are decoys.

Wrong features are taken to be doubted as the decoys are. So wherever only wrong features lie, the
table is as dense, beside the decoys, as its share of mistakes. Four numbers are fitted to that
comparison, too few to learn the features by heart.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.core.arrays import Floats, Ints
from isotrace.quality.spectra import Places

DECOYS_PER_FEATURE = 3
# Evidence from several isotopes is not independent, so great doubts are drawn in.
DOUBT_SCALE = 5.0
# A corruption may undo a mistake, or meet another peptide.
UNDONE_SHARE, LUCKY_SHARE = 0.15, 0.002
# Before any data: the doubt is the log odds, one feature in twenty is wrong, whatever its strength.
_USUAL = np.array([0.0, 0.0, -3.0, 0.0])
_PRIOR_SD = np.array([1.0, 0.3, 1.5, 1.0])
_ROUNDS, _NUDGE, _SETTLED = 40, 1e-5, 1e-3


class Calibration(NamedTuple):
    offset: float
    log_slope: float
    """These two turn doubt into a log likelihood ratio."""
    log_odds: float
    trend: float
    """The prior log odds of a mistake at the median strength, and its change with the rank."""


class Doubts(NamedTuple):
    doubt: Floats
    rank: Floats
    """Of the feature's strength, from -1 to 1."""


def corrupt(places: Places, seed: int = 0) -> Places:
    """Each place three times over: with another charge, another monoisotope, and either of these
    or an unrelated m/z."""
    rng, count = np.random.default_rng(seed), len(places.mz)
    copies = places.take(np.tile(np.arange(count), DECOYS_PER_FEATURE))
    kind = np.concatenate([np.zeros(count), np.ones(count), rng.integers(0, 3, count)])
    charge = copies.charge + rng.choice([-1, 1], len(kind))
    charge = np.where(charge < 1, 2, charge)
    steps = rng.choice([-1, 1, 2], len(kind), p=[0.25, 0.6, 0.15]) * FIRST_STEP / copies.charge
    astray = rng.uniform(-0.5, 0.5, len(kind))
    return copies._replace(
        mz=copies.mz + np.select([kind == 1, kind == 2], [steps, astray]),
        charge=np.where(kind == 0, charge, copies.charge),
    )


def calibrate(features: Doubts, decoys: Doubts) -> Calibration:
    """Maximum posterior for telling decoys from features, by Fisher scoring."""
    both = Doubts._make(map(np.concatenate, zip(features, decoys, strict=True)))
    both = both._replace(doubt=_drawn_in(both.doubt))
    is_decoy = np.arange(len(both.doubt)) >= len(features.doubt)
    base = np.log(len(decoys.doubt) / len(features.doubt))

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


def misread_probability(features: Doubts, calibration: Calibration) -> Floats:
    ratio, share = _ratio_and_share(features._replace(doubt=_drawn_in(features.doubt)), calibration)
    return share * ratio / (1 - share + share * ratio)


def evenly(count: int, most: int) -> Ints:
    """The rows of a sample that spans the whole."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def _drawn_in(doubt: Floats) -> Floats:
    return DOUBT_SCALE * np.arcsinh(doubt / DOUBT_SCALE)


def _ratio_and_share(rows: Doubts, calibration: Calibration) -> tuple[Floats, Floats]:
    log_ratio = calibration.offset + np.exp(calibration.log_slope) * rows.doubt
    prior = calibration.log_odds + calibration.trend * rows.rank
    return np.exp(np.clip(log_ratio, -50, 50)), 1 / (1 + np.exp(-prior))
