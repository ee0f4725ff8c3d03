"""SAM's statistic d, under the true labels of the replicates and under others."""

from collections.abc import Iterator
from itertools import product
from math import factorial, prod

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.stats.samples import row_blocks, row_means

# Values are rounded to this step. Their sums are then exact, so that a matrix product gives the
# same bits however the library divides it among threads.
_STEP = 2.0**-32


class Relabelling:
    """Classes 0 (control) and 1, or more, exchanged within strata; with no classes, signs.

    `values` are rows by replicates, NaN where missing. They are taken over and changed.
    """

    def __init__(self, values: Floats, classes: Ints | None, strata: Ints) -> None:
        self.labels = np.ones(len(strata), dtype=np.int64) if classes is None else classes
        self.classes = 1 if classes is None else int(classes.max()) + 1
        self._strata = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        seen = np.isfinite(values)
        self._squares = np.empty(len(values))
        for rows in row_blocks(*values.shape):
            block = values[rows]
            for members in self._strata if self.classes > 1 else ():
                block[:, members] -= row_means(block[:, members])[:, None]
            block[:] = np.where(seen[rows], np.rint(block / _STEP) * _STEP, 0)
            self._squares[rows] = (block**2).sum(axis=1)
        self._values, self._counts = values, seen.sum(axis=1).astype(np.float64)
        self._totals = values.sum(axis=1)
        self.gapped = self._counts < values.shape[1]
        self._seen = seen.astype(np.float32) if self.gapped.any() else None

    @property
    def possible(self) -> int:
        """How many labellings there are."""
        if self.classes == 1:
            return int(2 ** len(self.labels))
        return prod(
            factorial(len(at)) // prod(factorial(size) for size in np.bincount(self.labels[at]))
            for at in self._strata
        )

    def draw(self, most: int, seed: int) -> Ints:
        """All labellings, or `most` at random if there are more."""
        rng, size = np.random.default_rng(seed), len(self.labels)
        if self.classes == 1:
            if self.possible <= most:
                return np.array(list(product((1, -1), repeat=size)))
            return np.asarray(rng.choice((1, -1), (most, size)))
        labellings = np.empty((min(self.possible, most), size), dtype=np.int64)
        if self.possible <= most:
            ways = product(*(_orders(self.labels[at].tolist()) for at in self._strata))
            labellings[:, np.concatenate(self._strata)] = [np.concatenate(way) for way in ways]
        else:
            for at in self._strata:
                labellings[:, at] = rng.permuted(np.tile(self.labels[at], (most, 1)), axis=1)
        return labellings

    def is_true(self, labellings: Ints) -> np.ndarray:
        """Which labellings group the replicates as the true one does, under whatever names."""
        kinds = np.unique(self.labels)
        firsts = np.array([np.argmax(self.labels == kind) for kind in kinds])
        return np.asarray(
            (labellings == labellings[:, firsts[np.searchsorted(kinds, self.labels)]]).all(axis=1)
        )

    def parts(self, labellings: Ints) -> tuple[Floats, Floats]:
        """The numerator of d and its standard error, labellings by rows; NaN if there is none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.classes == 1:
                return self._signed(labellings)
            return self._two(labellings) if self.classes == 2 else self._several(labellings)

    def _sums(self, chosen: np.ndarray) -> tuple[Floats, Floats]:
        sums = chosen.astype(np.float64) @ self._values.T
        if self._seen is None:
            return sums, chosen.sum(axis=1, keepdims=True, dtype=np.float64)
        return sums, (chosen.astype(np.float32) @ self._seen.T).astype(np.float64)

    def _signed(self, signs: Ints) -> tuple[Floats, Floats]:
        means = signs.astype(np.float64) @ self._values.T / self._counts
        within = np.maximum(self._squares - self._counts * means**2, 0)
        return means, np.sqrt(within / (self._counts * (self._counts - 1)))

    def _two(self, labellings: Ints) -> tuple[Floats, Floats]:
        sums, sizes = self._sums(labellings == 1)
        rest = self._counts[:1] - sizes if self._seen is None else self._counts - sizes
        unscaled = 1 / sizes + 1 / rest
        # In place, since this is where SAM spends its time.
        difference = np.multiply(sums, unscaled, out=sums)
        difference -= self._totals / rest
        within = difference * difference
        np.subtract((self._squares - self._totals**2 / self._counts) * unscaled, within, out=within)
        np.maximum(within, 0, out=within)
        within /= self._counts - 2
        return difference, np.sqrt(within, out=within)

    def _several(self, labellings: Ints) -> tuple[Floats, Floats]:
        explained, inverses, present = np.zeros((3, len(labellings), len(self._values)))
        for label in range(self.classes):
            sums, sizes = self._sums(labellings == label)
            inverse = 1 / np.where(sizes > 0, sizes, np.inf)
            explained += sums**2 * inverse
            inverses += inverse
            present += sizes > 0
        between = np.maximum(explained - self._totals**2 / self._counts, 0)
        within = np.maximum(self._squares - explained, 0) / (self._counts - present)
        # The published scale, the sum of the class sizes over their product.
        log_product = np.log(np.bincount(self.labels)).sum()
        scale = np.exp((np.log(len(self.labels)) - log_product) / 2)
        return scale * np.sqrt(between), np.sqrt(np.where(present > 1, within * inverses, np.nan))


def _orders(labels: list[int]) -> Iterator[list[int]]:
    """Each distinct order of the labels."""
    if len(set(labels)) == 1:
        yield labels
        return
    for first in sorted(set(labels)):
        rest = labels.copy()
        rest.remove(first)
        for order in _orders(rest):
            yield [first, *order]
