"""Holding the stated label against the run: its exact mass, and whether another fits better."""

from dataclasses import replace

import numpy as np

from isotrace.chemistry.labels import LABELS, Label
from isotrace.detect.prepared import ChannelMap
from isotrace.match.pairs.competition import winners
from isotrace.match.pairs.ions import Ions
from isotrace.match.pairs.model import assume_model
from isotrace.match.pairs.offsets import list_offsets
from isotrace.match.pairs.partners import NO_FEATURE
from isotrace.match.pairs.search import SURE_SCORE, Found, Search, among_features

FEWEST_TO_REFINE = 5
REFINED_ROUNDING = 1e-4
SAMPLED_IONS, SAMPLED_LABELS = 1500, 2
# Another label is named if it pairs this many times as many features, and this many more.
BETTER_FACTOR, BETTER_MARGIN = 1.3, 12


def first_search(channel: ChannelMap, ions: Ions, label: Label, most_labels: int) -> Search:
    """Without decoys, and with nothing learned yet."""
    model = assume_model(label, most_labels, channel.instrument.width_scans)
    return Search(channel, ions, list_offsets(label, most_labels, 0), model)


def whole_pairs(search: Search, least_score: float, workers: int | None) -> Found:
    """The pairs that stand and whose members are all features."""
    found = among_features(search, workers)
    found = found.take((found.member != NO_FEATURE).all(axis=1) & (found.score >= least_score))
    return found.take(winners(search, found))


def refine_label(label: Label, search: Search, pairs: Found) -> Label:
    """A typed mass difference, with the digits that the pairs add to it."""
    if label.rounding <= REFINED_ROUNDING or len(pairs.score) < FEWEST_TO_REFINE:
        return label
    members, (site,) = search.ions[pairs.member], label.sites
    steps = (members["mz"] - members["mz"][:, :1]) * members["charge"]
    masses = np.median(steps / search.offsets.labels[pairs.offset, None], axis=0).tolist()
    tags = tuple(tag._replace(mass=mass) for tag, mass in zip(site.tags, masses, strict=True))
    return replace(label, sites=(site._replace(tags=tags),), rounding=REFINED_ROUNDING)


def better_label(channel: ChannelMap, ions: Ions, label: Label) -> str | None:
    """The name of a label that pairs far more of the features in the middle of the run."""
    start = max(len(ions) - SAMPLED_IONS, 0) // 2
    sample = ions[start : start + SAMPLED_IONS]

    def paired(tried: Label) -> int:
        search = first_search(channel, sample, tried, SAMPLED_LABELS)
        return whole_pairs(search, SURE_SCORE / 2, 1).member.size

    needed = max(BETTER_FACTOR * (own := paired(label)), own + BETTER_MARGIN)
    if needed > len(sample):
        return None
    counts = {name: paired(other) for name, other in LABELS.items()}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] >= needed else None
