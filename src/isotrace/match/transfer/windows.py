"""Where to look in a run: at each ion's predicted time and, as decoys, at times of other peptides.

The design is that of PIP-ECHO (FlashLFQ). A decoy window keeps the ion's mass, which is one that
peptides have, and borrows its time from a peptide of nearly that mass, so it lies where they elute.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.match.points import APEX_BLUR
from isotrace.match.transfer.scales import RunScale

DECOY_WINDOWS = 4
WINDOWS = 1 + DECOY_WINDOWS
WINDOW_SIGMAS = 6.0
EDGE_SIGMAS = 2.0  # An ion due further than this outside the run is not looked for.
LENDERS_PER_SIDE = 8
LENDER_GAP_DA = 5.0  # Keeps a decoy off the lender's own isotopes, and off its isomers.
WIDEST_SHARE = 1 / 4  # Of a run, so that a short one has room for decoys.
APART = 1.25  # In reaches: the least distance of a decoy from its target.
DECOY_SPACING = 0.5  # In reaches. Any closer, and they would meet the same chance peaks.


@dataclass(frozen=True, eq=False)
class Windows:
    """The search of one run, on its own time scale. Window 0 of each ion is the target."""

    ions: pl.DataFrame
    channel: Ints
    rt_s: Floats
    """By ion and window."""
    sigma_s: Floats
    reach_s: Floats

    def mz(self, scale: RunScale, ion: Ints, window: Ints) -> Floats:
        """The m/z that the run would measure."""
        mz = self.ions["mz"].to_numpy()[ion]
        factor = scale.mass_factor(mz, self.rt_s[ion, window], self.channel[ion])
        return np.asarray(mz * factor, np.float64)


def open_windows(expected: pl.DataFrame, channel: Ints, present: Ints, scale: RunScale) -> Windows:
    """For the `expected` ions that are due within the run, less the keys that are `present`."""
    common_s, back = expected["rt_s"].to_numpy(), scale.alignment.time.inverse()
    variance = expected["variance"].to_numpy() + scale.time_variance(common_s)
    half_s = WINDOW_SIGMAS * np.sqrt(variance + (APEX_BLUR * scale.peak_width_s) ** 2)
    rt_s, half_s = back(common_s), (back(common_s + half_s) - back(common_s - half_s)) / 2
    sigma_s, span_s = half_s / WINDOW_SIGMAS, scale.last_s - scale.first_s
    outside_s = np.maximum(scale.first_s - rt_s, rt_s - scale.last_s)
    wanted = (outside_s <= EDGE_SIGMAS * sigma_s) & ~np.isin(expected["key"].to_numpy(), present)
    reach_s = np.minimum(np.maximum(half_s, scale.peak_width_s), WIDEST_SHARE * span_s)[wanted]
    mass = (expected["mz"] * expected["charge"]).to_numpy()
    lends = outside_s <= 0
    offered_s = _offered_times(mass[wanted], mass[lends], rt_s[lends])
    times_s = np.column_stack([rt_s[wanted], _decoy_times(offered_s, rt_s[wanted], reach_s, scale)])
    return Windows(expected.filter(wanted), channel[wanted], times_s, sigma_s[wanted], reach_s)


def _offered_times(mass: Floats, lender_mass: Floats, lender_s: Floats) -> Floats:
    """For each mass, the times of the next lenders on either side; NaN beyond the last."""
    order = np.argsort(lender_mass, kind="stable")
    times_s = np.pad(lender_s[order], LENDERS_PER_SIDE, constant_values=np.nan)
    below = np.searchsorted(lender_mass[order], mass - LENDER_GAP_DA)
    above = np.searchsorted(lender_mass[order], mass + LENDER_GAP_DA) + LENDERS_PER_SIDE
    steps = np.arange(LENDERS_PER_SIDE)
    return np.hstack([times_s[below[:, None] + steps], times_s[above[:, None] + steps]])


def _decoy_times(offered_s: Floats, rt_s: Floats, reach_s: Floats, scale: RunScale) -> Floats:
    """The nearest times on offer outside the target's window, since isomers elute close together.

    Where too few are on offer they are used again: other times might hold fewer peptides.
    """
    distance_s = np.nan_to_num(abs(offered_s - rt_s[:, None]), nan=np.inf, posinf=np.inf)
    distance_s[distance_s < APART * reach_s[:, None]] = np.inf
    rows, chosen_s = np.arange(len(rt_s)), np.empty((len(rt_s), DECOY_WINDOWS))
    for window in range(DECOY_WINDOWS):
        nearest = rows, distance_s.argmin(axis=1)
        chosen_s[:, window] = np.where(distance_s[nearest] < np.inf, offered_s[nearest], np.nan)
        close = abs(offered_s - chosen_s[:, window, None]) <= DECOY_SPACING * reach_s[:, None]
        distance_s[close] = np.inf
    lent, steps = np.isfinite(chosen_s).sum(axis=1, keepdims=True), np.arange(DECOY_WINDOWS)
    # Without any lender they lie on both sides of the target, or on the one that the run has.
    shifts_s = np.outer(reach_s, (-1) ** steps * (APART + DECOY_SPACING * (steps // 2)))
    beside_s = rt_s[:, None] + shifts_s
    outside = (beside_s < scale.first_s) | (beside_s > scale.last_s)
    beside_s = np.where(outside, rt_s[:, None] - shifts_s, beside_s)
    return np.where(lent, np.take_along_axis(chosen_s, steps % lent.clip(1), axis=1), beside_s)
