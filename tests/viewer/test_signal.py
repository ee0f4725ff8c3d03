"""Chromatograms, maps and spectra against plain sums; and raw files that have moved."""

import base64
import json
import shutil
import threading
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.run import Run
from isotrace.formats.spectra.runs import read_run
from isotrace.pipeline.opening import open_results
from isotrace.viewer.background import Background, Pending
from isotrace.viewer.maps import Window, rasterise
from isotrace.viewer.traces import compare_envelopes, expected_envelope

pytest_plugins = ["browsers"]


@given(st.integers(0, 10**6), st.floats(380, 500), st.integers(1, 50))
def test_each_pixel_is_its_tallest_point(seed, low_mz, height):
    random = np.random.default_rng(seed)
    sizes = random.integers(0, 80, 12)
    scans = [(random.uniform(400, 600, size), random.uniform(1, 9, size)) for size in sizes]
    run, window = Run.from_scans("r", np.arange(12), scans), Window(1.5, 9.5, low_mz, low_mz + 70)
    expected = np.zeros((4, height), np.float32)
    for scan in range(2, 10):
        for mz, intensity in zip(*scans[scan], strict=True):
            if 0 <= (place := (mz - low_mz) / 70) < 1:
                pixel = (scan - 2) // 2, int(place * height)
                expected[pixel] = max(expected[pixel], intensity)
    assert np.array_equal(rasterise(run, window, 4, height, profile=False), expected)


def test_no_scan_is_lost_between_pixels():
    for spike in range(50):
        scans = [([500.0], [9.0 if scan == spike else 1.0]) for scan in range(50)]
        run = Run.from_scans("r", np.arange(50), scans)
        assert rasterise(run, Window(-0.5, 49.5, 400, 600), 7, 5, profile=False).max() == 9


def test_overlapping_forms_are_fitted_together():
    light, heavy = expected_envelope(900.0, 3), expected_envelope(900.0 + 4.0085 / 3, 3)

    def measure(mz):
        near = (abs(mz[:, None] - own) < 0.01 for own, _ in (light, heavy))
        return 100 * next(near) @ light[1] + 20 * next(near) @ heavy[1]

    forms = compare_envelopes({"light": light, "heavy": heavy}, measure)
    assert forms[1]["observed"][0] > 2 * 20 * heavy[1][0]
    for form in forms:
        assert form["expected"] == pytest.approx(form["observed"])


def test_the_map_zooms_to_a_single_peak(asker, lcms_results):
    results, ask = open_results(lcms_results), asker(lcms_results)
    name, record = next(iter(results.manifest["runs"].items()))
    run, whole = read_run(record["path"]), ask("map", run=0, width=300, height=200)
    assert whole["tallest"] == run.intensity.max()
    assert whole["feature_count"] == len(results.quantities.filter(run=name))
    point = int(run.intensity.argmax())
    mz, rt_s = run.mz[point], run.rt_s[np.searchsorted(run.offsets, point, "right") - 1]
    window = {"start_s": rt_s - 2, "end_s": rt_s + 2, "low_mz": mz - 0.01, "high_mz": mz + 0.03}
    near = ask("map", run=0, width=40, height=80, **window)
    levels = np.frombuffer(base64.b64decode(near["levels"]), np.uint8).reshape(40, 80)
    assert levels[20, 20] == 255 and levels[20, 60] == 0
    assert 0 < near["feature_count"] < 5
    clean = ask("map", run=0, width=300, height=200, layer="denoised")
    assert clean["levels"] != whole["levels"] and clean["tallest"] > whole["tallest"] / 2


def test_chromatograms_peak_within_their_borders_also_in_empty_cells(asker, lcms_results):
    results, ask = open_results(lcms_results), asker(lcms_results, memory_gb=0)
    complete = results.quantities.filter(pl.len().over("ion") == 6).sort("intensity")
    ion, apexes = complete["ion"][-1], []
    sightings = ask(f"tables/0/{ion}")["species"][0]["runs"]
    for sighting, trace in zip(sightings, ask.traces(0, ion, range(6)), strict=True):
        (stretch,) = trace["stretches"]
        top = np.argmax(stretch["lines"][""])
        assert sighting["borders"]["own"][0] < stretch["own"][top] < sighting["borders"]["own"][1]
        apexes.append((stretch["own"][top], stretch["common"][top]))
    own, common = np.std(apexes, axis=0)
    assert common < own / 2

    ion = results.quantities.filter(pl.len().over("ion") == 1)["ion"][0]
    sightings = ask(f"tables/0/{ion}")["species"][0]["runs"]
    empty = [run for run, one in enumerate(sightings) if not one["source"]]
    borders = np.array([one["borders"]["common"] for one in sightings])
    assert len(empty) == 5 and np.ptp(borders, axis=0).max() < 0.1
    assert ask.traces(0, ion, empty[:1])[0]["stretches"][0]["own"]


