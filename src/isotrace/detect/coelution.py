"""Whether a companion trace elutes as a seed does.

The ratio of two isotopes is constant in time. An unrelated trace is earlier or later, which tilts
the log ratio, or broader, so that the log ratio falls where the seed rises. Both slopes are fitted,
and integrated out under each of the two beliefs.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.kernels import inner
from isotrace.detect.instrument import Instrument
from isotrace.detect.ion_map import ABSENT, IonMap
from isotrace.detect.seed import Profile, Seed

UNSEEN_LEVEL = 0.6  # of the floor: the most that an unrecorded point is taken to hold
SHARED = -2  # marks a companion's point that another ion dominates
RATIO_SCATTER = 0.05  # spray flicker strikes all isotopes alike, so little but counting remains
ISOTOPE_SLOPE_SIGMA = 0.07
CHANCE_SLOPE_SIGMA = 0.6
CHANCE_HEIGHT_SLOPE = -0.6
NOISE_DEGREES = 6.0  # how many scans the noise model is worth, against the scatter seen here


class _Sums(NamedTuple):
    """Centred, weighted sums of products of time `t`, seed height `h` and log ratio `r`."""

    tt: float
    th: float
    hh: float
    rt: float
    rh: float
    rr: float
    scans: int


@inner
def compare_shapes(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, ratio: float
) -> tuple[float, float]:
    """The log-likelihood ratio that the two elute together, and the variance of their log ratio."""
    counting, half = (
        instrument.noise.intensity.counting * (1 + ratio),
        profile.smooth[seed.apex] / 2,
    )
    w = wt = wh = wr = wtt = wth = whh = wrt = wrh = wrr = 0.0
    scans = 0
    for scan in range(seed.first, seed.last + 1):
        floor, predicted = instrument.floors[scan], ratio * profile.heights[scan]
        index = profile.companion[scan]
        if index == SHARED or (index == ABSENT and predicted <= floor):
            continue
        height = UNSEEN_LEVEL * floor if index == ABSENT else ions.points[index]["left"]
        mean = (height + predicted) / 2
        weight = mean / (RATIO_SCATTER**2 * mean + counting * floor)
        # 2 (a - b) / (a + b) is log(a / b) for a close pair, and stays bounded for a stray one.
        r = (height - predicted) / mean
        h = 2 * (profile.smooth[scan] - half) / (profile.smooth[scan] + half)
        t = min(max((scan - seed.centre) / seed.spread, -2.5), 2.5)
        scans += 1
        w, wt, wh, wr = w + weight, wt + weight * t, wh + weight * h, wr + weight * r
        wtt, wth, whh = wtt + weight * t * t, wth + weight * t * h, whh + weight * h * h
        wrt, wrh, wrr = wrt + weight * r * t, wrh + weight * r * h, wrr + weight * r * r
    if scans < 2:
        return 0.0, 1 / w
    sums = _Sums(
        wtt - wt * wt / w,
        wth - wt * wh / w,
        whh - wh * wh / w,
        wrt - wr * wt / w,
        wrh - wr * wh / w,
        wrr - wr * wr / w,
        scans,
    )
    related, misfit = _marginal(sums, ISOTOPE_SLOPE_SIGMA, 0.0)
    unrelated, _ = _marginal(sums, CHANCE_SLOPE_SIGMA, CHANCE_HEIGHT_SLOPE)
    return related - unrelated, misfit / w


@inner
def _marginal(sums: _Sums, sigma: float, height_slope: float) -> tuple[float, float]:
    """The log likelihood with both slopes drawn at this sigma, and the variance that the
    residuals show, as a multiple of the noise model's."""
    rt, rh = sums.rt - height_slope * sums.th, sums.rh - height_slope * sums.hh
    rr = sums.rr - height_slope * (sums.rh + rh)
    a, b = sums.tt + 1 / sigma**2, sums.hh + 1 / sigma**2
    determinant = a * b - sums.th**2
    unexplained = rr - (b * rt * rt - 2 * sums.th * rt * rh + a * rh * rh) / determinant
    degrees = NOISE_DEGREES + sums.scans - 1
    misfit = (NOISE_DEGREES + unexplained) / degrees
    return -0.5 * (np.log(determinant * sigma**4) + degrees * np.log(misfit)), misfit
