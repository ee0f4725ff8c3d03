"""Candidate pairs, target and decoy, with the log-likelihood ratio that each is no chance.

Partners are sought among the features, and those that are missing in the spectra. Threads share
the work in stretches of time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Bools, Floats, Floats32, Ints
from isotrace.core.grouping import pairs_within
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.ion_map import index_strip
from isotrace.detect.lcms.prepared import ChannelMap, mz_range
from isotrace.detect.lcms.traces import smoother_for
from isotrace.match.pairs import probe
from isotrace.match.pairs.model import Ions, Model, Offsets

NO_FEATURE = -1
CHARGE_KEY = 1e5  # keeps charges apart on one sorted axis
# The share of true partners that an overlapping ion or a split peak throws anywhere within reach.
STRAY_SHARE = 0.03
REACH_WIDTHS = 1.0
SLIP_ODDS = 0.2
# Scales of the natural log of the ratio of two intensities, and of two widths: partners, chance.
RATIO_SCALES, WIDTH_SCALES = (1.3, 2.0), (0.25, 0.45)

ANCHORS_PER_STRETCH = 1500
# The log chances that a member of a pair is no feature, and that it leaves no trace at all.
UNDETECTED, TRACELESS = -1.2, -2.5
SURE_SCORE = 5.0


class Search(NamedTuple):
    channel: ChannelMap
    ions: Ions
    offsets: Offsets
    model: Model


class Found(NamedTuple):
    """_Candidates that are likelier than not. The last three fields have channel columns."""

    anchor: Ints
    offset: Ints
    score: Floats
    member: Ints
    traced: Bools
    """Whether a member is a feature, or has a trace in the spectra."""
    extractions: NDArray[Any]
    """For members that are no features."""

    def take(self, rows: Ints | Bools) -> "Found":
        columns: list[Any] = [column[rows] for column in self]
        return Found(*columns)

    @classmethod
    def join(cls, parts: list["Found"]) -> "Found":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class _Candidates(NamedTuple):
    """One row per anchor and offset. The anchor is the strongest feature of its pair."""

    anchor: Ints
    offset: Ints
    member: Ints
    """By channel: the ion, or NO_FEATURE."""
    evidence: Floats
    """By channel; 0 for the anchor."""

    def take(self, rows: Ints | Bools) -> "_Candidates":
        columns: list[Any] = [column[rows] for column in self]
        return _Candidates(*columns)


def find_candidates(search: Search, probed: Bools, workers: int | None) -> tuple[Found, Floats32]:
    """The candidates, with the missing partners of the `probed` ions sought in the spectra.

    Also, by probed ion, offset of the label itself and channel: the most that a partner has.
    """
    ions, offsets = search.ions, search.offsets

    def search_stretch(start: int) -> tuple[Found, Floats32]:
        anchors = np.arange(start, min(start + ANCHORS_PER_STRETCH, len(ions)))
        candidates = _match_features(ions, anchors, offsets, search.model)
        missing = candidates.member == NO_FEATURE
        candidates = candidates.take(probed[candidates.anchor] | ((~missing).sum(axis=1) > 1))
        extractions = _probe(search, candidates, probed)
        own = anchors[probed[anchors]]
        shape = (len(own), (offsets.search == 0).sum(), missing.shape[1])
        limits = np.full(shape, np.inf, np.float32)
        rows = probed[candidates.anchor] & (offsets.search[candidates.offset] == 0)
        places = np.searchsorted(own, candidates.anchor[rows]), candidates.offset[rows]
        limits[places] = extractions["limit"][rows]
        return _score(search, candidates, extractions), limits

    starts = range(0, len(ions), ANCHORS_PER_STRETCH)
    found, limits = zip(*map_in_threads(search_stretch, starts, workers), strict=True)
    return Found.join(list(found)), np.concatenate(limits)


def _match_features(ions: Ions, anchors: Ints, offsets: Offsets, model: Model) -> _Candidates:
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

    near = _overlapping(ions, ions["start"][anchors].min(), ions["end"][anchors].max())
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
    odds *= _ratio_odds(other["intensity"] / own["intensity"])
    odds *= _odds_by_scale(other["fwhm"] / own["fwhm"], WIDTH_SCALES)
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
    return _Candidates(anchor, offset, member, evidence).take(kept)


def _probe(search: Search, candidates: _Candidates, probed: Bools) -> NDArray[Any]:
    (run, instrument, patterns), ions, offsets, model = search
    extractions = np.zeros(candidates.member.shape, probe.EXTRACTION)
    extractions["limit"] = np.inf
    row, channel = np.nonzero((candidates.member == NO_FEATURE) & probed[candidates.anchor, None])
    if not len(row):
        return extractions
    order = np.argsort(candidates.anchor[row], kind="stable")
    row, channel = row[order], channel[order]
    anchor, offset = candidates.anchor[row], candidates.offset[row]
    probes = np.zeros(len(row), probe.PROBE)
    probes["mz"] = ions["mz"][anchor] + offsets.masses[offset, channel] / ions["charge"][anchor]
    probes["mz"] = probes["mz"].clip(min=0)
    probes["lag"], probes["lag_sigma"] = model.lag(offsets.deuterium[offset, channel])

    reach = 2 + probe.WINDOW_WIDTHS * probe.MOST_WIDTHS * instrument.width_scans
    reach += (abs(probes["lag"]) + probes["lag_sigma"]).max()
    first = max(int(ions["apex"][anchor[0]] - reach), 0)
    stop = min(int(ions["apex"][anchor[-1]] + reach) + 1, run.scan_count)
    near = _overlapping(ions, first, stop - 1)
    probes["anchor"] = np.searchsorted(near, anchor)
    local = ions[near]
    for name in ("start", "apex", "end"):
        local[name] -= first
    scene = probe.Scene(
        index_strip(run, *mz_range(run), slice(first, stop)),
        instrument._replace(floors=instrument.floors[first:stop]),
        patterns,
        smoother_for(instrument),
        probe.scratch(stop - first),
        probe.scratch(stop - first),
    )
    found = np.zeros(len(probes), probe.EXTRACTION)
    probe.probe_partners(scene, local, probes, found)
    extractions[row, channel] = found
    return extractions


def _score(search: Search, candidates: _Candidates, extractions: NDArray[Any]) -> Found:
    """The log odds that a candidate is a pair, and not a lone feature."""
    is_feature, seen = candidates.member != NO_FEATURE, extractions["ratio"] > 0
    extracted = np.full(seen.shape, -np.inf)
    extracted[seen] = extractions["evidence"][seen] + np.log(
        _ratio_odds(extractions["ratio"][seen])
    )
    traced = is_feature | (extracted > 0)
    evidence = np.where(is_feature, candidates.evidence, UNDETECTED + extracted)
    score = np.where(traced, evidence, TRACELESS).sum(axis=1)
    score += search.model.log_prior[search.offsets.shift[candidates.offset]]
    found = Found(
        candidates.anchor, candidates.offset, score, candidates.member, traced, extractions
    )
    return found.take((score > 0) & (traced.sum(axis=1) > 1))


def _overlapping(ions: Ions, first: int, last: int) -> Ints:
    """The ions that elute at some time in these scans."""
    return np.flatnonzero((ions["end"] >= first) & (ions["start"] <= last))


def _ratio_odds(ratio: Floats) -> Floats:
    """Fixed and wide, so that a run of even ratios does not lose its few regulated peptides."""
    return _odds_by_scale(ratio, RATIO_SCALES)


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


def _odds_by_scale(ratio: Floats, scales: tuple[float, float]) -> Floats:
    return _student(np.log(ratio), scales[0]) / _student(np.log(ratio), scales[1])


def _student(error: Floats, scale: Floats | float) -> Floats:
    """The density of Student's t with four degrees of freedom."""
    return np.asarray(0.375 / scale * (1 + (error / scale) ** 2 / 4) ** -2.5)
