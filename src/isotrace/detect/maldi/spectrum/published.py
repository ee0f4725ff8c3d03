"""The per-spectrum steps of Valkenborg et al. 2009, on COFRADIC spectra."""

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import kernel
from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.envelopes import CLUSTER_PEAKS, Found, chi_square
from isotrace.detect.maldi.spectrum.profile import Profile
from isotrace.detect.maldi.spectrum.shape import Shape
from isotrace.signal.baselines import baseline_of_minima, local_maxima
from isotrace.signal.wavelets import daubechies, denoise

_LOW_PASS = daubechies(4)
_BASELINE_QUANTILES = {"median": 0.5, "minimum": 0.0}
_MISSING = -1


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


@kernel
def reduce_maxima(mz: Floats, heights: Floats32, window_da: float) -> Ints:
    """The maxima that are the tallest in a window centred on them. The first wins a tie."""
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
    nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, expected)
    close = np.abs(mz[nearest] - expected) <= 1e-6 * settings.tolerance_ppm * expected
    # The last entry makes a missing peak follow a missing one.
    following = np.append(np.where(close & (mz[nearest] > mz), nearest, _MISSING), _MISSING)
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
