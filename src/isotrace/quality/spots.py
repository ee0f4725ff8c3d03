"""MALDI spectra as quality control looks at them: each spot's peaks, as one scan."""

from collections.abc import Sequence

import numpy as np

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.run import Channel
from isotrace.detect.instrument import HIGHEST_MZ
from isotrace.detect.patterns import Response, pattern_table
from isotrace.detect.spectrum.profile import Profile
from isotrace.quality.lookup import indexed
from isotrace.quality.views import View
from isotrace.signal.baselines import local_maxima
from isotrace.signal.levels import levels
from isotrace.signal.smoothing import smooth, stretch_middles

USUAL_RESOLUTION = 12_000.0
LEAST_SIGNAL_TO_NOISE = 2.0
FILTER_WIDTHS, TOLERANCE_WIDTHS = 0.8, 0.6
WIDEST_DA = 0.25

SpotPeaks = tuple[Floats, Floats32]


def spot_peaks(profile: Profile, resolution: float) -> SpotPeaks:
    """Every peak that stands out at all: its m/z, and its height over the noise there."""
    middles = stretch_middles(len(profile.mz))
    widths = np.minimum(FILTER_WIDTHS * profile.mz[middles] / resolution, WIDEST_DA)
    smoothed = smooth(profile.signal, np.maximum(widths / profile.step_da(middles), 1.0))
    excess, spread = levels(smoothed, profile.block_points, profile.least_noise)
    tops = local_maxima(excess)
    tops = tops[excess[tops] >= LEAST_SIGNAL_TO_NOISE * spread[tops]]
    below, top, above = (excess[tops + side].astype(np.float64) for side in (-1, 0, 1))
    vertex = 0.5 * (above - below) / np.maximum(2 * top - below - above, 1e-30)
    step = (profile.mz[tops + 1] - profile.mz[tops - 1]) / 2
    return profile.mz[tops] + np.clip(vertex, -0.5, 0.5) * step, excess[tops] / spread[tops]


def spots_view(spots: Sequence[SpotPeaks], resolution: float, bounds: tuple[float, float]) -> View:
    """The time of each spot is its number. Each stands alone, as a peptide may fill only one."""
    tolerances = np.minimum(TOLERANCE_WIDTHS * np.arange(1, HIGHEST_MZ) / resolution, WIDEST_DA)
    spectra = indexed(
        np.concatenate([mz for mz, _ in spots]),
        np.concatenate([heights for _, heights in spots]),
        np.cumsum([0, *(len(mz) for mz, _ in spots)], dtype=np.int64),
        np.full(len(spots), LEAST_SIGNAL_TO_NOISE),
        tolerances,
        0,
    )
    patterns = pattern_table(2 * bounds[1], Response(1.0, 0.0))
    return View(
        Channel(), spectra, np.arange(len(spots), dtype=float), patterns, bounds, resolution
    )
