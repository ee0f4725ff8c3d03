"""Holding the stated label against the run: its exact mass, and whether another fits better."""

from dataclasses import replace

import numpy as np

from isotrace.chemistry.labels import LABELS, Label
from isotrace.core.arrays import Ints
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
LEAST_SHARE = 0.2  # of the features; chance pairs far fewer
AS_GOOD = 0.95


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
