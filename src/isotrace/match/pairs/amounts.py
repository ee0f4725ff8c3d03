"""The ratios of pairs, by the one estimator.

All channels are measured over the same part of the peak, each at its own time: where all of them
stand above the floor. Whole areas would not compare, since the flanks of a weak peak go unrecorded.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.spread import FWHM_PER_SIGMA
from isotrace.detect.measure import measure_ions
from isotrace.detect.strips import scan_spans
from isotrace.detect.traces import FEWEST_POINTS
from isotrace.match.pairs.ions import top_shares
from isotrace.match.pairs.partners import NO_FEATURE
from isotrace.match.pairs.search import Found, Search

CLEAR_HEIGHT = 2.0  # floors
LEAST_HALF_WINDOW = 0.5  # peak widths
# Above this height the unrecorded flanks hold too little to matter, and real peaks' tails do.
WHOLE_PEAK_HEIGHT = 20.0
# In peak widths. Spray flicker cancels only within a scan, which is worth more than a small lag.
LEAST_LAG = 0.15
# An extracted member recorded in fewer of its scans, or lower, is more guessed than measured.
LEAST_SHARE_OF_SCANS, LEAST_HEIGHT = 0.7, 1.3


class Amounts(NamedTuple):
    """By pair and channel."""

    share: Floats
    """Of the anchor; NaN where that could not be measured."""
    limit: Floats
    """The most that the share could be."""
    height: Floats
    """The mean of the highest isotope over the scans measured, in floors."""


def measure_pairs(search: Search, pairs: Found, mz: Floats, workers: int | None) -> Amounts:
    (run, instrument, patterns), ions = search.channel, search.ions
    rt_s, is_feature = run.rt_s, pairs.member != NO_FEATURE
    start, end = _windows(search, pairs)
    # Every other feature takes part, since it may share points with a member.
    others = np.delete(ions, pairs.member[is_feature])
    charge = np.broadcast_to(ions["charge"][pairs.anchor, None], mz.shape)
    wanted = {
        "mz": np.append(mz[pairs.traced], others["mz"]),
        "charge": np.append(charge[pairs.traced], others["charge"]),
        "rt_start_s": rt_s[np.append(start[pairs.traced], others["start"])],
        "rt_end_s": rt_s[np.append(end[pairs.traced], others["end"])],
    }
    measured = measure_ions(search.channel, pl.DataFrame(wanted), workers).head(pairs.traced.sum())
    area, scans = np.zeros((2, *mz.shape))
    area[pairs.traced], scans[pairs.traced] = measured["intensity"], measured["scans"]
    enough = np.maximum(LEAST_SHARE_OF_SCANS * (end - start + 1), FEWEST_POINTS)
    floors_s = np.append(0, np.cumsum(instrument.floors * scan_spans(run)))
    height = area * top_shares(patterns, mz * charge) / (floors_s[end + 1] - floors_s[start])
    area[(area == 0) | (~is_feature & ((scans < enough) | (height < LEAST_HEIGHT)))] = np.nan
    share = area / area[pairs.member == pairs.anchor[:, None]][:, None]
    return Amounts(share, np.where(is_feature, np.inf, pairs.findings["limit"]), height)


def _lags(search: Search, pairs: Found, is_feature: Bools) -> Ints:
    """Scans from the anchor to each member: what was seen, as far as deuterium can explain it."""
    anchor, member = search.ions[pairs.anchor][:, None], search.ions[pairs.member]
    expected, sigma = search.model.lag(search.offsets.deuterium[pairs.offset])
    trust = sigma**2 / (sigma**2 + anchor["apex_sigma"] ** 2 + member["apex_sigma"] ** 2)
    seen = expected + trust * (member["apex"] - anchor["apex"] - expected)
    lag = np.where(is_feature, seen, pairs.findings["lag"])
    return np.where(abs(lag) >= LEAST_LAG * anchor["fwhm"], lag, 0).round().astype(np.int64)


def _windows(search: Search, pairs: Found) -> tuple[Ints, Ints]:
    """The first and last scan in which each member is measured."""
    is_feature, last = pairs.member != NO_FEATURE, search.channel.run.scan_count - 1
    anchor, member = search.ions[pairs.anchor], search.ions[pairs.member]
    lag = _lags(search, pairs, is_feature) * pairs.traced
    rough = np.where(is_feature, member["intensity"] / anchor["intensity"][:, None], 0.0)
    rough = np.where(pairs.traced, rough + pairs.findings["ratio"], 1.0)
    height = anchor["height"] * rough.min(axis=1)
    half = np.sqrt(2 * np.log(np.maximum(height / CLEAR_HEIGHT, 1))) / FWHM_PER_SIGMA
    half = np.maximum(np.maximum(half, LEAST_HALF_WINDOW) * anchor["fwhm"], FEWEST_POINTS / 2)
    half[height >= WHOLE_PEAK_HEIGHT] = last
    start = (np.where(is_feature, member["start"], 0) - lag).max(axis=1)
    end = (np.where(is_feature, member["end"], last) - lag).min(axis=1)
    # A partner may cover only a flank of the anchor; then the window moves to what they share.
    centre = np.clip(anchor["apex"], start, np.maximum(start, end))
    start = np.maximum(start, np.ceil(centre - half).astype(np.int64))
    end = np.maximum(np.minimum(end, np.floor(centre + half).astype(np.int64)), start)
    return np.clip(start[:, None] + lag, 0, last), np.clip(end[:, None] + lag, 0, last)
