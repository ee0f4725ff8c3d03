"""Piecewise linear curves, and robust fits of them whose stiffness is cross-validated.

The smoother is a penalised spline of degree one with Cauchy weights.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Ints

Shape = Literal["identity", "shift", "line", "curve"]

FOLDS = 5
FEWEST_FOR_LINE = 8
FEWEST_FOR_CURVE = 30
KNOTS = 64
RANK_SHARE = 0.75
SMOOTHING_KNOTS = (16.0, 8.0, 4.0, 2.0, 1.0, 0.5)  # The bandwidths tried, stiffest first.
TENSION = 0.1  # Pulls the slope to its mean where points are few, so that ends do not swing.
CAUCHY_SIGMAS = 2.0
REWEIGHTINGS = 4
RIGID = 1e7
RIDGE = 1e-9
LEAST_SLOPE = 0.05  # Keeps a time map invertible.
FEWEST_FOR_GRID = 10_000  # Fewer points do not repay making the grid.
CELLS = 2048
POINTS_AT_ONCE = 16_384  # The steps' arrays then stay in the processor's cache.


@dataclass(frozen=True, eq=False)
class Curve:
    """Linear between its knots, and level beyond them."""

    x: Floats
    y: Floats

    @classmethod
    def constant(cls, value: float) -> "Curve":
        return cls(np.zeros(1), np.full(1, value))

    def __call__(self, x: Floats) -> Floats:
        return interpolate(x, self.x, self.y)

    def minus(self, other: "Curve") -> "Curve":
        x = np.union1d(self.x, other.x)
        return Curve(x, self(x) - other(x))


@dataclass(frozen=True, eq=False)
class TimeMap:
    """A strictly increasing map of times. Beyond its knots it keeps its mean slope."""

    from_s: Floats
    to_s: Floats

    @classmethod
    def identity(cls) -> "TimeMap":
        return cls(np.zeros(1), np.zeros(1))

    @classmethod
    def through(cls, from_s: Floats, to_s: Floats) -> "TimeMap":
        """The map through these knots, levelled wherever they would run backwards."""
        floor = LEAST_SLOPE * from_s
        raised = np.maximum.accumulate(to_s - floor)
        lowered = np.minimum.accumulate((to_s - floor)[::-1])[::-1]
        return cls(from_s, floor + (raised + lowered) / 2)

    def __call__(self, rt_s: Floats) -> Floats:
        span_s = self.from_s[-1] - self.from_s[0]
        slope = float((self.to_s[-1] - self.to_s[0]) / span_s) if span_s else 1.0
        beyond_s = rt_s - np.clip(rt_s, self.from_s[0], self.from_s[-1])
        return np.add(interpolate(rt_s, self.from_s, self.to_s), slope * beyond_s)

    def inverse(self) -> "TimeMap":
        return TimeMap(self.to_s, self.from_s)


def interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    """As `numpy.interp`, for finite values in no order.

    NumPy bisects for each such point. Looking the knot up on an even grid is twice as fast.
    """
    if np.ndim(x) != 1 or len(x) < FEWEST_FOR_GRID or len(knots) <= 2:
        return np.interp(x, knots, values)
    gaps = np.diff(knots)
    if not (gaps > 0).all() or np.isnan(x.min()):
        return np.interp(x, knots, values)
    slopes, ends = np.append(np.diff(values) / gaps, 0), np.append(knots[1:], np.inf)
    cells_per_unit = CELLS / (knots[-1] - knots[0])
    # By the same sum as for the points, so that rounding cannot put one before its cell's knot.
    cell_of_knot = ((knots - knots[0]) * cells_per_unit).astype(np.int64)
    knot_of_cell = (np.searchsorted(cell_of_knot, np.arange(CELLS + 1)) - 1).clip(0)
    result = np.empty(len(x))
    for first in range(0, len(x), POINTS_AT_ONCE):
        part = slice(first, first + POINTS_AT_ONCE)
        place = np.asarray(x[part], np.float64).clip(knots[0], knots[-1])
        below = knot_of_cell.take(((place - knots[0]) * cells_per_unit).astype(np.int64))
        past = np.flatnonzero(ends.take(below) <= place)
        below[past] = np.searchsorted(ends, place[past], "right")
        result[part] = slopes.take(below) * (place - knots.take(below)) + values.take(below)
    return result


class Fit(NamedTuple):
    curve: Curve
    shape: Shape
    held_out: Floats
    """Each point's residual from the curve fitted without its fold."""


