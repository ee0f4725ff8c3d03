"""How alike the samples are, and which sit in the wrong condition."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.stats.samples import nan_medians, row_means

FEWEST_SHARED = 30
WILDEST_LOG2 = 3.0  # from a row's median, so that a few wrong links do not decide
# Two conditions can be told apart if they differ by this share of the variance between replicates.
LEAST_SEPARATION = 0.3
SWAPPED_BEYOND = 0.75  # of the way from a sample's own condition to the other


class Similarity(NamedTuple):
    logs: Floats
    """The rows that were compared, by sample: log2, less each sample's level."""
    correlation: Floats
    variance: Floats
    """Of the log2 ratios between two samples. NaN on the diagonal, and with too few rows."""

    def to_nearest(self, matrix: Floats) -> Floats:
        """For each sample, the entry of the one that it differs from least."""
        nearest = np.nan_to_num(self.variance, nan=np.inf).argmin(axis=1)
        return np.asarray(matrix[np.arange(len(matrix)), nearest])


def measure_similarity(logs: Floats) -> Similarity | None:
    """Each two samples are compared on the rows that both have."""
    if len(logs) < FEWEST_SHARED:
        return None
    logs = logs - np.nan_to_num(nan_medians((logs - row_means(logs)[:, None]).T))
    centre = nan_medians(logs)[:, None]
    present = np.isfinite(logs).astype(np.float64)
    shared = present.T @ present
    shared[(shared < FEWEST_SHARED) | np.eye(len(shared), dtype=bool)] = np.nan

    def moments(values: Floats) -> tuple[Floats, Floats]:
        values = np.nan_to_num(values)
        means = values.T @ present / shared
        return (
            values**2
        ).T @ present / shared - means**2, values.T @ values / shared - means * means.T

    own, joint = moments(logs - np.nanmean(logs))
    scale = np.sqrt((own * own.T).clip(0))
    correlation = joint / np.where(scale > 1e-9, scale, np.nan)
    own, joint = moments((logs - centre).clip(-WILDEST_LOG2, WILDEST_LOG2))
    # Rounding hides the last bits, which depend on how the products were threaded.
    return Similarity(logs, correlation.round(6), (own + own.T - 2 * joint).clip(0).round(6))


def principal_components(logs: Floats) -> tuple[Floats, Floats] | None:
    """The samples on the first two components, and the share of variance of each.

    Only rows that nine samples in ten have count. A gap takes its row's mean.
    """
    present = np.isfinite(logs)
    usable = present.sum(axis=0) >= FEWEST_SHARED
    if usable.sum() < 3:
        return None
    shares = present[:, usable].mean(axis=1)
    rows = logs[shares >= min(0.9, np.sort(shares)[-FEWEST_SHARED])][:, usable]
    centred = np.nan_to_num(rows - row_means(rows)[:, None])
    centred -= centred.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(rows))
    if variances[-1] < 1e-9:
        return None
    top, axes = variances[:-3:-1].clip(0), axes[:, :-3:-1]
    axes *= np.sign(axes[abs(axes).round(6).argmax(axis=0), [0, 1]])
    scores = np.full((len(usable), 2), np.nan)
    scores[usable] = axes * np.sqrt(top)
    return scores.round(4) + 0.0, (top / variances.sum()).round(4)


def likely_swaps(variance: Floats, groups: Sequence[Sequence[int]], kin: Bools) -> dict[int, int]:
    """The samples that lie among those of another group, each with the place of that group.

    `kin` marks samples that are alike for a known reason, such as a shared batch. They count only
    if the sample has such a one in its own group too.
    """
    swaps = {}
    for group in groups:
        for sample in group:
            own = _closest(variance[sample], [one for one in group if one != sample])
            if len(own) < 2:
                continue
            allowed = ~kin[sample] | kin[sample, own].any()
            rivals = {}
            for place, others in enumerate(groups):
                other = _closest(variance[sample], [one for one in others if allowed[one]])
                if (
                    others is not group
                    and len(other) > 1
                    and _lies_in(variance, sample, own, other)
                ):
                    rivals[place] = variance[sample, other].mean()
            if rivals:
                swaps[sample] = min(rivals, key=rivals.__getitem__)
    return swaps


def _closest(distances: Floats, members: list[int]) -> Ints:
    """Nearest first, less the farthest quarter, which may hold the other half of a swap.

    The nearest few alone would often be those that were measured on the same day.
    """
    known = np.array([one for one in members if np.isfinite(distances[one])], np.int64)
    return known[np.argsort(distances[known], kind="stable")][: max(2, 3 * len(known) // 4)]


def _lies_in(variance: Floats, sample: int, own: Ints, other: Ints) -> bool:
    """Each group's own noise is taken off, or a quiet group would seem close to every sample."""
    if variance[sample, own[0]] <= variance[sample, other[len(other) // 2]]:
        return False
    noise, other_noise = (
        np.mean([variance[pair] for pair in combinations(group, 2)]) / 2 for group in (own, other)
    )
    separation = variance[np.ix_(own, other)].mean() - noise - other_noise
    lead = (variance[sample, own].mean() - noise) - (variance[sample, other].mean() - other_noise)
    distinct = separation > LEAST_SEPARATION * (noise + other_noise)
    return bool(distinct and lead + separation > 2 * SWAPPED_BEYOND * separation)
