"""Array steps on labelled groups. Labels count from 0, and none is unused."""

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints


def split_at_gaps(label: Ints, values: Floats, widest: float) -> Ints:
    """Divide each group wherever its sorted values are more than `widest` apart."""
    order = order_within(label, values)
    cut = starts(label[order]) | (np.diff(values[order], prepend=-np.inf) > widest)
    return labels_from(order, cut)


def order_within(label: Ints, values: Floats | Ints) -> Ints:
    """The order by label, then by value, then as given."""
    order = stable_order(values)
    return np.asarray(
        order[np.sort(label[order] * len(order) + np.arange(len(order))) % len(order)]
    )


def stable_order(values: Floats | Ints) -> Ints:
    """As a stable argsort, by way of NumPy's unstable ones, which are several times faster."""
    order = np.argsort(values)
    ascending = values[order]
    rank = np.cumsum(np.diff(ascending, prepend=ascending[:1]) != 0, dtype=np.int64)
    return np.asarray(np.sort(rank * len(order) + order) % max(len(order), 1))


def starts(sorted_label: Ints) -> Bools:
    return np.asarray(np.diff(sorted_label, prepend=-1) != 0)


def labels_from(order: Ints, cut: Bools) -> Ints:
    """Labels for rows that, taken in `order`, begin a new group at each `cut`."""
    label = np.empty(len(order), np.int64)
    label[order] = np.cumsum(cut) - 1
    return label


def renumbered(label: Ints) -> Ints:
    """The same groups in the same order, without unused labels."""
    return np.asarray(np.cumsum(np.bincount(label) > 0) - 1)[label]


def highest(label: Ints, values: Floats | Ints) -> Floats:
    """Each group's highest value. NaN counts only where there is nothing else."""
    result = np.full(label.max(initial=-1) + 1, np.nan)
    np.fmax.at(result, label, values.astype(np.float64))
    return result


def lowest(label: Ints, values: Floats | Ints) -> Floats:
    return -highest(label, -values)


def best_rows(label: Ints, values: Floats) -> Ints:
    """The first row in each group that has its highest value. Here labels may be unused."""
    rows = np.flatnonzero(values == highest(label, values)[label])
    first = lowest(label[rows], rows)
    return first[~np.isnan(first)].astype(np.int64)


def mean(label: Ints, values: Floats, weight: Floats) -> Floats:
    return np.asarray(np.bincount(label, values * weight) / np.bincount(label, weight), np.float64)


def spread(label: Ints, values: Floats, weight: Floats) -> Floats:
    """Each group's weighted standard deviation."""
    return np.sqrt(mean(label, (values - mean(label, values, weight)[label]) ** 2, weight))


def pairs_within(wanted: Floats, reach: Floats | float, ascending: Floats) -> tuple[Ints, Ints]:
    """All pairs of a wanted value and one within its reach, as positions in the two arrays."""
    return pairs_between(wanted - reach, wanted + reach, ascending)


def pairs_between(low: Floats, high: Floats, ascending: Floats) -> tuple[Ints, Ints]:
    first = np.searchsorted(ascending, low)
    counts = np.searchsorted(ascending, high, side="right") - first
    left = np.repeat(np.arange(len(low)), counts)
    return left, np.arange(len(left)) - np.repeat(np.cumsum(counts) - counts - first, counts)


def nearest(wanted: Floats, ascending: Floats) -> Ints:
    """The position of the nearest of some values, of which there must be at least one."""
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)
