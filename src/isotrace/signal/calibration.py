"""Finding known masses among a spectrum's peaks, and correcting its m/z axis with them.

A wrong calibration moves masses smoothly, so the true peaks keep nearly their mass differences.
The search weighs each way to assign peaks by how much better a smooth error explains it than
chance does. Small errors are the simpler explanation, and win unless the data demand more.
"""

import math
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.kernels import inner, kernel

# The error is a polynomial in the root of m/z, which is to say in flight time. The root is
# scaled to about -1 to 1. Real reflectors need the cubic term, and a bow in m/z the next.
TERMS = 5
ROOT_CENTRE, ROOT_SCALE = 45.0, 20.0
_STRETCH = np.array([ROOT_CENTRE**2, 2 * ROOT_CENTRE * ROOT_SCALE, ROOT_SCALE**2, 0, 0]) * 1e-6
_FROM_MIDDLE = np.array([0, 1, ROOT_SCALE / (2 * ROOT_CENTRE)])  # In proportion to m/z less 2025.
_BOW = np.convolve(_FROM_MIDDLE, _FROM_MIDDLE)

# How wrong an axis may be, from as expected to lost: a stretch in ppm, a bow and each term in Da.
_PRIORS = np.array(
    [
        np.outer(_STRETCH, _STRETCH) * stretch_ppm**2
        + np.outer(_BOW, _BOW) * bow_da**2
        + np.diag(terms_da) ** 2
        for stretch_ppm, bow_da, terms_da in (
            (40, 0, (0.01, 0.01, 0.005, 0, 0)),
            (100, 0, (0.1, 0.1, 0.1, 0.1, 0)),
            (300, 0, (1.5, 0.7, 0.3, 0.1, 0)),
            (300, 2, (1.5, 1.0, 0.5, 0.1, 0)),
        )
    ]
)
# The scatter of a peak's position, and the log odds against it. A curved axis is commoner than
# wide scatter, which it resembles.
_SCATTERS = np.array([(5.0, 0.0), (20.0, 3.0)])
SCATTER_FLOOR_DA = 0.003
BEAM = 16
NARROWEST_RANGE_DA = 1000.0
MASS_DEFECT_CROWDING = 3.0  # Peptides fill a third of each dalton, so chance hits are commoner.


class AxisFit(NamedTuple):
    """The likeliest error of an axis, given the reference masses found on it."""

    peak: Ints
    """For each reference mass, its peak, or -1."""
    evidence: float
    """The log odds of this assignment against chance."""
    terms: Floats
    covariance: Floats

    @property
    def found(self) -> int:
        return int(np.count_nonzero(self.peak >= 0))

    def standard_error_ppm(self, mz: Floats) -> Floats:
        """That of the correction at each m/z."""
        powers = _powers(mz)
        return np.asarray(np.sqrt(((powers @ self.covariance) * powers).sum(axis=1)) / mz * 1e6)


def find_references(
    mz: Floats,
    intensity: Floats,
    references: Floats,
    window_da: float,
    expected: Floats | None = None,
) -> AxisFit:
    """Seek each reference within `window_da` among peaks that ascend in m/z.

    `expected` holds the terms of an error that is likely beforehand.
    """
    peak, covariance = np.full(len(references), -1), _PRIORS[0].copy()
    terms = np.zeros(TERMS) if expected is None else expected.copy()
    evidence = _best_fit(mz, intensity, references, window_da, peak, terms, covariance)
    return AxisFit(peak, evidence, terms, covariance)


def axis_error(mz: Floats, terms: Floats) -> Floats:
    """The error in Da at each m/z of the file's axis, for one set of terms or one for each."""
    return np.asarray((_powers(mz) * terms).sum(axis=-1))


def median_error(terms: Floats, mz: Floats) -> Floats:
    """The terms of the curve that runs through the median of many, over the range of `mz`."""
    powers = _powers(np.linspace(mz.min(), mz.max(), 2 * TERMS))
    return np.asarray(np.linalg.lstsq(powers, np.median(terms @ powers.T, axis=0), rcond=None)[0])


def recalibrate_tof(mz: Floats, observed: Floats, true: Floats) -> Floats:
    """Equations 3 and 4 of Valkenborg et al. 2009, fitted to three or more standards.

    Clock ticks are evenly spaced in the root of a file's m/z, which thus stands in for them.
    """
    design = np.column_stack([true, np.sqrt(true), np.ones(len(true))])
    square, linear, constant = np.linalg.lstsq(design, np.sqrt(observed), rcond=None)[0]
    flight = np.sqrt(mz) - constant
    # Of the two roots, the one that rises with flight time, in a form that lets `square` vanish.
    root = 2 * flight / (linear + np.sqrt(np.maximum(linear**2 + 4 * square * flight, 0)))
    return np.asarray(root**2)


def _powers(mz: Floats) -> Floats:
    return np.vander((np.sqrt(mz) - ROOT_CENTRE) / ROOT_SCALE, TERMS, increasing=True)


class _Beam(NamedTuple):
    """The best partial assignments, each with its Gaussian belief about the error."""

    score: Floats
    peak: Ints
    terms: Floats
    covariance: Floats


