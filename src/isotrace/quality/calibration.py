"""The probability that a feature is wrong. Its table's features, corrupted, are the decoys."""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Floats, Ints
from isotrace.quality.mass import STRAY_PEPTIDES, MassReference, peptide_density
from isotrace.quality.readings import NO_ENVELOPE_SHARE
from isotrace.quality.spectra import Places

# From doubt to probability, with no annotation: the table's own features, corrupted, are decoys.
#
# Gross mistakes are doubted as the decoys are. So wherever only they lie, the table is as dense,
# beside the decoys, as its share of them. A detector also makes passable mistakes: chance peaks
# that
# it took because they resemble an envelope. No decoy is like those, so their share is read from how
# many features are only as good as chance could make them. Six numbers are fitted in all, too few
# to
# learn the features by heart.


DECOYS_PER_FEATURE = 3
# Evidence from several isotopes is not independent, so great doubts are drawn in.
DOUBT_SCALE = 5.0
# A corruption may undo a mistake, or meet another peptide.
UNDONE_SHARE, LUCKY_SHARE = 0.15, 0.002
# An unrelated peak on one of its isotopes makes a right feature look as wrong as a decoy. Per
# chance of such a peak, this often another reading then fits, and this often none does.
SPOILED_WITH_RIVAL, SPOILED_WITHOUT = 0.02, 0.4
# Weak right features look no better than passable mistakes, so a poor look proves little.
MOST_PASSABLE_RATIO = 10.0
# Before any data: the doubt is the log odds, one feature in twenty is wrong, whatever its strength.
_USUAL = np.array([0.0, 0.0, -3.0, 0.0])
_PRIOR_SD = np.array([1.0, 0.3, 1.5, 1.0])
_ROUNDS, _NUDGE, _SETTLED = 40, 1e-5, 1e-3
_PASSABLE_LOG_ODDS, _PASSABLE_TRENDS = np.arange(-8, 3, 0.1), np.arange(-3, 1.1, 0.25)
_RANK_BINS, _LOG_RATIO_EDGES = 6, np.arange(-7, 3.1, 0.25)


class Calibration(NamedTuple):
    offset: float
    log_slope: float
    """These two turn doubt into a log likelihood ratio."""
    log_odds: float
    trend: float
    """The prior log odds of a mistake at the median strength, and its change with the rank."""
    passable_log_odds: float = -np.inf
    passable_trend: float = 0.0
    """The same for passable mistakes."""


class Doubts(NamedTuple):
    doubt: Floats
    rank: Floats
    """Of the feature's strength, from -1 to 1."""
    spoiled: Floats
    """The chance that a right feature would look so through an unrelated peak."""

    def take(self, rows: Ints | slice) -> "Doubts":
        return Doubts._make(column[rows] for column in self)


def spoiled_chance(no_envelope: Floats, chance_pair: float) -> Floats:
    """From a verdict's `no_envelope`, and the run's `StepOdds.chance_pair`."""
    per_peak = SPOILED_WITH_RIVAL + (SPOILED_WITHOUT - SPOILED_WITH_RIVAL) * no_envelope
    return np.asarray(np.exp(-chance_pair) * per_peak)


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
    gross = _fit_gross(features, decoys)
    log_odds, trend = _fit_passable(features, gross)
    return gross._replace(passable_log_odds=round(log_odds, 3), passable_trend=round(trend, 3))


def _fit_gross(features: Doubts, decoys: Doubts) -> Calibration:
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


def _fit_passable(features: Doubts, gross: Calibration) -> tuple[float, float]:
    """The posterior means of their log odds and its trend, in a mixture with all other features."""
    ratio, share = _ratio_and_share(features._replace(doubt=_drawn_in(features.doubt)), gross)
    log_ratio = np.log(_passable_ratio(features.doubt) / (1 - share + share * ratio))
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


def misread_probability(features: Doubts, calibration: Calibration) -> Floats:
    ratio, share = _ratio_and_share(features._replace(doubt=_drawn_in(features.doubt)), calibration)
    odds = np.exp(calibration.passable_log_odds + calibration.passable_trend * features.rank)
    wrong = share * ratio + odds * _passable_ratio(features.doubt)
    return np.asarray(wrong / (1 - share + wrong))