def test_the_maldi_spectrum_is_calibrated_and_has_its_baseline(asker, maldi_results):
    results, ask = open_results(maldi_results), asker(maldi_results)
    peaks = results.tables["fraction_peaks"].filter(run=next(iter(results.manifest["runs"])))
    peaks = peaks.filter(fraction=35)
    assert peaks["correction_ppm"].abs().min() > 100
    whole = ask("spectrum", run=0, fraction=35)
    assert [one["mz"] for one in whole["envelopes"]] == sorted(peaks["mz"])
    mono = peaks.sort("intensity")["mz"][-1]
    near = ask("spectrum", run=0, fraction=35, low_mz=mono - 0.45, high_mz=mono + 0.45)
    assert near["mz"][np.argmax(near["intensity"])] == pytest.approx(mono, abs=0.06)
    assert max(near["intensity"]) in whole["intensity"]
    wide = ask("spectrum", run=0, fraction=35, low_mz=1300, high_mz=1500)
    assert 0.35 < np.mean(np.less(wide["intensity"], wide["baseline"])) < 0.65
    assert np.ptp(wide["baseline"]) < np.median(wide["baseline"])


def moved_away(folder, gone="D:\\lab\\gone\\in\\"):
    """As if the results had come from another computer. Returns where the inputs really are."""
    manifest = json.loads((folder / "manifest.json").read_bytes())
    paths = [Path(record["path"]) for record in manifest["runs"].values()]
    for record, path in zip(manifest["runs"].values(), paths, strict=True):
        record["path"] = gone + path.name
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    return paths


def test_moved_runs_are_named_and_found_again(asker, copied, lcms_results):
    folder = copied(lcms_results)
    paths = moved_away(folder)
    ask = asker(folder)
    assert len(ask("outline")["missing"]) == 6 and ask.rows()
    assert paths[0].name in ask("map", run=0)["problem"]
    assert "--raw" in ask.traces(0, 0, [0])[0]["problem"]

    shutil.copy(paths[0], folder)
    (folder.parent / "in").mkdir()
    shutil.copy(paths[1], folder.parent / "in")
    shutil.copy(paths[3], folder / paths[2].name)
    assert len(ask("outline")["missing"]) == 3
    assert "levels" in ask("map", run=0, width=9) and "levels" in ask("map", run=1, width=9)
    assert "has changed" in ask("map", run=2)["problem"]

    ask = asker(folder, raw=[lcms_results.parent])
    assert not ask("outline")["missing"] and "levels" in ask("map", run=2, width=9)


def test_maldi_without_its_spectra(asker, copied, maldi_results):
    folder = copied(maldi_results)
    paths = moved_away(folder)
    ask = asker(folder)
    assert "no longer there" in ask("spectrum", run=0, fraction=5)["problem"]
    assert ask("map", run=0)["tallest"] and "stretches" in ask.traces(0, 0, [0])[0]
    min(shutil.copytree(paths[0], folder / paths[0].name).iterdir()).write_bytes(b"900 1\n")
    assert "has changed" in ask("spectrum", run=0, fraction=5)["problem"]
    assert "baseline" in asker(folder, raw=paths)("spectrum", run=0, fraction=5)


def test_the_shelf_drops_the_least_recent_and_never_blocks():
    shelf, release = Background(25), threading.Event()

    def get(key, make=lambda progress: "0123456789"):
        while True:
            try:
                return shelf.get(key, key, make, len)
            except Pending:
                continue

    for key in "abac":
        get(key)
    assert [shelf.holds(key) for key in "abc"] == [True, False, True]
    with pytest.raises(Pending, match="slow"):
        shelf.get("slow", "slow", lambda progress: release.wait() and "done", len)
    assert get("a") == "0123456789"
    release.set()
    assert get("slow") == "done"
    with pytest.raises(ZeroDivisionError):
        get("bad", lambda progress: 1 / 0)
    assert get("bad") == "0123456789"
