from pathlib import Path

import numpy as np
import polars as pl
import pytest
from detect.maldi.series.peak_lists import crowd
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import InputError
from isotrace.core.settings import SeriesSettings
from isotrace.detect.maldi.series.similarity import Similarity
from isotrace.formats.spectra.maldi import list_spectra
from isotrace.pipeline.maldi import order

AUTO = SeriesSettings()
SPECTRUM = "".join(f"{1000 + n / 50} {n}\n" for n in range(30))


def laid_out(tmp_path, names, table=None, **settings):
    folder = tmp_path / "sample"
    for name in names:
        path = folder / (name if name.endswith((".csv", "fid")) else f"{name}.txt")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(SPECTRUM)
    if table:
        (tmp_path / "order.csv").write_text(table)
        settings["order_file"] = str(tmp_path / "order.csv")
    return order.lay_out(folder, "sample", list_spectra(folder), SeriesSettings(**settings))


def slots(layout):
    return [source.name if source else None for source in layout.sources]


def times(layout, settings=AUTO):
    return order.make_timeline(layout, np.ones(len(layout.sources), bool), settings)


@pytest.mark.parametrize(
    "expected",
    [
        ["f1", "f2", None, "f4", "f5", "f6", "f7", "f8", "f9", "f10"],
        [None, "f2", "f3", "f4"],
        ["f0", "f1", None, "f3"],
        ["t10", "t20", None, "t40"],
        ["2024_f501", None, "2024_f503", "2024_f504"],
        ["plate1/f1", "plate1/f2", "plate2/f3", None, "plate2/f5"],
        ["a1/f1", "a1/f2", "a1/f3", "a1/f4", "a1/f5", "a2/f1", "a2/f2", "a3/f1", None, "a3/f3"],
        [f"F{n}" if n != 25 else None for n in range(1, 31)],
        ["A1", "A2", None, "B1", "B2", "B3"],
        ["s_A01", "s_A03", "s_A05", "s_C01", None, "s_C05"],
        ["p1/A1", "p1/A2", "p1/B1", None, "p2/A1", "p2/A2", "p2/B1", "p2/B2"],
        ["A1_001", "A2_002", "B2_003", None, "C1_005"],
    ],
)
def test_an_absent_file_keeps_its_place(tmp_path, expected):
    layout = laid_out(tmp_path, filter(None, expected))
    assert (slots(layout), layout.warnings) == (expected, [])


def test_primary_and_secondary_numbers_are_not_taken_for_wells(tmp_path):
    names = [f"P{p:02}_S{s:02}" for p in (1, 2, 3) for s in range(1, 49)]
    expected = [None if name in ("P01_S48", "P02_S01") else name for name in names]
    assert slots(laid_out(tmp_path, filter(None, expected), secondaries=48)) == expected


def test_a_stray_spectrum_is_left_out_and_named(tmp_path):
    names = [f"f{n}" for n in range(1, 10)]
    layout = laid_out(tmp_path, ["calibrant", *names])
    assert slots(layout) == names
    assert "calibrant" in layout.warnings[0]


def test_names_that_count_nothing_are_sorted_with_a_warning(tmp_path):
    layout = laid_out(tmp_path, ["late", "early"])
    assert slots(layout) == ["early", "late"]
    assert "a missing file would go unnoticed" in layout.warnings[0]


@pytest.mark.parametrize(
    "names", [["f1", "f1.csv", "f2"], ["0_A1/1/1SRef/fid", "0_A1/2/1SRef/fid", "0_A2/1/1SRef/fid"]]
)
def test_two_spectra_of_one_spot_are_refused(tmp_path, names):
    with pytest.raises(InputError, match="not the only spectrum of its spot"):
        laid_out(tmp_path, names)


@pytest.mark.parametrize("path", ["rows", "serpentine_rows", "columns", "serpentine_columns"])
def test_the_robots_path_is_learned_from_the_peaks(tmp_path, path):
    plate = np.array([[f"{row}{column}" for column in range(1, 9)] for row in "ABCDEF"])
    lines = plate.T.copy() if path.endswith("columns") else plate.copy()
    if path.startswith("serpentine"):
        lines[1::2] = lines[1::2, ::-1]
    wells = lines.ravel().tolist()
    rows = [(wells[fraction], mz) for fraction, mz, _ in crowd(len(wells), 200)[1]]
    similarity = Similarity(pl.DataFrame(rows, ["spectrum", "mz"], orient="row"))
    layout = order.follow_the_spotting(laid_out(tmp_path, wells), similarity, AUTO)
    assert (layout.basis, slots(layout)) == (path, wells)
    assert slots(laid_out(tmp_path, wells, order=path)) == wells
    assert not order.looks_unordered(layout, similarity)
    shuffled = np.random.default_rng(0).permutation(np.array(layout.sources, object)).tolist()
    assert order.looks_unordered(order.Layout(shuffled, "table"), similarity)


def test_a_table_gives_order_and_times(tmp_path):
    table = "File;Fraction;RT (min)\nx\\b.txt;1;10,0\nc;4;10,75\nA;2;10,25\ngone;5;11\n"
    layout = laid_out(tmp_path, ["a", "b", "c", "spare"], table)
    assert slots(layout) == ["b", "a", None, "c", None]
    assert times(layout).rt_s.tolist() == [600, 615, 630, 645, 660]
    assert "gone" in layout.warnings[0]
    assert "spare" in layout.warnings[1]


def test_a_table_may_hold_several_samples_and_reruns(tmp_path):
    table = "run,well,primary,fraction,rt_s\nother,A1,1,1,5\n"
    table += "sample,B01,2,1,15\nsample,A1,1,1,10\nsample,A2,1,2,20\nsample,B2,2,2,25\n"
    layout = laid_out(tmp_path, ["x_A1", "x_A2", "x_B1", "x_B2"], table)
    assert slots(layout) == ["x_A1", "x_A2", "x_B1", "x_B2"]
    assert times(layout).rt_s.tolist() == [10, 20, 15, 25]
    assert times(layout).primary.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("spectrum\na\nb\na.txt\n", "lines 2 and 4 give the same spectrum"),
        ("spectrum,fraction\na,1\nb,1\n", "lines 2 and 3 give the same place"),
        ("spectrum,time\na,1\n", "no unit"),
        ("spectrum,elution time\na,1\n", "not understood"),
        ("spectrum,fraction\na,1.5\n", "whole numbers"),
        ("spectrum\nx\n", "none of its names"),
        ("run,spectrum\nother,a\n", "no rows for 'sample'"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        laid_out(tmp_path, ["a", "b"], table)


@given(st.integers(0, 29), st.integers(0, 47))
def test_the_preset_gives_the_papers_times(primary, secondary):
    layout = order.Layout([None] * 1440, "names")
    rt_s = times(layout, AUTO.with_preset("cofradic")).rt_s[48 * primary + secondary]
    # From 50 min on, 4 min each; rerun from a minute earlier, over 6 min, in 48 spots.
    assert rt_s == pytest.approx(60 * (50 + 4 * primary - 1 + 6 * (secondary + 0.5) / 48))


def test_conversions_beside_their_bruker_spots_count_once(shared_data):
    folder = Path(shared_data, "maldi", "bsa-lcmaldi")
    layout = order.lay_out(folder, "bsa", list_spectra(folder), AUTO)
    assert [source.well for source in layout.sources] == ["B1", "B2", "B3"]