def evenly(count: int, most: int) -> Ints:
    """The rows of a sample that spans the whole."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _drawn_in(doubt: Floats) -> Floats:
    return DOUBT_SCALE * np.arcsinh(doubt / DOUBT_SCALE)


def _passable_ratio(doubt: Floats) -> Floats:
    """Less the weight that the doubt gives to chance, it is the log likelihood ratio of chance."""
    return 1 / (NO_ENVELOPE_SHARE * np.exp(np.clip(-doubt, -50, 50)) + 1 / MOST_PASSABLE_RATIO)


def _ratio_and_share(rows: Doubts, calibration: Calibration) -> tuple[Floats, Floats]:
    log_ratio = calibration.offset + np.exp(calibration.log_slope) * rows.doubt
    prior = calibration.log_odds + calibration.trend * rows.rank
    return 1 / (np.exp(np.clip(-log_ratio, -50, 50)) + rows.spoiled), 1 / (1 + np.exp(-prior))


# The probability that a feature is wrong: what the spectra say, updated by its mass.
#
# Decoys cannot show how often a tool joins unrelated peaks into a passable envelope. The masses
# can,
# as such features stray from the peptides' band. So their share is measured among features of like
# charge and like evidence.


HIGHEST_CLASS_CHARGE = 3
SAMPLED_FEATURES = 5000
LEAST_BAND_SHARE = 0.5  # Chemical noise, and the isotopes of peptides, lie in the band as well.
ERRORS_PPM = np.arange(-150.0, 151.0, 10.0)
USUAL_STRAYS, CLEAR_GAIN, CLEAR_GAIN_PER_FEATURE = 0.2, 4.0, 0.15
_SHARES = (np.arange(100) + 0.5) ** 2 / 100**2
# Features' worth of belief that a share is small; more for a clear, multiply charged envelope.
_PRIOR_FEATURES, _PRIOR_IF_CLEAR = 4.0, 50.0
CLEAR_GROUPS = 2
_LEVELS_PER_LOG = 8


class Suspicions(NamedTuple):
    """Probabilities that exclude each other. The rest is that the feature is right."""

    monoisotope: Floats
    charge: Floats
    no_peptide: Floats


def update_by_mass(
    before: Suspicions,
    mass: Floats,
    rival_mass: Floats,
    charge: Ints,
    group: Ints,
    reference: MassReference,
) -> tuple[Suspicions, float]:
    """Also the table's mass error in ppm.

    `rival_mass` is that of the best reading at another charge, or NaN. `group` numbers like
    evidence, the clearest first.
    """
    error_ppm = _mass_error_ppm(mass[charge > 1], reference)
    mass = mass * (1 - 1e-6 * error_ppm)
    density = peptide_density(mass, reference)
    # Contaminants are mostly singly charged, and owe nothing to the band.
    in_band = np.where(charge > 1, _band_share(mass, charge, reference), 0.0)
    stray = 1 - in_band + in_band * density
    recharged, named = stray.copy(), np.flatnonzero(~np.isnan(rival_mass))
    rival = peptide_density(rival_mass[named] * (1 - 1e-6 * error_ppm), reference)
    recharged[named] = USUAL_STRAYS * stray[named] + (1 - USUAL_STRAYS) * rival
    rest = np.maximum(1 - before.monoisotope - before.charge - before.no_peptide, 0)
    strata = group * HIGHEST_CLASS_CHARGE + np.minimum(charge, HIGHEST_CLASS_CHARGE) - 1
    shares = np.zeros(strata.max(initial=0) + 1)
    for stratum in np.flatnonzero(np.bincount(strata)):
        rows = np.flatnonzero(strata == stratum)
        clear = group[rows[0]] < CLEAR_GROUPS and charge[rows[0]] > 1
        prior = _PRIOR_IF_CLEAR if clear else _PRIOR_FEATURES
        shares[stratum] = _stray_share(density[rows], rest[rows], in_band[rows[0]], prior)
    unnoticed = rest * shares[strata]
    after = np.array(
        [
            before.monoisotope * density,
            before.charge * recharged,
            (before.no_peptide + unnoticed) * stray,
        ]
    )
    return Suspicions(*(after / (after.sum(axis=0) + (rest - unnoticed) * density))), error_ppm


def _mass_error_ppm(mass: Floats, reference: MassReference) -> float:
    """How far the table's band lies from the digest's as a whole; 0 unless that is beyond doubt."""
    sample = np.sort(mass)[evenly(len(mass), SAMPLED_FEATURES // 5)]
    moved = np.outer(1 - 1e-6 * ERRORS_PPM, sample)
    density = peptide_density(moved.ravel(), reference).reshape(moved.shape)
    fit = np.log(density + USUAL_STRAYS).sum(axis=1)
    gain = fit.max() - fit[ERRORS_PPM == 0][0]
    clear = gain > CLEAR_GAIN + CLEAR_GAIN_PER_FEATURE * len(sample)
    return float(ERRORS_PPM[fit.argmax()]) if clear else 0.0


def _band_share(mass: Floats, charge: Ints, reference: MassReference) -> float:
    """How often a wrong charge leaves a mass in the band by arithmetic, as doubling does."""
    rows = np.argsort(mass)[evenly(len(mass), SAMPLED_FEATURES)]
    wrong = [
        (mass[rows] / charge[rows] * other)[charge[rows] != other]
        for other in range(2, HIGHEST_CLASS_CHARGE + 2)
    ]
    density = peptide_density(np.concatenate(wrong), reference)
    return max(1 - _stray_share(density, np.ones(len(density)), 0.0, 0.0), LEAST_BAND_SHARE)


def _stray_share(density: Floats, weights: Floats, in_band: float, prior: float) -> float:
    """The posterior mean of the share of strays in a mixture with peptides."""
    level = np.round(_LEVELS_PER_LOG * np.log(density / STRAY_PEPTIDES)).astype(np.int64)
    counts = np.bincount(level, np.round(1e6 * weights)) / 1e6  # the same in any order of rows
    levels = STRAY_PEPTIDES * np.exp(np.arange(len(counts)) / _LEVELS_PER_LOG)
    even = _SHARES[:, None] * (1 - in_band)
    fit = (counts * np.log(even + (1 - even) * levels)).sum(axis=1) + prior * np.log1p(-_SHARES)
    posterior = np.exp(fit - fit.max())
    return float((posterior * _SHARES).sum() / posterior.sum())
