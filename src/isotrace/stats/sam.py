"""Significance Analysis of Microarrays (Tusher, Tibshirani and Chu 2001).

d is a difference over its standard error plus a fudge factor. Rows are called where the sorted d
leave those expected under relabelling, and the same relabellings count the false calls.
"""

from collections.abc import Iterator
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import CompareSettings
from isotrace.stats.concerns import (
    SAM_CANNOT,
    SAM_FEW_PERMUTATIONS,
    SAM_FEW_REPLICATES,
    SAM_SPLIT_PAIRS,
    Concern,
)
from isotrace.stats.design import Contrast
from isotrace.stats.linear_model import Model, fit_rows
from isotrace.stats.moderated import Evidence, TestResult
from isotrace.stats.samples import row_blocks, row_means

# Values are rounded to this step. Their sums are then exact, so that a matrix product gives the
# same bits however the library divides it among threads.
_STEP = 2.0**-32

# As in samr.
_ROWS_FOR_A_SEARCH = 500
_FALLBACK_QUANTILE = 0.05
_CANDIDATE_QUANTILES = np.linspace(0, 1, 21)
_ERROR_BINS = 100

_LABELLINGS_AT_ONCE = 24
_CUTS_PER_TAIL = 600
_TIE = 1e-7
_ROUNDING_ERROR = 1e-7


class _Relabelling:
    """The statistic d, under the true labels of the replicates and under others.

    Classes 0 (control) and 1, or more, are exchanged within strata; with no classes, signs are.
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


class _Null(NamedTuple):
    """What the relabellings gave, in the order of the sorted observed d."""

    expected: Floats
    beyond: Floats  # the mean number of rows as far out as this one, on its side
    beyond_cuts: Ints  # that number for each labelling, at each cut


def sam_test(
    evidence: Evidence,
    contrast: Contrast,
    model: Model,
    wanted: Bools,
    settings: CompareSettings,
    progress: Progress = no_progress,
) -> TestResult:
    fit = fit_rows(evidence.logs, model)
    statistic, p_value, q_value = np.full((3, len(wanted)), np.nan)
    result = TestResult(fit.effect, statistic, p_value, q_value, {}, [])
    rows = np.flatnonzero(wanted & (fit.df > 0) & np.isfinite(fit.effect))
    if not len(rows):
        return result
    relabelling = _arrange(evidence, contrast, model, rows, result.concerns)
    numerator, error = (part[0] for part in relabelling.parts(relabelling.labels[None]))
    usable = np.isfinite(numerator) & np.isfinite(error)
    labellings = relabelling.draw(settings.permutations, settings.seed)
    true = relabelling.is_true(labellings)
    if true.all() or not (error[usable] > _ROUNDING_ERROR).any():
        result.concerns.append(Concern(SAM_CANNOT))
        return result
    fudge = _fudge_factor(numerator[usable], error[usable])
    d = numerator / (error + fudge)
    order = np.flatnonzero(usable)[np.argsort(d[usable], kind="stable")]
    # The true labelling would count every real change as a false call.
    published = settings.method == "published"
    used = labellings if published else labellings[~true]
    cuts = _cuts(len(order))
    chunks = _permuted(relabelling, used, fudge, d, published, progress)
    null = _tally(chunks, d[order], cuts)
    p_values, q_values, unchanged = _rates(d[order], null, cuts, relabelling.classes > 2, published)
    result.statistic[rows[order]] = d[order]
    result.p_value[rows[order]], result.q_value[rows[order]] = p_values, q_values
    result.summary.update(fudge_factor=fudge, unchanged_share=unchanged, permutations=len(used))
    # A labelling and its mirror image are one piece of evidence.
    distinct = len(labellings) // max(int(true.sum()), 1)
    result.summary["enough_permutations"] = distinct * settings.q_value >= 1
    if not result.summary["enough_permutations"]:
        all_drawn = relabelling.possible <= settings.permutations
        result.concerns.append(Concern(SAM_FEW_REPLICATES if all_drawn else SAM_FEW_PERMUTATIONS))
    return result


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


def _fudge_factor(numerator: Floats, error: Floats) -> float:
    """The quantile of the standard errors that makes the spread of d depend least on them."""
    positive = error[error > _ROUNDING_ERROR]
    borders = np.unique(np.quantile(error, np.linspace(0, 1, _ERROR_BINS + 1)))
    if len(error) < _ROWS_FOR_A_SEARCH or len(borders) < 3:
        return float(np.quantile(positive, _FALLBACK_QUANTILE))
    bins = np.maximum(np.searchsorted(borders, error), 1)
    members = [np.flatnonzero((bins == at) & (error > _ROUNDING_ERROR)) for at in np.unique(bins)]
    candidates = np.append(0, np.quantile(error, _CANDIDATE_QUANTILES[1:]))[:, None]
    spreads = []
    for at in filter(len, members):
        d = numerator[at] / (error[at] + candidates)
        spreads.append(np.median(np.abs(d - np.median(d, axis=1, keepdims=True)), axis=1))
    variation = np.std(spreads, axis=0) / np.maximum(np.mean(spreads, axis=0), np.finfo(float).tiny)
    return float(np.quantile(positive, _CANDIDATE_QUANTILES[variation.argmin()]))


def _arrange(
    evidence: Evidence, contrast: Contrast, model: Model, rows: Ints, concerns: list[Concern]
) -> _Relabelling:
    """Differences within pairs, or else classes that are exchanged within pairs and batches."""
    replicates, sides = evidence.replicates, contrast.conditions
    units = replicates.of(sides)
    classes = np.array([sides[::-1].index(side) for side in replicates.condition[units]])
    strata = np.unique(replicates.batches[units], axis=0, return_inverse=True)[1].ravel()
    minus = None
    if len(sides) > 1 and replicates.pair is not None and model.blocked:
        pair = replicates.pair[units]
        if len(set(zip(pair, classes, strict=True))) > len(set(pair)):
            if len(set(zip(pair, strata, strict=True))) > len(set(pair)):
                concerns.append(Concern(SAM_SPLIT_PAIRS))
            strata = pair
            if len(sides) == 2 and len(set(zip(pair, classes, strict=True))) == len(units):
                _, first, second = np.intersect1d(
                    pair[classes == 1], pair[classes == 0], return_indices=True
                )
                units, minus = units[classes == 1][first], units[classes == 0][second]
    values = np.empty((len(rows), len(units)))
    for block in row_blocks(len(rows), len(replicates.names)):
        values[block] = evidence.logs.take(rows[block], units)
        if minus is not None:
            values[block] -= evidence.logs.take(rows[block], minus)
    if minus is not None or len(sides) == 1:
        return _Relabelling(values, None, np.zeros(len(units), dtype=np.int64))
    return _Relabelling(values, classes, strata)


def _cuts(rows: int) -> Ints:
    """The ranks at which a list may end: each of the outermost, and ever fewer further in."""
    steps = np.geomspace(1, rows, _CUTS_PER_TAIL).astype(np.int64).clip(1, rows) - 1
    return np.unique(np.concatenate([steps, rows - 1 - steps]))


def _permuted(
    relabelling: _Relabelling,
    labellings: Ints,
    fudge: float,
    d: Floats,
    published: bool,
    progress: Progress,
) -> Iterator[Floats]:
    """The sorted d of each labelling, a few labellings at a time."""
    usable = np.isfinite(d)
    # To a row with gaps, some other labellings are the true one.
    mirrored = np.where(relabelling.gapped & (not published), np.abs(d), np.nan)
    batches = np.array_split(labellings, -(-len(labellings) // _LABELLINGS_AT_ONCE))
    for done, batch in enumerate(batches, start=1):
        permuted, error = relabelling.parts(batch)
        error += fudge
        with np.errstate(invalid="ignore"):
            permuted /= error
        if relabelling.gapped.any():
            permuted[np.abs(np.abs(permuted) - mirrored) <= _TIE * mirrored] = np.nan
            permuted = _fill_gaps(permuted[:, usable])
        permuted.sort(axis=1)
        yield permuted
        progress(done / len(batches))


def _tally(chunks: Iterator[Floats], observed: Floats, cuts: Ints) -> _Null:
    limits, rising = observed * (1 - _TIE), observed >= 0
    expected, below, below_cuts = np.zeros(len(observed)), np.zeros(len(observed), np.int64), []
    for permuted in chunks:
        expected += permuted.sum(axis=0)
        below += np.searchsorted(np.sort(permuted, axis=None), limits)
        below_cuts += [np.searchsorted(one, limits[cuts]).astype(np.int32) for one in permuted]
    mean, each = below / len(below_cuts), np.array(below_cuts)
    return _Null(
        expected / len(each),
        np.where(rising, len(observed) - mean, mean),
        np.where(rising[cuts], len(observed) - each, each),
    )


def _fill_gaps(permuted: Floats) -> Floats:
    """Where a labelling gives a row no d of use, take that row's d from the next."""
    labelling, row = np.nonzero(~np.isfinite(permuted))
    found = np.full(len(row), np.nan)
    for step in range(1, len(permuted)):
        gaps = np.flatnonzero(~np.isfinite(found))
        if not len(gaps):
            break
        found[gaps] = permuted[(labelling[gaps] + step) % len(permuted), row[gaps]]
    permuted[labelling, row] = np.where(np.isfinite(found), found, 0)
    return permuted


