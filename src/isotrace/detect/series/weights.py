"""What the standards say about each spot, and the weights of equation 5."""

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.detect.series.grouping import nearest
from isotrace.detect.series.model import Peaks

LEAST_SPOTTED = 0.25
LEAST_PRESENCE = 0.5  # A standard that is often lost shows only its good spots.


def which_standard(peaks: Peaks, standards_mz: Floats, tolerance_ppm: float, spots: int) -> Ints:
    """For each peak, the position of its standard among the ascending ones, or -1.

    `spots` is the number that show standards. A listed mass that few of them have is a peptide.
    """
    if not spots:
        return np.full(len(peaks), -1)
    which = nearest(peaks.mz, standards_mz)
    near = abs(peaks.mz / standards_mz[which] - 1) <= tolerance_ppm * 1e-6
    spotted = np.bincount(which[near], minlength=len(standards_mz)) >= LEAST_SPOTTED * spots
    return np.where(near & spotted[which], which, -1)


def standard_levels(
    peaks: Peaks, values: Floats, standard: Ints, fractions: int
) -> tuple[Floats, Bools] | None:
    """Each fraction's standards against their usual `values`, and whether it had any.

    One that had none takes its level from its neighbours. Without any standard there is no level.
    """
    rows = (standard >= 0) & ~peaks.saturated
    if not rows.any():
        return None
    logs = np.full((standard.max() + 1, fractions), np.nan)
    np.fmax.at(logs, (standard[rows], peaks.fraction[rows]), np.log(values[rows]))
    presence = np.isfinite(logs).sum(axis=1)
    logs = logs[presence >= LEAST_PRESENCE * presence.max()]
    measured = np.isfinite(logs).any(axis=0)
    level = np.nanmedian(logs[:, measured] - np.nanmedian(logs, axis=1, keepdims=True), axis=0)
    return np.exp(np.interp(np.arange(fractions), np.flatnonzero(measured), level)), measured


def scaled_weights(weights: Floats, published: bool) -> Floats:
    """Equation 5 makes them sum to 1. The default makes them average 1.

    Then a sample with fewer fractions does not seem to hold more of every peptide.
    """
    return np.asarray(weights / (weights.sum() if published else weights.mean()))
