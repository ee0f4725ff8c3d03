"""A seed: the unexplained part of an elution peak, and whether a companion trace elutes with it.

The ratio of two isotopes is constant in time. An unrelated trace is earlier or later, which tilts
the log ratio, or broader, so that the log ratio falls where the seed rises. Both slopes are
fitted, and integrated out under each of the two beliefs.
"""

from typing import Any, NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints32
from isotrace.core.kernels import inner
from isotrace.detect.lcms.instrument import Instrument, ppm_unit, variance_at
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract
from isotrace.detect.lcms.traces import FEWEST_POINTS, Smoother, fill_gaps, smooth_profile

LEAST_SHARE_LEFT = 0.15
BORDER_LEVEL = 0.01  # of the apex
PLATEAU_FACTOR = 1.2
BORDER_WIDTHS = 4  # the furthest that a border lies beyond half height, in the peak's own widths
MARGIN_WIDTHS = 0.3  # a real isotope is absent where the seed is, so look a little beyond it

UNSEEN_LEVEL = 0.6  # of the floor: the most that an unrecorded point is taken to hold
SHARED = -2  # marks a companion's point that another ion dominates
RATIO_SCATTER = 0.05  # spray flicker strikes all isotopes alike, so little but counting remains
ISOTOPE_SLOPE_SIGMA = 0.07
CHANCE_SLOPE_SIGMA = 0.6
CHANCE_HEIGHT_SLOPE = -0.6
NOISE_DEGREES = 6.0  # how many scans the noise model is worth, against the scatter seen here


class Profile(NamedTuple):
    """Scratch space for the current seed, indexed by scan."""

    found: Ints32
    heights: Floats
    smooth: Floats
    companion: Ints32
    """The points of whichever other isotope is being examined."""


class Seed(NamedTuple):
    mz: float
    mz_variance: float
    unit: float
    """The m/z distance of one ppm of the noise model."""
    points: int
    apex: int
    start: int
    end: int
    """The borders of the feature."""
    first: int
    last: int
    """The scans in which isotopes are compared with the seed."""
    centre: float
    spread: float
    """Mean and standard deviation of the profile, in scans."""
    untouched: bool
    """Whether no stronger envelope has taken a part of it."""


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
def load_seed(
    ions: IonMap, instrument: Instrument, smoother: Smoother, peak: Any, profile: Profile
) -> Seed:
    """Fill `profile` from what is left of a peak. The seed has no points if too little is."""
    start, end = int(peak["first"]), int(peak["last"])
    margin = 1 + int(MARGIN_WIDTHS * instrument.width_scans)
    low, high = max(start - margin, 0), min(end + margin, ions.scans - 1)
    unit = ppm_unit(instrument, peak["mz"])
    found, heights = profile.found, profile.heights
    extract(ions, peak["mz"], instrument.tolerance_ppm * unit, low, high, found)

    points, whole, left = 0, 0.0, 0.0
    for scan in range(low, high + 1):
        heights[scan] = 0.0
        if start <= scan <= end and found[scan] != ABSENT:
            heights[scan] = ions.points[found[scan]]["left"]
            whole += ions.points[found[scan]]["intensity"]
            left += heights[scan]
            points += heights[scan] > 0
    if points < FEWEST_POINTS or left < LEAST_SHARE_LEFT * whole:
        return Seed(0.0, 0.0, 0.0, 0, 0, 0, 0, 0, 0, 0.0, 0.0, False)

    while heights[start] == 0:
        start += 1
    while heights[end] == 0:
        end -= 1
    first, last = start, end
    while first > max(low, start - margin) and found[first - 1] == ABSENT:
        first -= 1
    while last < min(high, end + margin) and found[last + 1] == ABSENT:
        last += 1
    fill_gaps(heights, instrument.floors, first, last)
    smooth_profile(smoother, heights, first, last, profile.smooth)
    apex, near, far = _borders(profile.smooth, start, end)
    first, last = near if near > start else first, far if far < end else last

    weights, moment, points = 0.0, 0.0, 0
    total, mean, square = 0.0, 0.0, 0.0
    for scan in range(near, far + 1):
        total += heights[scan]
        mean += heights[scan] * (scan - apex)
        square += heights[scan] * (scan - apex) ** 2
        if found[scan] != ABSENT and ions.points[found[scan]]["left"] > 0:
            weight = 1 / variance_at(instrument.noise.mass, heights[scan], instrument.floors[scan])
            weights += weight
            moment += weight * ions.points[found[scan]]["mz"]
            points += 1
    mean /= total
    spread = np.sqrt(max(square / total - mean**2, 0.0) + 0.5)
    mz = ions.low_mz + moment / weights
    variance, centre, untouched = unit**2 / weights, apex + mean, left > 0.9 * whole
    return Seed(mz, variance, unit, points, apex, near, far, first, last, centre, spread, untouched)


@inner
def _borders(smooth: Floats, start: int, end: int) -> tuple[int, int, int]:
    """The apex, and borders that leave out a long, low tail or a plateau of background."""
    apex = start
    for scan in range(start, end + 1):
        if smooth[scan] > smooth[apex]:
            apex = scan
    near = _reach(smooth, apex, start, -1, smooth[apex] / 2)
    far = _reach(smooth, apex, end, 1, smooth[apex] / 2)
    width = far - near + 1
    return apex, _foot(smooth, apex, near, start, width), _foot(smooth, apex, far, end, width)


@inner
def _foot(smooth: Floats, apex: int, half: int, limit: int, width: int) -> int:
    """Where the flank that passes half height at `half` meets the ground, at `limit` at most."""
    side = 1 if limit > half else -1
    room = min(abs(limit - half), BORDER_WIDTHS * width)
    level = BORDER_LEVEL * smooth[apex]
    if room >= 3 * width:
        plateau = 0.0
        for step in range(room - width, room):
            plateau += smooth[half + side * step] / width
        level = max(level, PLATEAU_FACTOR * plateau)
    return _reach(smooth, half, half + side * room, side, level)


@inner
def _reach(smooth: Floats, scan: int, limit: int, side: int, level: float) -> int:
    while scan != limit and smooth[scan + side] >= level:
        scan += side
    return scan


@inner
def compare_shapes(
    ions: IonMap, instrument: Instrument, seed: Seed, profile: Profile, ratio: float
) -> tuple[float, float]:
    """The log-likelihood ratio that the two elute together, and the variance of their log ratio."""
    counting = instrument.noise.intensity.counting * (1 + ratio)
    half = profile.smooth[seed.apex] / 2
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
