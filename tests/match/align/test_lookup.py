import numpy as np
import polars as pl
import pytest
from match.feature_tables import measure, sample

from isotrace.match.align.points import Lookup, mass_key
from isotrace.match.ions.linking import match_runs


@pytest.mark.parametrize("slice_s", [0.0, 40.0, 1e6])
def test_the_lookup_finds_what_comparing_all_pairs_does(slice_s):
    rng = np.random.default_rng(0)

    def points(size, span_s):
        key = mass_key(rng.uniform(500, 500.05, size), *rng.integers(1, 3, (2, size)))
        return key, rng.uniform(-span_s, span_s, size)

    (key, rt_s), (ion_key, ion_s) = points(300, 400), points(500, 300)
    reach_ppm, reach_s = rng.uniform(0, 20, 300), rng.uniform(0, 150, 300)
    found = Lookup(np.arange(500) + 7, ion_key, ion_s, slice_s).near(key, rt_s, reach_ppm, reach_s)
    near = abs(key[:, None] - ion_key) <= 1e-6 * reach_ppm[:, None]
    point, ion = np.nonzero(near & (abs(rt_s[:, None] - ion_s) <= reach_s[:, None]))
    assert len(point) > 500
    assert sorted(zip(*found, strict=True)) == list(zip(point, ion + 7, strict=True))


def test_the_matrix_holds_the_quantities():
    analytes = sample(100)
    features = pl.concat(measure(analytes, run, ord(run[0])) for run in ("a", "^b$"))
    matched = match_runs(features, ["^b$", "empty", "a"])
    for ion, run, intensity in matched.quantities.select("ion", "run", "intensity").iter_rows():
        assert matched.matrix.get_column(run)[ion] == intensity
    assert sum(matched.matrix.get_column(run).count() for run in matched.runs) == len(features)
