"""Linear interpolation at points in no order, as times are when features ascend in mass.

NumPy bisects for each such point. Looking the knot up on an even grid is twice as fast.
"""

import numpy as np

from isotrace.core.arrays import Floats

FEWEST_FOR_GRID = 10_000  # Fewer points do not repay making the grid.
CELLS = 2048
POINTS_AT_ONCE = 16_384  # The steps' arrays then stay in the processor's cache.


def interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    """As `numpy.interp`, for finite values."""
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
