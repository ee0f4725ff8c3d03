"""Partners among the features, and the log-likelihood ratio that each is no chance neighbour."""

from typing import Any, NamedTuple

import numpy as np

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.detect.series.grouping import pairs_within
from isotrace.match.pairs.ions import Ions
from isotrace.match.pairs.model import Model
from isotrace.match.pairs.offsets import Offsets

NO_FEATURE = -1
CHARGE_KEY = 1e5  # keeps charges apart on one sorted axis
# The share of true partners that an overlapping ion or a split peak throws anywhere within reach.
STRAY_SHARE = 0.03
REACH_WIDTHS = 1.0
SLIP_ODDS = 0.2
# Scales of the natural log of the ratio of two intensities, and of two widths: partners, chance.
RATIO_SCALES, WIDTH_SCALES = (1.3, 2.0), (0.25, 0.45)


class Candidates(NamedTuple):
    """One row per anchor and offset. The anchor is the strongest feature of its pair."""

    anchor: Ints
    offset: Ints
    member: Ints
    """By channel: the ion, or NO_FEATURE."""
    evidence: Floats
    """By channel; 0 for the anchor."""

    def take(self, rows: Ints | Bools) -> "Candidates":
        columns: list[Any] = [column[rows] for column in self]
        return Candidates(*columns)


def match_features(ions: Ions, anchors: Ints, offsets: Offsets, model: Model) -> Candidates:
    """Each anchor at each offset, with the best feature in each of the other channels.

    A candidate that holds a stronger feature than its anchor is left to that feature.
    """
    anchor, offset = (axis.ravel() for axis in np.meshgrid(anchors, np.arange(len(offsets.role))))
    member = np.full((len(anchor), offsets.masses.shape[1]), NO_FEATURE)
    evidence = np.zeros(member.shape)
    member[np.arange(len(anchor)), offsets.role[offset]] = anchor
    row, channel = np.nonzero(member == NO_FEATURE)
    # Under the anchor's tail the detector may lose a partner's monoisotope, and begin at the next.
    units = offsets.units[offset[row], channel]
    hidden = np.flatnonzero((units > 0) & (units <= ions["tail"][anchor[row]]))
    slip = np.repeat([0, 1], [len(row), len(hidden)])
    row, channel = np.append(row, row[hidden]), np.append(channel, channel[hidden])

    near = overlapping(ions, ions["start"][anchors].min(), ions["end"][anchors].max())
    keys = ions["charge"][near] * CHARGE_KEY + ions["mz"][near]
    order, charge = np.argsort(keys, kind="stable"), ions["charge"][anchor[row]]
    step = offsets.masses[offset[row], channel] + slip * FIRST_STEP
    wanted = ions["mz"][anchor[row]] + step / charge
    rounding = model.rounding * offsets.labels[offset[row]] / charge
    reach = ions["mz_reach"][anchor[row]] + rounding
    asked, found = pairs_within(charge * CHARGE_KEY + wanted, reach, keys[order])
    row, channel, partner = row[asked], channel[asked], near[order[found]]

    own, other = ions[anchor[row]], ions[partner]
    sigma = model.mz_scale * np.hypot(own["mz_sigma"], other["mz_sigma"])
    in_mass = _density(other["mz"] - wanted[asked], np.hypot(sigma, rounding[asked]), reach[asked])
    in_time = _density_in_time(own, other, offsets.deuterium[offset[row], channel], model)
    odds = in_mass * in_time / own["crowding"]
    odds *= ratio_odds(other["intensity"] / own["intensity"])
    odds *= _likeness(other["fwhm"] / own["fwhm"], WIDTH_SCALES)
    odds *= np.where(slip[asked], SLIP_ODDS * (other["intensity"] < own["intensity"]), 1.0)

    ranked = np.flatnonzero(odds > 1)
    ranked = ranked[np.argsort(-odds[ranked], kind="stable")]
    best = ranked[np.unique((row * member.shape[1] + channel)[ranked], return_index=True)[1]]
    member[row[best], channel[best]] = partner[best]
    evidence[row[best], channel[best]] = np.log(odds[best])
    gain = other["intensity"][best] - own["intensity"][best]
    outranked = row[best][(gain > 0) | ((gain == 0) & (partner[best] < anchor[row[best]]))]
    kept = np.ones(len(anchor), np.bool_)
    kept[outranked] = False
    return Candidates(anchor, offset, member, evidence).take(kept)


def overlapping(ions: Ions, first: int, last: int) -> Ints:
    """The ions that elute at some time in these scans."""
    return np.flatnonzero((ions["end"] >= first) & (ions["start"] <= last))


def ratio_odds(ratio: Floats) -> Floats:
    """Fixed and wide, so that a run of even ratios does not lose its few regulated peptides."""
    return _likeness(ratio, RATIO_SCALES)


def _density_in_time(own: Ions, other: Ions, deuterium: Floats, model: Model) -> Floats:
    lag, lag_sigma = model.lag(deuterium)
    error = other["apex"] - own["apex"] - lag
    sigma = model.apex_scale * np.hypot(own["apex_sigma"], other["apex_sigma"])
    reach = REACH_WIDTHS * np.maximum(own["fwhm"], other["fwhm"]) + 2 * lag_sigma + 1
    shared = np.minimum(own["end"], other["end"] - lag) - np.maximum(
        own["start"], other["start"] - lag
    )
    together = (abs(error) <= reach) & (shared >= 1)
    return np.asarray(together * _density(error, np.hypot(sigma, lag_sigma), reach))


def _density(error: Floats, sigma: Floats, reach: Floats) -> Floats:
    return (1 - STRAY_SHARE) * _student(error, sigma) + STRAY_SHARE / (2 * reach)


def _likeness(ratio: Floats, scales: tuple[float, float]) -> Floats:
    return _student(np.log(ratio), scales[0]) / _student(np.log(ratio), scales[1])


def _student(error: Floats, scale: Floats | float) -> Floats:
    """The density of Student's t with four degrees of freedom."""
    return np.asarray(0.375 / scale * (1 + (error / scale) ** 2 / 4) ** -2.5)
