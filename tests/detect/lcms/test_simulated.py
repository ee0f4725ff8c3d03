"""Error rates and recall on simulated runs, which share no model with the detector."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.features.simulated import KINDS, judge_simulated, simulate_run
from isotrace import Run, detect_features
from isotrace.detect.lcms import prepared


@pytest.mark.parametrize("kind", KINDS)
def test_q_values_hold_and_strong_ions_are_found(kind):
    judged, truth = judge_simulated(kind, seed=11)
    for rate in (0.01, 0.05):
        kept = judged.filter(pl.col("q_value") <= rate)
        assert (kept["verdict"] == "chance").mean() <= 2 * rate

    found = judged.filter(pl.col("q_value") <= 0.01, verdict="right")
    strong = truth.filter(pl.col("intensity") > pl.col("intensity").median())
    pairs = strong.join(found, on="ion")
    assert pairs["ion"].n_unique() > (0.8 if kind == "TOF, crowded" else 0.9) * len(strong)
    assert len(pairs) < 1.02 * pairs["ion"].n_unique()
    assert (pairs["intensity_right"] / pairs["intensity"]).log(2).abs().median() < 0.15


def test_a_run_without_envelopes_yields_none_and_says_so():
    experiment = simulate_run(11, peptides=0, background=0.0, singletons=30_000)
    detection = detect_features(experiment.runs[0])
    learned = detection.summary["positive"]
    assert detection.features.is_empty()
    assert any("no better than chance" in warning for warning in detection.warnings)
    # Here every target is chance, so a fair decoy search finds as many.
    per_search = learned["decoy_envelopes"] / learned["decoy_searches"]
    assert learned["target_envelopes"] == pytest.approx(per_search, rel=0.2)


@pytest.mark.parametrize("width_s", [5.0, 20.0])
def test_peak_width_is_learned(width_s):
    run = simulate_run(11, peptides=500, peak_width_s=width_s).runs[0]
    learned = detect_features(run).summary["positive"]
    assert learned["peak_width_s"] == pytest.approx(width_s, rel=0.2)


def test_jumps_of_calibration_between_scans_are_removed():
    run = simulate_run(11, peptides=600, gradient_s=300.0).runs[0]
    jumps = 6e-6 * np.random.default_rng(0).normal(size=run.scan_count)
    shaken = detect_features(replace(run, mz=run.mz * np.repeat(1 + jumps, np.diff(run.offsets))))
    steady = detect_features(run)
    assert steady.summary["positive"]["jitter_removed_ppm"] == 0
    assert shaken.summary["positive"]["jitter_removed_ppm"] == pytest.approx(6, rel=0.15)
    assert len(shaken.features) > 0.9 * len(steady.features)


def test_windows_that_take_turns_draw_a_warning():
    run = simulate_run(11, peptides=600, gradient_s=300.0).runs[0]
    scans = map(run.scan, range(run.scan_count))
    boxes = [(mz, y * (mz // 20 % 3 == scan % 3)) for scan, (mz, y) in enumerate(scans)]
    warnings = detect_features(Run.from_scans("boxcar", run.rt_s, boxes)).warnings
    assert any("take turns" in warning for warning in warnings)
    assert detect_features(run).warnings == ()


def test_strips_neither_lose_nor_double_features_for_any_worker_count(monkeypatch):
    run = simulate_run(11).runs[0]
    whole = detect_features(run).features.filter(pl.col("isotopes") >= 4)
    monkeypatch.setattr(prepared, "POINTS_PER_STRIP", 30_000)
    assert len(prepared.strip_edges(run)) > 8
    parted = detect_features(run, workers=1).features
    assert_frame_equal(parted, detect_features(run, workers=3).features, check_exact=True)
    same = (abs(whole["mz"].to_numpy()[:, None] - parted["mz"].to_numpy()) < 1e-4) & (
        abs(whole["rt_s"].to_numpy()[:, None] - parted["rt_s"].to_numpy()) < 1
    )
    assert same.sum(axis=1).max() == 1
    assert np.mean(same.any(axis=1)) > 0.99
