"""Target-decoy competition among candidate pairs, and a check of the stated label by its winners.

Each ion serves one pair, and decoy offsets give the error rate. The pairs that stand also tell the
exact mass of a typed label, and whether another label fits the run better.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.labels import LABELS, Label
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.fdr import decoy_q_values
from isotrace.core.grouping import pairs_within
from isotrace.detect.lcms.prepared import ChannelMap
from isotrace.match.pairs.model import Ions, assume_model, list_offsets
from isotrace.match.pairs.partners import (
    CHARGE_KEY,
    NO_FEATURE,
    SURE_SCORE,
    Found,
    Search,
    find_candidates,
)

SAME_PEAK_WIDTHS = 0.8
LEAST_MARGIN = 2.5
FALLBACK_FACTOR, FALLBACK_RATE = 2.0, 0.05
CLEAR_SCORE = 2.5

# Checking the label.
FEWEST_TO_REFINE = 5
REFINED_ROUNDING = 1e-4
SAMPLED_IONS, SAMPLED_LABELS = 1500, 2
# Another label is named if it pairs this many times as many features, and this many more.
BETTER_FACTOR, BETTER_MARGIN = 1.3, 12
LEAST_SHARE = 0.2  # of the features; chance pairs far fewer
AS_GOOD = 0.95


class Verdict(NamedTuple):
    pairs: Found
    """With scores that allow for each anchor's other readings."""
    q_values: Floats
    targets: int
    decoys: int
    fallback: bool
    """Whether the rate asked for could not be shown, and clear pairs were kept anyway."""


def judge_pairs(search: Search, found: Found, q_value: float) -> Verdict:
    stands = _winners(search, found)
    rival = _best_rivals(search, found, stands)
    # Decoys cannot stand in for a right partner in the wrong role, so close calls are left out.
    # Where a channel is missing, a reading too poor to be listed may still be the right one.
    to_beat = np.where(found.traced.all(axis=1), rival, np.maximum(rival, 0))
    decided = stands & (found.score - to_beat >= LEAST_MARGIN)
    found = found._replace(score=found.score - np.logaddexp(0, rival)).take(decided)
    decoy, searches = search.offsets.search[found.offset] > 0, int(search.offsets.search.max())
    q_values = decoy_q_values(found.score, decoy, searches)
    accepted = ~decoy & (q_values <= q_value)
    fallback = not accepted.any()
    if fallback:
        accepted = ~decoy & _clear(found.score, q_values, decoy, searches)
    counts = int((~decoy).sum()), int(decoy.sum())
    fallback = fallback and bool(accepted.any())
    return Verdict(found.take(accepted), q_values[accepted], *counts, fallback)


def _clear(scores: Floats, q_values: Floats, decoy: Bools, searches: int) -> Bools:
    """Those near the lowest rate that can be shown, and high scores that decoys seldom reach."""
    rate = min(FALLBACK_FACTOR * q_values.min(initial=1.0), FALLBACK_RATE)
    # The best of n chance scores grows as log n; a clear pair lies well beyond that.
    clear = scores >= CLEAR_SCORE + 2 * np.log1p(decoy.sum() / searches)
    if (clear & decoy).sum() / searches > rate * (clear & ~decoy).sum():
        clear &= scores > scores[decoy].max()
    return np.asarray(clear | (q_values <= rate))


def _winners(search: Search, found: Found) -> Bools:
    """Best first. A decoy yields to better targets and to its own search, and bars no target."""
    searches = search.offsets.search[found.offset].tolist()
    peaks = [[peak for peak in own if peak != NO_FEATURE] for own in _peaks(search, found).tolist()]
    taken: list[set[int]] = [set() for _ in range(max(searches, default=0) + 1)]
    stands = np.zeros(len(searches), np.bool_)
    for row in np.argsort(-found.score, kind="stable").tolist():
        own = taken[searches[row]]
        if own.isdisjoint(peaks[row]) and taken[0].isdisjoint(peaks[row]):
            own.update(peaks[row])
            stands[row] = True
    return stands


def member_places(search: Search, found: Found) -> tuple[Floats, Floats]:
    """The m/z and apex of each member: its feature's, or where the anchor says that it is."""
    ions, is_feature = search.ions, found.member != NO_FEATURE
    anchor = ions[found.anchor][:, None]
    mz = anchor["mz"] + search.offsets.masses[found.offset] / anchor["charge"]
    own = ions["mz"][found.member]
    slipped = (own - mz) * anchor["charge"] > FIRST_STEP / 2
    return (
        np.where(is_feature & ~slipped, own, mz),
        np.where(is_feature, ions["apex"][found.member], anchor["apex"] + found.extractions["lag"]),
    )


