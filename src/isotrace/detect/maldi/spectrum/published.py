"""The per-spectrum steps of Valkenborg et al. 2009, on COFRADIC spectra.

Wavelets denoise the spectrum, and its baseline is taken off. Maxima an isotope spacing apart form
a cluster, which must pass Pearson's chi-square on the ratios of successive isotopes (equation 2).
The default method reports that statistic too.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import RESIDUE, isotope_pattern, monoisotopic_mass
from isotrace.chemistry.masses import ELEMENTS, PROTON
from isotrace.core.arrays import Bools, Floats, Floats32, Ints
from isotrace.core.grouping import nearest
from isotrace.core.kernels import kernel
from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.profile import Profile
from isotrace.detect.maldi.spectrum.shape import Shape
from isotrace.signal.baselines import baseline_of_minima, local_maxima
from isotrace.signal.wavelets import daubechies, denoise

_LOW_PASS = daubechies(4)
_BASELINE_QUANTILES = {"median": 0.5, "minimum": 0.0}
_MISSING = -1

CLUSTER_PEAKS = 4
_CARBON_COUNTS = np.arange(4, 900, 4)  # up to 20 kDa


class Found(NamedTuple):
    """What either method finds. The first seven are by m/z, and in the profile's unit."""

    mz: Floats
    intensity: Floats
    signal_to_noise: Floats
    chi_square: Floats
    q_value: Floats
    """NaN where the method has none."""
    saturated: Bools
    doubly_charged: Bools
    corrected: Floats32
    """The profile above its baseline, which sums to the total ion count."""
    noise: float
    warnings: tuple[str, ...] = ()


def published_peaks(profile: Profile, shape: Shape, settings: PeakSettings) -> Found:
    """`shape` serves only to flag saturation."""
    mz = profile.mz
    smooth, noise = denoise(
        profile.signal, _LOW_PASS, settings.wavelet_levels, settings.wavelet_threshold
    )
    quantile = _BASELINE_QUANTILES[settings.baseline]
    smooth -= baseline_of_minima(mz, smooth, settings.baseline_window_da, quantile)
    corrected = np.maximum(smooth, 0, out=smooth)

    maxima = local_maxima(corrected)
    kept = maxima[reduce_maxima(mz[maxima], corrected[maxima], settings.reduction_window_da)]
    clusters = _clusters(mz[kept], settings)
    heights = np.where(clusters == _MISSING, 0.0, corrected[kept[clusters]].astype(np.float64))
    first = mz[kept[clusters[:, 0]]]
    fit = chi_square(first, heights, settings.max_sulphur)
    valid = fit < settings.max_chi_square
    clusters, heights, first, fit = clusters[valid], heights[valid], first[valid], fit[valid]

    # A cluster reaches half a spacing beyond its outer peaks, and its noise lies next to that.
    low = first - settings.isotope_spacing_da / 2
    high = mz[kept[clusters.max(axis=1)]] + settings.isotope_spacing_da / 2
    around = settings.noise_window_da
    edges = np.searchsorted(mz, [low - around, low, high, high + around])
    beside = np.maximum(_span_maxima(corrected, *edges[:2]), _span_maxima(corrected, *edges[2:]))
    with np.errstate(divide="ignore"):
        signal_to_noise = heights.max(axis=1) / beside
    valid = signal_to_noise >= settings.min_signal_to_noise
    starts, stops = edges[1, valid], edges[2, valid]
    return Found(
        mz=first[valid],
        intensity=_span_sums(corrected, starts, stops),
        signal_to_noise=signal_to_noise[valid],
        chi_square=fit[valid],
        q_value=np.full(len(starts), np.nan),
        saturated=_span_maxima(profile.signal, starts, stops) >= shape.ceiling,
        doubly_charged=np.zeros(len(starts), np.bool_),
        corrected=corrected,
        noise=noise,
    )


def chi_square(mz: Floats, heights: Floats, max_sulphur: int) -> Floats:
    """For each row of three or four heights, the best fit over the counts of sulphur atoms.

    A ratio to a peak of no height counts as zero.
    """
    observed = np.zeros_like(heights[:, 1:])
    np.divide(heights[:, 1:], heights[:, :-1], out=observed, where=heights[:, :-1] > 0)
    best = np.full(len(mz), np.inf)
    for sulphur in range(max_sulphur + 1):
        expected = expected_ratios(mz, sulphur)[:, : observed.shape[1]]
        best = np.minimum(best, ((expected - observed) ** 2 / expected).sum(axis=1))
    return best


def expected_ratios(mz: Floats, sulphur: int) -> Floats:
    """One row per singly protonated monoisotope: each isotope over the one before it."""
    table_mz, ratios = _ratio_table(sulphur)
    return np.stack([np.interp(mz, table_mz, ratio) for ratio in ratios], axis=1)


@kernel
def reduce_maxima(mz: Floats, heights: Floats32, window_da: float) -> Ints:
    """The maxima that are the tallest in a window centred on them. Of equals, the first stays."""
    kept = np.empty(len(mz), np.int64)
    count = 0
    for i in range(len(mz)):
        low, high = mz[i] - window_da / 2, mz[i] + window_da / 2
        left, right = i - 1, i + 1
        while left >= 0 and mz[left] >= low and heights[left] < heights[i]:
            left -= 1
        while right < len(mz) and mz[right] <= high and heights[right] <= heights[i]:
            right += 1
        if (left < 0 or mz[left] < low) and (right == len(mz) or mz[right] > high):
            kept[count] = i
            count += 1
    return kept[:count]


def _clusters(mz: Floats, settings: PeakSettings) -> Ints:
    """One row of peak numbers for each run of peaks a spacing apart."""
    expected = mz + settings.isotope_spacing_da
    partner = nearest(expected, mz)
    close = np.abs(mz[partner] - expected) <= 1e-6 * settings.tolerance_ppm * expected
    # The last entry makes a missing peak follow a missing one.
    following = np.append(np.where(close & (mz[partner] > mz), partner, _MISSING), _MISSING)
    columns = [np.arange(len(mz))]
    for _ in range(CLUSTER_PEAKS - (2 if settings.fourth_peak == "ignored" else 1)):
        columns.append(following[columns[-1]])
    needed = CLUSTER_PEAKS if settings.fourth_peak == "required" else CLUSTER_PEAKS - 1
    return np.asarray(np.stack(columns, axis=1)[columns[needed - 1] != _MISSING], np.int64)


@kernel
def _span_maxima(signal: Floats32, starts: Ints, stops: Ints) -> Floats:
    maxima = np.zeros(len(starts))
    for span in range(len(starts)):
        for i in range(starts[span], stops[span]):
            maxima[span] = max(maxima[span], signal[i])
    return maxima


def _span_sums(signal: Floats32, starts: Ints, stops: Ints) -> Floats:
    return np.array([signal[a:b].sum(dtype=np.float64) for a, b in zip(starts, stops, strict=True)])


@cache
def _ratio_table(sulphur: int) -> tuple[Floats, Floats]:
    per_carbon = np.array([RESIDUE[element] for element in ELEMENTS]) / RESIDUE["C"]
    compositions = np.rint(np.outer(_CARBON_COUNTS, per_carbon)).astype(np.int64)
    compositions[:, ELEMENTS.index("S")] = sulphur
    shares = isotope_pattern(compositions, CLUSTER_PEAKS).abundance.T
    return monoisotopic_mass(compositions) + PROTON, shares[1:] / shares[:-1]
