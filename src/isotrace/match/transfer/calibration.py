"""How measured m/z departs from that of the identified peptides: an offset, trends and scatter."""

from dataclasses import dataclass

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.spread import MAD_TO_SIGMA
from isotrace.match.curves import FEWEST_FOR_CURVE, FOLDS, Curve, fit_curve

LEAST_SIGMA_PPM = 0.4
PRIOR_SIGMA_PPM = 3.0
PRIOR_ERRORS = 3  # The weight of the prior scatter, which matters only when errors are few.
SIGMAS_IN_HALF = 1.349  # The width of the middle half of a normal distribution.
CORE_SIGMAS = 6.0
MOST_FITTED = 3000


@dataclass(frozen=True, eq=False)
class Calibration:
    by_time: Curve
    by_mz: Curve
    sigma_ppm: float

    @classmethod
    def constant(cls, offset_ppm: float, sigma_ppm: float) -> "Calibration":
        return cls(Curve.constant(offset_ppm), Curve.constant(0), sigma_ppm)

    def ppm(self, mz: Floats, rt_s: Floats) -> Floats:
        """By how much a measured m/z is expected to exceed the true one."""
        return self.by_time(rt_s) + self.by_mz(mz)


def fit_calibration(ppm: Floats, mz: Floats, rt_s: Floats, true: int) -> Calibration:
    """From errors of which about `true` belong to right pairs, while the rest spread widely."""
    if not len(ppm):
        return Calibration.constant(0, PRIOR_SIGMA_PPM)
    ranked, half = np.sort(ppm), min(true // 2, len(ppm) - 1)
    widths = ranked[half:] - ranked[: len(ranked) - half]
    first = int(np.argmin(widths))
    centre = float(np.median(ranked[first : first + half + 1]))
    sigma = _tempered(float(widths[first]) / SIGMAS_IN_HALF, true)
    core = np.flatnonzero(abs(ppm - centre) <= CORE_SIGMAS * sigma)
    core = core[:: len(core) // MOST_FITTED + 1]
    ppm, mz, rt_s = ppm[core], mz[core], rt_s[core]
    centre = float(np.median(ppm))
    by_time, by_mz, left = Curve.constant(centre), Curve.constant(0), ppm - centre
    if len(ppm) >= FEWEST_FOR_CURVE:
        # Repeated matches of one ion share their error, so they are held out together.
        fold, scatter = mz.astype(np.int64) % FOLDS, np.full(len(ppm), sigma)
        by_time, _, left = fit_curve(rt_s, ppm, np.full(len(ppm), centre), scatter, fold)
        by_mz, _, left = fit_curve(mz, left, np.zeros(len(ppm)), scatter, fold)
    sigma = _tempered(MAD_TO_SIGMA * float(np.median(abs(left))), len(left))
    return Calibration(by_time, by_mz, sigma)


def _tempered(sigma_ppm: float, errors: int) -> float:
    """A handful of errors can agree by luck."""
    variance = (errors * sigma_ppm**2 + PRIOR_ERRORS * PRIOR_SIGMA_PPM**2) / (errors + PRIOR_ERRORS)
    return max(sigma_ppm, float(np.sqrt(variance)), LEAST_SIGMA_PPM)
