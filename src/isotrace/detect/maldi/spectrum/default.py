"""The default method: envelopes fitted together, and a threshold set by decoys."""

from functools import partial

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP, averagine_patterns
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum import peeling
from isotrace.detect.maldi.spectrum.background import PERIOD_DA, Trace, standardise
from isotrace.detect.maldi.spectrum.ladder import Residual
from isotrace.detect.maldi.spectrum.profile import Profile
from isotrace.detect.maldi.spectrum.published import Found, chi_square
from isotrace.detect.maldi.spectrum.scoring import decoy_scores, pattern_table, q_values
from isotrace.detect.maldi.spectrum.shape import Shape
from isotrace.signal.baselines import levels, smooth, stretch_middles

# A filter as wide as the peak would gain 1% more in signal-to-noise, and blur neighbours.
_FILTER_WIDTHS, _WIDEST_FILTER_DA = 0.8, 0.3
_NOISE_SAMPLE_STEP = 64

# A doubly charged ion reads as two singly charged envelopes half a dalton apart.
_TOLERANCE_DA, _LEAST_COSINE = 0.06, 0.95

FEW_PEAKS = (
    "there are too few peaks to show the error rate that was asked for, so the clearest are "
    "reported. See the column q_value for how sure each is"
)
NO_WIDTH = (
    "no peak is tall enough to give the peak width, so a usual one is assumed and intensities are "
    "rough. Check that spot"
)


def default_peaks(profile: Profile, shape: Shape, settings: PeakSettings) -> Found:
    mz, middles = profile.mz, stretch_middles(len(profile.mz))
    filter_points = _filter_da(shape, mz[middles]) / profile.step_da(middles)
    smoothed = smooth(profile.signal, filter_points)
    rough = levels(smoothed, profile.block_points, profile.least_noise)
    trace = standardise(mz, rough, profile.least_noise, partial(_smoothed_fwhm_da, shape))

    seeds = _seeds(trace, shape.resolved_up_to)
    widths = _smoothed_fwhm_da(shape, mz[seeds])
    left = Residual(
        trace._replace(z=trace.z.copy()), np.zeros_like(trace.z), profile.signal >= shape.ceiling
    )
    table, taken = peeling.peel_envelopes(left, seeds, widths, pattern_table())
    table = table[table[:, peeling.AREA] > 0]
    chance = decoy_scores(trace, seeds, taken, pattern_table())
    q = q_values(table[:, peeling.SCORE], chance)

    warnings = []
    kept = q <= settings.q_value
    unbeaten = table[:, peeling.SCORE] > chance.max(initial=0.0)
    if not kept.any() and unbeaten.any():
        kept = unbeaten
        warnings.append(FEW_PEAKS)
    if shape.resolution is None and kept.any():
        warnings.append(NO_WIDTH)
    order = np.flatnonzero(kept)[np.argsort(table[kept, peeling.MZ], kind="stable")]
    table, q = table[order], q[order]
    first = table[:, peeling.MZ]
    corrected = np.subtract(profile.signal, smoothed, out=smoothed)
    corrected += rough.excess
    return Found(
        mz=first,
        intensity=table[:, peeling.AREA],
        signal_to_noise=table[:, peeling.HEIGHT],
        chi_square=chi_square(first, table[:, peeling.FIRST_HEIGHT :], settings.max_sulphur),
        q_value=q,
        saturated=table[:, peeling.SATURATED] > 0,
        doubly_charged=_doubly_charged(first, table[:, peeling.FIRST_HEIGHT :]),
        corrected=np.maximum(corrected, 0, out=corrected),
        noise=float(np.median(trace.noise[::_NOISE_SAMPLE_STEP])),
        warnings=tuple(warnings),
    )


def _filter_da(shape: Shape, mz: Floats) -> Floats:
    return np.minimum(_FILTER_WIDTHS * shape.fwhm_da(mz), _WIDEST_FILTER_DA)


def _smoothed_fwhm_da(shape: Shape, mz: Floats) -> Floats:
    return np.hypot(shape.fwhm_da(mz), _filter_da(shape, mz))


def _seeds(trace: Trace, highest_mz: float) -> Ints:
    """The tops that stand out, tallest first."""
    z = trace.z
    tall = np.flatnonzero(z[1:-1] >= peeling.SEED_HEIGHT) + 1
    tops = tall[(z[tall] > z[tall - 1]) & (z[tall] >= z[tall + 1]) & (trace.mz[tall] <= highest_mz)]
    skew = trace.skew[((trace.mz[tops] - trace.mz[0]) / PERIOD_DA).astype(np.int64)]
    # The inverse of `scoring.steadied`.
    tops = tops[trace.z[tops] >= peeling.SEED_HEIGHT * (1 + skew * peeling.SEED_HEIGHT / 4)]
    return np.asarray(tops[np.argsort(-trace.z[tops], kind="stable")], np.int64)


def _doubly_charged(mz: Floats, heights: Floats) -> Bools:
    """Flag both of a pair whose isotopes, interleaved, suit a peptide of twice the mass.

    `mz` ascends, and `heights` has a row of isotopes for each.
    """
    flags = np.zeros(len(mz), np.bool_)
    expected = mz + FIRST_STEP / 2
    partners = np.minimum(np.searchsorted(mz, expected - _TOLERANCE_DA), len(mz) - 1)
    even = np.flatnonzero(np.abs(mz[partners] - expected) <= _TOLERANCE_DA)
    if len(even):
        odd = partners[even]
        seen = np.stack([heights[even], heights[odd]], axis=2).reshape(len(even), -1)
        patterns = averagine_patterns(2 * mz[even], seen.shape[1])
        sizes = np.linalg.norm(seen, axis=1) * np.linalg.norm(patterns, axis=1)
        fits = (seen * patterns).sum(axis=1) > _LEAST_COSINE * sizes
        flags[even[fits]] = flags[odd[fits]] = True
    return flags
