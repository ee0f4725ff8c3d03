"""All candidate pairs of a channel, target and decoy, in stretches of time that threads share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Bools, Floats, Floats32, Ints
from isotrace.core.threads import map_in_threads
from isotrace.detect.ion_map import index_strip
from isotrace.detect.prepared import ChannelMap
from isotrace.detect.strips import mz_range
from isotrace.detect.traces import smoother_for
from isotrace.match.pairs import probe
from isotrace.match.pairs.ions import Ions
from isotrace.match.pairs.model import Model
from isotrace.match.pairs.offsets import Offsets
from isotrace.match.pairs.partners import (
    NO_FEATURE,
    Candidates,
    match_features,
    overlapping,
    ratio_odds,
)

ANCHORS_PER_STRETCH = 1500
# The log chances that a member of a pair is no feature, and that it leaves no trace at all.
UNDETECTED, TRACELESS = -1.2, -2.5
SURE_SCORE = 5.0


class Found(NamedTuple):
    """Candidates that are likelier than not. The last three fields have channel columns."""

    anchor: Ints
    offset: Ints
    score: Floats
    member: Ints
    traced: Bools
    """Whether a member is a feature, or has a trace in the spectra."""
    findings: NDArray[Any]
    """For members that are no features."""

    def take(self, rows: Ints | Bools) -> "Found":
        columns: list[Any] = [column[rows] for column in self]
        return Found(*columns)

    @classmethod
    def join(cls, parts: list["Found"]) -> "Found":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


class Search(NamedTuple):
    channel: ChannelMap
    ions: Ions
    offsets: Offsets
    model: Model


def among_features(search: Search, workers: int | None) -> Found:
    """The candidates with two or more features, without a look at the spectra."""
    return among_all(search, np.zeros(len(search.ions), np.bool_), workers)[0]


def among_all(search: Search, probed: Bools, workers: int | None) -> tuple[Found, Floats32]:
    """The candidates, with the missing partners of the `probed` ions sought in the spectra.

    Also, by probed ion, offset of the label itself and channel: the most that a partner has.
    """
    ions, offsets = search.ions, search.offsets

    def search_stretch(start: int) -> tuple[Found, Floats32]:
        anchors = np.arange(start, min(start + ANCHORS_PER_STRETCH, len(ions)))
        candidates = match_features(ions, anchors, offsets, search.model)
        missing = candidates.member == NO_FEATURE
        candidates = candidates.take(probed[candidates.anchor] | ((~missing).sum(axis=1) > 1))
        findings = _probe(search, candidates, probed)
        own = anchors[probed[anchors]]
        shape = (len(own), (offsets.search == 0).sum(), missing.shape[1])
        limits = np.full(shape, np.inf, np.float32)
        rows = probed[candidates.anchor] & (offsets.search[candidates.offset] == 0)
        places = np.searchsorted(own, candidates.anchor[rows]), candidates.offset[rows]
        limits[places] = findings["limit"][rows]
        return _score(search, candidates, findings), limits

    starts = range(0, len(ions), ANCHORS_PER_STRETCH)
    found, limits = zip(*map_in_threads(search_stretch, starts, workers), strict=True)
    return Found.join(list(found)), np.concatenate(limits)


def _probe(search: Search, candidates: Candidates, probed: Bools) -> NDArray[Any]:
    (run, instrument, patterns), ions, offsets, model = search
    findings = np.zeros(candidates.member.shape, probe.FINDING)
    findings["limit"] = np.inf
    row, channel = np.nonzero((candidates.member == NO_FEATURE) & probed[candidates.anchor, None])
    if not len(row):
        return findings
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
    near = overlapping(ions, first, stop - 1)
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
    found = np.zeros(len(probes), probe.FINDING)
    probe.probe_partners(scene, local, probes, found)
    findings[row, channel] = found
    return findings


def _score(search: Search, candidates: Candidates, findings: NDArray[Any]) -> Found:
    """The log odds that a candidate is a pair, and not a lone feature."""
    is_feature, seen = candidates.member != NO_FEATURE, findings["ratio"] > 0
    extracted = np.full(seen.shape, -np.inf)
    extracted[seen] = findings["evidence"][seen] + np.log(ratio_odds(findings["ratio"][seen]))
    traced = is_feature | (extracted > 0)
    evidence = np.where(is_feature, candidates.evidence, UNDETECTED + extracted)
    score = np.where(traced, evidence, TRACELESS).sum(axis=1)
    score += search.model.log_prior[search.offsets.shift[candidates.offset]]
    found = Found(candidates.anchor, candidates.offset, score, candidates.member, traced, findings)
    return found.take((score > 0) & (traced.sum(axis=1) > 1))