def fit_curve(
    x: Floats, y: Floats, guess: Floats, sigma: Floats, fold: Ints, *, by_density: bool = False
) -> Fit:
    """The stiffest of constant, line and curves that predicts `y` about as well as any.

    `guess` is a robust first estimate of `y`, and `sigma` the scatter of each point about it.
    `by_density` puts more knots where points crowd, as they do in the wash that ends a gradient.
    """
    if len(x) < FEWEST_FOR_LINE or np.ptp(x) == 0:
        middle = float(np.median(y))
        return Fit(Curve.constant(middle), "shift", y - middle)
    if np.bincount(fold).max() > len(x) - 2:  # Without that fold, nothing would be left to fit.
        fold = np.arange(len(x)) % FOLDS
    knots = np.linspace(x.min(), x.max(), KNOTS if len(x) >= FEWEST_FOR_CURVE else 2)
    if by_density:
        knots = _dense_knots(x, len(knots))
        position, gaps = np.interp(x, knots, np.arange(len(knots))), np.diff(knots)
    else:
        position = (x - knots[0]) / (knots[-1] - knots[0]) * (len(knots) - 1)
        gaps = np.ones(len(knots) - 1)
    basis = _Basis(position, len(knots), fold)
    penalties = _penalties(gaps)
    scale = CAUCHY_SIGMAS * sigma
    residual = y - guess
    for _ in range(REWEIGHTINGS):
        # Not weighted by precision: where the curve fits badly it would then never improve.
        weight = 1 / (1 + (residual / scale) ** 2)
        gram, moment = basis.normal_equations(y, weight * len(knots) / weight.sum())
        all_gram, all_moment = gram.sum(axis=0), moment.sum(axis=0)
        without_fold = _solve(all_gram - gram + penalties[:, None], all_moment - moment)
        held_out = y - basis.predict_by_fold(without_fold)
        choice = _stiffest_good(np.log1p((held_out / scale) ** 2))
        residual = held_out[choice]
    shape: Shape = "shift" if choice == 0 else "line" if choice == 1 else "curve"
    return Fit(Curve(knots, _solve(all_gram + penalties[choice], all_moment)), shape, residual)


def _dense_knots(x: Floats, size: int) -> Floats:
    """Evenly spaced on an axis that is part rank and part `x`, so that no stretch goes without."""
    values, counts = np.unique(x, return_counts=True)
    rank = np.cumsum(counts) - counts / 2
    axis = RANK_SHARE * rank / np.ptp(rank) + (1 - RANK_SHARE) * values / np.ptp(values)
    return np.interp(np.linspace(axis[0], axis[-1], size), axis, values)


class _Basis:
    """Where each point lies between two knots, with the knots numbered apart for each fold."""

    def __init__(self, position: Floats, size: int, fold: Ints) -> None:
        self.size = size
        below = np.minimum(position.astype(np.int64), self.size - 2)
        self.upper = position - below
        self.lower = 1 - self.upper
        self.slot = fold * self.size + below

    def normal_equations(self, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
        lower, upper = weight * self.lower, weight * self.upper
        gram = np.zeros((FOLDS, self.size, self.size))
        k = np.arange(self.size)
        gram[:, k, k] = self._sum(lower * self.lower, 0) + self._sum(upper * self.upper, 1)
        gram[:, k[1:], k[:-1]] = gram[:, k[:-1], k[1:]] = self._sum(lower * self.upper, 0)[:, :-1]
        return gram, self._sum(lower * y, 0) + self._sum(upper * y, 1)

    def predict_by_fold(self, values: Floats) -> Floats:
        flat = values.reshape(len(values), -1)
        below, above = flat.take(self.slot, axis=1), flat.take(self.slot + 1, axis=1)
        predicted: Floats = below * self.lower + above * self.upper
        return predicted

    def _sum(self, values: Floats, step: int) -> Floats:
        sums = np.bincount(self.slot + step, values, FOLDS * self.size)
        return np.asarray(sums, np.float64).reshape(FOLDS, self.size)


def _penalties(gaps: Floats) -> Floats:
    """The penalty matrices of a constant, a line, and ever looser curves."""
    size, gap = len(gaps) + 1, gaps[:, None]
    slope = np.diff(np.eye(size), axis=0)
    bend = np.diff(slope / gap, axis=0) * np.sqrt(gap[1:] * gap[:-1])
    stray = slope - gap * (slope.sum(axis=0) / gaps.sum())
    sloping, bending, straying = (np.einsum("ki,kj->ij", m, m) for m in (slope, bend, stray))
    widths = SMOOTHING_KNOTS if size > 2 else ()
    curves = [width**4 * bending + TENSION * width**2 * straying for width in widths]
    ridge = RIDGE * np.eye(size)
    return np.stack([penalty + ridge for penalty in (RIGID * sloping, RIGID * straying, *curves)])


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    columns = np.broadcast_to(vectors, matrices.shape[:-1])[..., None]
    try:
        solved = np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:  # All points outside one fold have the same x.
        solved = np.linalg.pinv(matrices) @ columns
    return np.asarray(solved[..., 0], np.float64)


def _stiffest_good(losses: Floats) -> int:
    """The first model whose loss is within one standard error of the least."""
    excess = losses - losses[np.argmin(losses.sum(axis=1))]
    error = excess.std(axis=1) / np.sqrt(losses.shape[1])
    return int(np.argmax(excess.mean(axis=1) <= error))
