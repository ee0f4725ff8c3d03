import numpy as np
import pytest

from isotrace.match.align.curves import FEWEST_FOR_GRID, POINTS_AT_ONCE, interpolate


@pytest.mark.parametrize("seed", range(30))
def test_interpolation_equals_numpys(seed):
    rng = np.random.default_rng(seed)
    # Gaps of very unlike sizes put many knots into one cell of the grid.
    knots = rng.normal(0, 1000) + np.cumsum(rng.lognormal(0, seed % 5, rng.integers(1, 200)))
    if seed % 7 == 0:
        knots = np.sort(np.append(knots, knots[0]))
    values = rng.normal(0, 50, len(knots))
    inside = rng.uniform(knots[0] - 5, knots[-1] + 5, FEWEST_FOR_GRID + POINTS_AT_ONCE)
    beside = [np.nextafter(knots, side) for side in (-np.inf, np.inf)]
    x = np.concatenate([inside, knots, *beside, [-np.inf, np.inf], [np.nan] * (seed % 4 == 0)])
    expected = np.interp(x, knots, values)
    np.testing.assert_allclose(interpolate(x, knots, values), expected, rtol=0, atol=1e-11)