def _peaks(search: Search, found: Found) -> Ints:
    """A number for each traced member, which is the same for the same peak however it was found."""
    ions = search.ions
    row, channel = np.nonzero(found.traced & (found.member == NO_FEATURE))
    mz, apex = (values[row, channel] for values in member_places(search, found))
    anchor = ions[found.anchor[row]]
    keys = np.concatenate([ions["mz"], mz]) + CHARGE_KEY * np.append(
        ions["charge"], anchor["charge"]
    )
    apex, fwhm = np.append(ions["apex"], apex), np.append(ions["fwhm"], anchor["fwhm"])
    reach = np.append(ions["mz_reach"], anchor["mz_reach"]) / 2
    order = np.argsort(keys, kind="stable")
    one, other = pairs_within(keys, reach, keys[order])
    other = order[other]
    same = abs(apex[one] - apex[other]) < SAME_PEAK_WIDTHS * np.minimum(fwhm[one], fwhm[other])
    number = np.arange(len(keys))
    np.minimum.at(number, one[same], other[same])
    peaks = np.where(found.member == NO_FEATURE, NO_FEATURE, number[found.member])
    peaks[row, channel] = number[len(ions) :]
    return peaks


def _best_rivals(search: Search, found: Found, stands: Bools) -> Floats:
    """The score of the anchor's best other reading that is still open.

    A feature with a good partner on both sides, or at two counts of labels, proves neither.
    """
    target, is_feature = search.offsets.search[found.offset] == 0, found.member != NO_FEATURE
    owner = np.full(len(search.ions), NO_FEATURE)
    row, channel = np.nonzero(is_feature & (stands & target)[:, None])
    owner[found.member[row, channel]] = found.anchor[row]
    owners = np.where(is_feature, owner[found.member], NO_FEATURE)
    is_open = ((owners == NO_FEATURE) | (owners == found.anchor[:, None])).all(axis=1)
    rivals = target & ~stands & is_open
    best = np.full(len(search.ions), -np.inf)
    np.maximum.at(best, found.anchor[rivals], found.score[rivals])
    return np.asarray(best[found.anchor])


def first_search(channel: ChannelMap, ions: Ions, label: Label, most_labels: int) -> Search:
    """Without decoys, and with nothing learned yet."""
    model = assume_model(label, most_labels, channel.instrument.width_scans)
    return Search(channel, ions, list_offsets(label, most_labels, 0), model)


def whole_pairs(search: Search, least_score: float, workers: int | None) -> Found:
    """The pairs that stand and whose members are all features."""
    found, _ = find_candidates(search, np.zeros(len(search.ions), np.bool_), workers)
    found = found.take((found.member != NO_FEATURE).all(axis=1) & (found.score >= least_score))
    return found.take(_winners(search, found))


def refine_label(label: Label, search: Search, pairs: Found) -> Label:
    """A typed mass difference, with the digits that the pairs add to it."""
    if label.rounding <= REFINED_ROUNDING or len(pairs.score) < FEWEST_TO_REFINE:
        return label
    members, (site,) = search.ions[pairs.member], label.sites
    steps = (members["mz"] - members["mz"][:, :1]) * members["charge"]
    masses = np.median(steps / search.offsets.labels[pairs.offset, None], axis=0).tolist()
    tags = tuple(tag._replace(mass=mass) for tag, mass in zip(site.tags, masses, strict=True))
    return replace(label, sites=(site._replace(tags=tags),), rounding=REFINED_ROUNDING)


def better_labels(channel: ChannelMap, ions: Ions, label: Label) -> list[str]:
    """The labels that explain the features in the middle of the run far better, if any."""
    start = max(len(ions) - SAMPLED_IONS, 0) // 2
    sample = ions[start : start + SAMPLED_IONS]

    def paired(tried: Label) -> Ints:
        search = first_search(channel, sample, tried, SAMPLED_LABELS)
        return whole_pairs(search, SURE_SCORE / 2, 1).member

    own = paired(label)
    least = max(LEAST_SHARE * len(sample), BETTER_MARGIN)
    counts = {}
    for name, other in LABELS.items():
        members = paired(other)
        # Whole triplets are fewer than pairs, so for a third channel it is enough to be common.
        extends = members.shape[1] > own.shape[1] and members.size >= least
        if extends or members.size >= max(
            least, BETTER_FACTOR * own.size, own.size + BETTER_MARGIN
        ):
            counts[name] = members.size
    return [name for name, count in counts.items() if count >= AS_GOOD * max(counts.values())]
