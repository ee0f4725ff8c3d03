"""The features of one channel as arrays, with how precisely each is placed. Times are scans."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.ndimage import convolve

from isotrace.core.arrays import Floats, Ints
from isotrace.detect.patterns import MASS_STEP, Patterns
from isotrace.detect.prepared import ChannelMap
from isotrace.detect.strips import mz_range, scan_spans

Ions = NDArray[Any]
"""ION records."""

ION = np.dtype(
    [(name, "i8") for name in ("feature", "charge", "start", "end", "tail")]
    + [(name, "f8") for name in ("mz", "apex", "fwhm", "intensity", "height")]
    + [(name, "f8") for name in ("mz_sigma", "mz_reach", "apex_sigma", "crowding")]
)

# What averaging over scans does not remove.
LASTING_PPM = 0.5
LASTING_SHARE_OF_WIDTH, LASTING_SCANS = 0.08, 0.25
CUT_SHARE_OF_WIDTH = 0.25  # for a peak that the run's start or end cuts off
# An overlapping ion can drag a feature's m/z well beyond its scatter.
LEAST_REACH_PPM, REACH_TOLERANCES = 20.0, 1.5
CELL_MZ, CELL_WIDTHS = 25.0, 4.0
# Peptides fill only about a quarter of each unit of mass, and both offsets and decoys aim there.
CLUSTERING = 4.0
TAIL_SHARE = 0.005  # of the highest isotope
AREA_PER_HEIGHT_AND_WIDTH = 1.064


def describe_ions(features: pl.DataFrame, channel: ChannelMap) -> Ions:
    """In order of time. `height` is that of the highest isotope, in floors.

    `tail` is the last isotope that could hide the monoisotope of a weaker ion.
    `crowding` is the number of features of its charge per unit of m/z and scan, around each.
    """
    run, instrument, patterns = channel
    features = features.sort("rt_s", "mz", "charge", "feature")
    ions, scans = np.zeros(len(features), ION), np.arange(run.scan_count)
    for name in ("feature", "charge", "mz", "intensity"):
        ions[name] = features[name]
    ions["apex"] = np.interp(features["rt_s"], run.rt_s, scans)
    ions["start"] = np.interp(features["rt_start_s"], run.rt_s, scans).round()
    ions["end"] = np.interp(features["rt_end_s"], run.rt_s, scans).round()
    spans_s = np.concatenate([[0], np.cumsum(scan_spans(run))])
    span_s = (spans_s[ions["end"] + 1] - spans_s[ions["start"]]) / (ions["end"] + 1 - ions["start"])
    ions["fwhm"] = np.maximum(features["fwhm_s"].to_numpy() / span_s, 1.0)

    top_share = top_shares(patterns, ions["mz"] * ions["charge"])
    visible = patterns.shares >= TAIL_SHARE * patterns.shares.max(axis=1, keepdims=True)
    tails = visible.argmax(axis=1) + visible.sum(axis=1) - 1
    ions["tail"] = tails[_rows(patterns, ions["mz"] * ions["charge"])]
    floor = instrument.floors[ions["apex"].round().astype(np.int64)]
    strength = np.maximum(ions["intensity"] * top_share / (span_s * floor), 1.0)
    ions["height"] = strength / (AREA_PER_HEIGHT_AND_WIDTH * ions["fwhm"])

    mass, counting = instrument.noise.mass, instrument.noise.intensity.counting
    whole_mz = np.minimum(ions["mz"].astype(np.int64), len(instrument.units) - 1)
    unit = ions["mz"] * instrument.units[whole_mz]
    ions["mz_sigma"] = unit * np.sqrt(LASTING_PPM**2 + mass.base + mass.counting / strength)
    ions["mz_reach"] = np.maximum(
        ions["mz"] * LEAST_REACH_PPM * 1e-6, unit * REACH_TOLERANCES * instrument.tolerance_ppm
    )
    is_cut = np.minimum(ions["apex"], scans[-1] - ions["apex"]) < ions["fwhm"] / 2
    lasting = np.where(is_cut, CUT_SHARE_OF_WIDTH, LASTING_SHARE_OF_WIDTH)
    share_of_width = np.sqrt(lasting**2 + counting / strength)
    ions["apex_sigma"] = np.hypot(LASTING_SCANS, ions["fwhm"] * share_of_width)
    ions["crowding"] = _crowding(ions, channel)
    return ions


def top_shares(patterns: Patterns, masses: Floats) -> Floats:
    """The share of an envelope that its highest isotope holds."""
    return np.asarray(patterns.shares.max(axis=1)[_rows(patterns, masses)])


def _rows(patterns: Patterns, masses: Floats) -> Ints:
    return np.clip(masses / MASS_STEP, 0, len(patterns.shares) - 1).astype(np.int64)


def _crowding(ions: Ions, channel: ChannelMap) -> Floats:
    low, high = mz_range(channel.run)
    cell_scans = CELL_WIDTHS * channel.instrument.width_scans
    cell = (ions["charge"], _cells(ions["mz"] - low, CELL_MZ), _cells(ions["apex"], cell_scans))
    counts = np.zeros([axis.max(initial=0) + 1 for axis in cell])
    np.add.at(counts, cell, 1)
    near = convolve(counts, np.ones((1, 3, 3)), mode="constant")[cell]
    area = min(3 * CELL_MZ, high - low) * min(3 * cell_scans, channel.run.scan_count)
    return np.asarray(CLUSTERING * near / area)


def _cells(values: Floats, size: float) -> Ints:
    return np.maximum(values / size, 0).astype(np.int64)
