"""The scorers and derived runs on which the figures of the feature finders rest."""

import numpy as np
import polars as pl
import pytest

from benchmarks.common import derived_runs, finders, scoring
from isotrace import Run, read_run

SEEDS = range(5)


def features(*rows):
    schema = {"mz": float, "charge": int, "rt_start_s": float, "rt_end_s": float}
    return pl.DataFrame(list(rows), schema, orient="row")


def ids(*rows):
    return pl.DataFrame(list(rows), ["peptide", "charge", "mz", "rt_s"], orient="row")


def random_run(seed):
    rng = np.random.default_rng(seed)
    scans = [(rng.uniform(400, 403, size), 1 + rng.random(size)) for size in rng.poisson(40, 30)]
    return Run.from_scans("a", np.cumsum(rng.uniform(0.5, 1.5, 30)), scans)


def scan_numbers(run):
    return np.repeat(np.arange(run.scan_count), np.diff(run.offsets))


@pytest.mark.parametrize(
    ("rows", "found", "misread"),
    [
        ([(500.0049, 2, 90, 110)], 1, 0),
        ([(500.0051, 2, 90, 110)], 0, 0),
        ([(499.9949, 2, 90, 110)], 0, 0),
        ([(500, 3, 90, 110)], 0, 0),
        ([(500, 2, 105, 110)], 1, 0),
        ([(500, 2, 105.1, 110)], 0, 0),
        ([(500, 2, 90, 94.9)], 0, 0),
        ([(500, 2, 290, 295)], 1, 0),
        ([(500, 2, 90, 110), (500, 2, 95, 310)], 1, 0),
        ([(500.5017, 2, 90, 110)], 0, 1),
        ([(499.4983, 2, 90, 110), (500.5017, 2, 90, 110)], 0, 1),
        ([(500.5017, 2, 90, 110), (500, 2, 290, 310)], 1, 0),
        ([(501.0034, 2, 90, 110)], 0, 0),
        ([], 0, 0),
    ],
)
def test_an_ion_counts_once_and_only_within_the_tolerances(rows, found, misread):
    twice = ids(("AK", 2, 500.0, 100.0), ("AK", 2, 500.0, 300.0))
    assert scoring.found_and_misread(features(*rows), twice) == (found, misread)


@pytest.mark.parametrize("seed", SEEDS)
def test_covered_ions_agree_with_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    places = rng.integers(1, 4, 200).tolist(), rng.normal(500, 0.03, 200), rng.uniform(0, 200, 200)
    drawn = list(zip(*places, strict=True))
    named = [(f"P{n % 40}", *one) for n, one in enumerate(drawn[:100])]
    peaks = [(mz, charge, rt_s, rt_s + 20) for charge, mz, rt_s in drawn[100:]]
    expected = {
        (peptide, charge)
        for peptide, charge, mz, rt_s in named
        for at, own, start_s, end_s in peaks
        if own == charge and abs(at / mz - 1) <= 1e-5 and start_s - 5 <= rt_s <= end_s + 5
    }
    assert 0 < len(expected) < len({one[:2] for one in named})
    assert scoring.covered_ions(features(*peaks), ids(*named)) == expected


def test_the_twin_ratio_goes_by_where_features_start():
    found = features(*((500, 2, start_s, start_s + 30) for start_s in (0, 10, 20, 90, 100)))
    assert scoring.twin_ratio(found, 100) == 0.25
    assert scoring.twin_ratio(features(), 100) == 0


def test_a_link_needs_the_same_row_in_both_runs():
    named = ids(("AK", 2, 500.0, 100.0), ("CK", 2, 600.0, 100.0), ("DK", 2, 700.0, 100.0))
    named = pl.concat(
        [named.with_columns(run=pl.lit("a")), named[:2].with_columns(run=pl.lit("b"))]
    )
    cells = features(*((mz, 2, 90, 110) for mz in (500, 600, 700) * 2))
    cells = cells.with_columns(run=pl.Series(list("aaabbb")), ion=pl.Series([1, 2, 3, 1, 4, 3]))
    assert scoring.linked_ions(cells, named) == (1, 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_scrambling_keeps_the_points_and_moves_each_strip_as_one(seed):
    run = random_run(seed)
    twin = derived_runs.scrambled(run, seed)
    before, after = np.argsort(run.mz), np.argsort(twin.mz)
    assert np.array_equal(run.mz[before], twin.mz[after])
    assert np.array_equal(run.intensity[before], twin.intensity[after])
    assert all((np.diff(mz) > 0).all() for mz, _ in derived_runs.scans_of(twin))
    moves = (scan_numbers(twin)[after] - scan_numbers(run)[before]) % run.scan_count
    strips = (run.mz[before] / derived_runs.STRIP_MZ).astype(int)
    assert len(set(zip(strips, moves, strict=True))) == len(set(strips))
    assert len(set(moves)) > 5


@pytest.mark.parametrize("seed", SEEDS)
def test_the_twin_follows_the_untouched_run_after_a_pause(seed):
    run = random_run(seed)
    whole, border_s = derived_runs.with_twin(run)
    assert np.array_equal(whole.mz[: len(run.mz)], run.mz)
    assert np.array_equal(whole.mz[-len(run.mz) :], derived_runs.scrambled(run).mz)
    assert run.rt_s[-1] < border_s < whole.rt_s[-run.scan_count]
    assert np.diff(whole.rt_s[-run.scan_count :]) == pytest.approx(np.diff(run.rt_s))


@pytest.mark.parametrize("seed", SEEDS)
def test_tiling_makes_the_fewest_whole_copies(seed):
    run = random_run(seed)
    long = derived_runs.tiled(run, 3 * len(run.mz) + 1)
    assert len(long.mz) == 4 * len(run.mz)
    assert (np.diff(long.rt_s) > 0).all()
    mz, intensity = long.scan(3 * run.scan_count + 7)
    assert np.array_equal(intensity, run.scan(7)[1])
    assert mz - run.scan(7)[0] == pytest.approx(3, abs=derived_runs.MOVE_JITTER_MZ)


def test_a_saved_run_reads_back_and_states_its_unit_of_time(tmp_path):
    run = random_run(0)
    path = derived_runs.save(run, tmp_path / "a.mzML")
    again = read_run(path)
    assert np.array_equal(again.mz, run.mz)
    assert np.array_equal(again.intensity, run.intensity)
    assert again.rt_s == pytest.approx(run.rt_s)
    assert finders.time_unit_s(path) == 1
    path.write_bytes(path.read_bytes().replace(b'"second"', b'"minute"'))
    assert finders.time_unit_s(path) == 60