def _rates(
    d: Floats, null: _Null, cuts: Ints, one_sided: bool, published: bool
) -> tuple[Floats, Floats, float]:
    """The p- and q-values of the sorted d, and the share of rows taken to be unchanged."""
    rows, labellings = len(d), len(null.beyond_cuts)
    tails = (null.beyond * labellings + 1) / (rows * labellings + 1)
    p_values = np.minimum(tails * (1 if one_sided else 2), 1)
    middling = int((p_values > 0.5).sum())
    unchanged = min(2 * (middling + (not published)) / rows, 1.0)
    # A row is called at every delta up to the largest gap that it or a row further in shows.
    gaps = d - null.expected
    up = np.maximum.accumulate(np.where((null.expected > 0) & (d >= 0), gaps, -np.inf))[cuts]
    down = np.where((null.expected < 0) & (d < 0), -gaps, -np.inf)
    down = np.maximum.accumulate(down[::-1])[::-1][cuts]
    q_values = np.ones(rows)
    for delta in np.unique(np.concatenate([up[up > 0], down[down > 0]])):
        ends = [*np.flatnonzero(up >= delta)[:1], *np.flatnonzero(down >= delta)[-1:]]
        # Rows that tie with the end of a list are in it.
        lists = [
            slice(np.searchsorted(d, end), rows)
            if end >= 0
            else slice(0, np.searchsorted(d, end, side="right"))
            for end in d[cuts[ends]]
        ]
        false = null.beyond_cuts[:, ends].sum(axis=1)
        # Each tail has had its chance, even if the list takes rows from one alone.
        count = (
            np.median(false) if published else false.mean() * (1 if one_sided else 2 / len(ends))
        )
        rate = unchanged * count / sum(part.stop - part.start for part in lists)
        for part in lists:
            np.minimum(q_values[part], rate, out=q_values[part])
    return p_values, q_values, unchanged
