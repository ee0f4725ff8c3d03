"""A folder's Study comes back exactly, and its ions keep their keys."""

import shutil
from dataclasses import asdict

import numpy as np
import polars as pl
import pytest
from pipeline.tiny import FULL, SAMPLES, TWO
from polars.testing import assert_frame_equal

import isotrace
from isotrace.commands import run
from isotrace.core.tables.pieces import whole
from isotrace.formats.results import STUDY
from isotrace.pipeline.runner import advance


@pytest.mark.parametrize("line", [TWO, FULL, f"{FULL} --label silac --method published", SAMPLES])
def test_the_stored_study_is_the_one_that_the_stages_made(here, command_line, monkeypatch, line):
    made, real = [], run.save_study
    monkeypatch.setattr(run, "save_study", lambda *how: made.append(how[0]) or real(*how))
    shutil.copytree("spots" if line == SAMPLES else "full", "out")
    (here / "out" / "manifest.json").unlink()
    assert command_line(f"{line} -o out")[0] == 0
    (live,), results = made, isotrace.open("out")
    stored = results.study
    assert (stored.runs, stored.settings, stored.maldi) == (live.runs, live.settings, live.maldi)
    assert stored.scales.alignments.keys() == live.scales.alignments.keys() == {*live.runs}
    for name, alignment in live.scales.alignments.items():
        np.testing.assert_equal(asdict(stored.scales.alignments[name]), asdict(alignment))
    pairs = [(whole(one.features), one.links.quantities, one.links.ions) for one in (stored, live)]
    for ours, theirs in zip(*pairs, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)
    assert stored.ions.keys.equals(live.ions.keys) and stored.ions.keys.is_unique().all()
    if "--ids" in line:
        assert stored.assignments.candidates.equals(live.assignments.candidates)
    again = advance(stored, "score" if "published" in line else "tabulate", "samples").tables
    for name in again.keys() - {"identifications"}:
        assert_frame_equal(whole(again[name]), results.tables[name], check_exact=True)
    assert {"quantities", "matrix"} <= again.keys()


def cells_by_key(folder, run):
    ions = isotrace.open(folder).study.ions
    cells = ions.quantities.filter(run=run).drop_nulls("feature")
    return dict(zip(ions.keys.gather(cells["ion"]), cells["feature"], strict=True))


def test_keys_outlast_more_runs_and_names_though_the_new_runs_sort_first(here, command_line):
    shutil.copytree("full", "grown")
    (here / "grown" / "manifest.json").unlink()
    command_line("run b1.mzML b2.mzML --workers 1 -o grown")
    before = isotrace.open("grown").study.ions.keys.to_list()
    features = cells_by_key("grown", "b1")
    command_line(f"{FULL} -o grown")
    after = isotrace.open("grown").study.ions
    assert len(before) > 10 and set(before) <= set(after.keys)
    assert cells_by_key("grown", "b1") == features
    # In another folder the same runs joined in another order, and the keys still find their ions.
    fresh = isotrace.open("full").study.ions
    assert not set(before) <= set(fresh.keys)
    assert fresh.find(before) == after.find(before) == [after.keys.index_of(k) for k in before]


def test_a_key_finds_nothing_once_its_feature_has_another_number(here, command_line):
    earlier = isotrace.open("two").study.ions
    keys, mz = earlier.keys.to_list(), earlier.rows["mz"]
    command_line(f"{TWO} --set detect.min_charge=2 -o two")
    later = isotrace.open("two").study.ions
    found = later.find([*keys, "no key"])
    assert found[-1] is None and found.count(None) > 1
    for old, new in enumerate(found[:-1]):
        assert new is None or later.rows["mz"][new] == pytest.approx(mz[old], abs=1e-3)


def test_a_damaged_study_is_named_and_costs_no_table(here):
    path = here / "full" / STUDY
    path.write_bytes(path.read_bytes()[:-9])
    results = isotrace.open("full")
    assert isinstance(results.matrix, pl.DataFrame)
    with pytest.raises(isotrace.InputError, match=f"{STUDY}: it is not the file that"):
        _ = results.study
