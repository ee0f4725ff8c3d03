"""Whether the levels of the samples follow their conditions, and so may be more than loading."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import stdtr

from isotrace.core.arrays import Floats

# A fold and the p-value that it must reach. The more it matters, the less proof it needs.
_TOLD = ((1.15, 0.005), (1.3, 0.05))
_TOLD_WITHOUT_REPLICATES = 1.4


class Shift(NamedTuple):
    fold: float
    higher: str
    lower: str


def find_shift(levels: Mapping[str, float], design: pl.DataFrame) -> Shift | None:
    """The largest clear difference between two conditions, from each sample's log2 level."""
    blocks: dict[str, dict[str | None, list[float]]] = defaultdict(lambda: defaultdict(list))
    samples = design.drop_nulls("condition").unique("sample", keep="first", maintain_order=True)
    for sample, condition, block in samples.select(
        "sample", "condition", pl.coalesce("pair", "batch")
    ).iter_rows():
        if sample in levels:
            blocks[condition][block].append(levels[sample])
    pairs, shifts = list(combinations(blocks, 2)), []
    for one, other in pairs:
        for difference, p in _differences(blocks[one], blocks[other]):
            fold = float(np.exp2(abs(difference)))
            if p is None:
                clear = fold >= _TOLD_WITHOUT_REPLICATES
            else:
                clear = any(fold >= least and p * len(pairs) <= most for least, most in _TOLD)
            if clear:
                shifts.append(Shift(fold, *((one, other) if difference > 0 else (other, one))))
    return max(shifts, default=None)


def _differences(
    one: Mapping[str | None, list[float]], other: Mapping[str | None, list[float]]
) -> Iterator[tuple[float, float | None]]:
    """With their p-values: over all samples, and within the pairs or batches that have both."""
    first, second = (np.concatenate(list(side.values())) for side in (one, other))
    residuals = np.concatenate([first - first.mean(), second - second.mean()])
    share = 1 / len(first) + 1 / len(second)
    yield _tested(first.mean() - second.mean(), residuals, len(residuals) - 2, share)
    within = np.array([np.mean(one[at]) - np.mean(other[at]) for at in one if at in other])
    if len(within) > 1:
        yield _tested(within.mean(), within - within.mean(), len(within) - 1, 1 / len(within))


def _tested(
    difference: float, residuals: Floats, df: int, share: float
) -> tuple[float, float | None]:
    if df == 0:
        return difference, None
    error = max(float(np.sqrt((residuals**2).sum() / df * share)), 1e-9)
    return difference, float(2 * stdtr(df, -abs(difference) / error))
