import numpy as np
import polars as pl

from isotrace import DetectSettings, LcmsSimulation, detect_features, simulate_lcms
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.detect.measure.areas import measure_ions


def test_measuring_gives_the_detectors_quantities_and_nothing_where_no_scan_reaches():
    simulation = LcmsSimulation(peptides=150, conditions=("a",), replicates=1, gradient_s=120.0)
    run = simulate_lcms(simulation).runs[0]
    features = detect_features(run).features
    outside = features.head(1).with_columns(mz=pl.lit(3000.0))
    channel = prepare_run(run, DetectSettings()).maps["positive"]
    measured = measure_ions(channel, pl.concat([features, outside]))
    ratios = (measured["intensity"][:-1] / features["intensity"]).to_numpy()
    assert np.quantile(abs(ratios - 1), 0.9) < 0.01
    assert measured.row(-1) == (0.0, None, 0)
