"""MaxLFQ (Cox et al. 2014): one profile over the samples from several ions with gaps.

Two samples are compared by the median log ratio of the ions that both have. The profile is the
least-squares solution of those comparisons, scaled to the ions' summed intensity.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from isotrace.core.arrays import Bools, Floats, Ints

# All pairs would cost the square of a cohort's size. Beyond this many samples, each is compared
# with the best covered ones only.
ALL_PAIRS_UP_TO = 64
HUBS = 32
_CELLS_PER_BLOCK = 4_000_000


def max_lfq(intensities: Floats, min_ratios: int = 1) -> Floats:
    """The profile of an ion-by-sample matrix, with NaN for a missing value in both.

    Samples that no chain of shared ions joins cannot be compared, so only the largest joined set
    gets values.
    """
    profile = np.full(intensities.shape[1], np.nan)
    seen = ~np.isnan(intensities)
    samples = np.flatnonzero(seen.sum(axis=0) >= min_ratios)
    if len(intensities) == 1 or len(samples) < 2:
        profile[samples] = np.nansum(intensities[:, samples], axis=0)
        return profile
    totals = np.nansum(intensities, axis=0)
    samples = samples[np.lexsort((-totals[samples], -seen[:, samples].sum(axis=0)))]
    present = seen[:, samples].astype(np.float32)
    comparable = present.T @ present >= min_ratios
    joined = _largest_set(comparable, totals[samples])
    samples, comparable = samples[joined], comparable[np.ix_(joined, joined)]
    hubs = _hub_count(comparable)
    ratios = _median_ratios(np.log(intensities[:, samples]), hubs)
    levels = np.exp(_solve(comparable[:hubs], ratios))
    profile[samples] = levels * (totals[samples].sum() / levels.sum())
    return profile


def _largest_set(comparable: Bools, totals: Floats) -> Bools:
    if comparable[0].all():
        return np.ones(len(totals), np.bool_)
    sets: Ints = connected_components(comparable, directed=False)[1]
    largest: Bools = sets == np.lexsort((np.bincount(sets, totals), np.bincount(sets)))[-1]
    return largest


def _hub_count(comparable: Bools) -> int:
    """How many of the leading samples it takes to keep all of them joined."""
    hubs = len(comparable) if len(comparable) <= ALL_PAIRS_UP_TO else HUBS
    while hubs < len(comparable) and not comparable[0].all():
        kept = comparable.copy()
        kept[hubs:] = False
        if connected_components(kept, directed=False)[0] == 1:
            break
        hubs *= 2
    return min(hubs, len(comparable))


def _median_ratios(logs: Floats, hubs: int) -> Floats:
    """Hub by sample: the median of the hub's log intensity less the sample's."""
    medians, by_sample = np.empty((hubs, logs.shape[1])), np.ascontiguousarray(logs.T)
    step = max(_CELLS_PER_BLOCK // logs.size, 1)
    for first in range(0, hubs, step):
        block = slice(first, min(first + step, hubs))
        medians[block] = nan_medians(by_sample[block, None, :] - by_sample)
    return medians


def nan_medians(values: Floats) -> Floats:
    """Medians along the last axis; NaN where there is no value. Far quicker than NumPy's own."""
    ordered, counts = np.sort(values), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, -1)
    return ((low + np.take_along_axis(ordered, counts // 2, -1)) / 2)[..., 0]


def _solve(compared: Bools, ratios: Floats) -> Floats:
    """The log levels, with a mean of 0 over the hubs, that best explain the ratios."""
    hubs = len(compared)
    ratios = np.where(compared, ratios, 0.0)
    inner, outer = compared[:, :hubs].astype(np.float64), compared[:, hubs:].astype(np.float64)
    # Any other sample is the mean of what its hubs say, which leaves a system of the hubs alone.
    share, pull = outer / outer.sum(axis=0), ratios[:, hubs:].sum(axis=0)
    system = np.diag(compared.sum(axis=1)) - inner - np.einsum("ik,jk->ij", share, outer)
    levels = np.linalg.solve(system + 1, ratios.sum(axis=1) - (share * pull).sum(axis=1))
    others = (share * levels[:, None]).sum(axis=0) - pull / outer.sum(axis=0)
    return np.concatenate([levels, others])