@kernel
def _best_fit(
    mz: Floats,
    intensity: Floats,
    references: Floats,
    window_da: float,
    peak: Ints,
    terms: Floats,
    covariance: Floats,
) -> float:
    if not len(mz):
        return -np.inf
    # A strong peak is seldom in the right place by chance: only as strong ones compete.
    stronger = np.array([(intensity >= own).sum() for own in intensity])
    surprise = np.log(max(mz[-1] - mz[0], NARROWEST_RANGE_DA) / MASS_DEFECT_CROWDING / stronger)
    best, total, expected = -np.inf, len(references), terms.copy()
    for prior in _PRIORS:
        for scatter_ppm, odds in _SCATTERS:
            beam = _search(mz, surprise, references, window_da, (expected, prior), scatter_ppm)
            found = (beam.peak[0] >= 0).sum()
            # The price of choosing which of the references are present.
            choices = math.lgamma(total + 2) - math.lgamma(found + 1)
            evidence = beam.score[0] - odds - choices + math.lgamma(total - found + 1)
            if evidence > best:
                best = evidence
                _copy(beam, 0, peak, terms, covariance)
    return best


@kernel
def _search(
    mz: Floats,
    surprise: Floats,
    references: Floats,
    window_da: float,
    prior: tuple[Floats, Floats],
    scatter_ppm: float,
) -> _Beam:
    """A beam search over the references, with a Kalman update for each peak taken."""
    beam, grown = _new_beam(len(references), prior), _new_beam(len(references), prior)
    size, gain = 1, np.empty(TERMS)
    parent, taken = np.zeros(BEAM, np.int64), np.zeros(BEAM, np.int64)
    for which, reference in enumerate(references):
        noise = (scatter_ppm * 1e-6 * reference) ** 2 + SCATTER_FLOOR_DA**2
        first, last = (mz < reference - window_da).sum(), (mz <= reference + window_da).sum()
        kept = 0
        for state in range(size):
            kept = _rank(grown.score, parent, taken, kept, beam.score[state], state, -1)
            for peak in range(first, last):
                miss, variance = _predict(beam, state, mz[peak], reference, noise, gain)
                fit = -0.5 * (miss**2 / variance + np.log(2 * np.pi * variance))
                score = beam.score[state] + surprise[peak] + fit
                kept = _rank(grown.score, parent, taken, kept, score, state, peak)
        for child in range(kept):
            terms, covariance = grown.terms[child], grown.covariance[child]
            _copy(beam, parent[child], grown.peak[child], terms, covariance)
            grown.peak[child, which] = taken[child]
            if taken[child] >= 0:
                miss, variance = _predict(grown, child, mz[taken[child]], reference, noise, gain)
                for row in range(TERMS):
                    terms[row] += gain[row] * miss / variance
                    for column in range(TERMS):
                        covariance[row, column] -= gain[row] * gain[column] / variance
        beam, grown, size = grown, beam, kept
    return beam


@kernel
def _new_beam(references: int, prior: tuple[Floats, Floats]) -> _Beam:
    beam = _Beam(
        np.zeros(BEAM),
        np.full((BEAM, references), -1),
        np.zeros((BEAM, TERMS)),
        np.zeros((BEAM, TERMS, TERMS)),
    )
    for row in range(TERMS):
        beam.terms[0, row] = prior[0][row]
        for column in range(TERMS):
            beam.covariance[0, row, column] = prior[1][row, column]
    return beam


@inner
def _predict(
    beam: _Beam, state: int, mz: float, reference: float, noise: float, gain: Floats
) -> tuple[float, float]:
    """How far a peak is from where the reference is expected, and the variance of that."""
    root = (math.sqrt(mz) - ROOT_CENTRE) / ROOT_SCALE
    powers = (1.0, root, root**2, root**3, root**4)
    miss, variance = mz - reference, noise
    for row in range(TERMS):
        gain[row] = 0.0
        for column in range(TERMS):
            gain[row] += beam.covariance[state, row, column] * powers[column]
        miss -= beam.terms[state, row] * powers[row]
        variance += gain[row] * powers[row]
    return miss, variance


@inner
def _rank(
    scores: Floats, parent: Ints, taken: Ints, kept: int, score: float, state: int, peak: int
) -> int:
    """Insert an option among the best, which descend. Returns how many there are."""
    place = kept
    while place > 0 and scores[place - 1] < score:
        if place < BEAM:
            scores[place] = scores[place - 1]
            parent[place], taken[place] = parent[place - 1], taken[place - 1]
        place -= 1
    if place < BEAM:
        scores[place], parent[place], taken[place] = score, state, peak
    return min(kept + 1, BEAM)


@inner
def _copy(beam: _Beam, state: int, peak: Ints, terms: Floats, covariance: Floats) -> None:
    for which in range(len(peak)):
        peak[which] = beam.peak[state, which]
    for row in range(TERMS):
        terms[row] = beam.terms[state, row]
        for column in range(TERMS):
            covariance[row, column] = beam.covariance[state, row, column]
