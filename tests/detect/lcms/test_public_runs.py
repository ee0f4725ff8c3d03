"""Real runs with MS2 identifications, and real crops of other instruments."""

import polars as pl
import pytest

from benchmarks.common.scoring import linked_ions
from isotrace import detect_features, read_run, run_analysis


def ions_found(features, ids):
    hits = ids.join(features, on=["run", "charge"]).filter(
        (pl.col("mz_right") / pl.col("mz") - 1).abs() <= 10e-6,
        pl.col("rt_s").is_between(pl.col("rt_start_s") - 5, pl.col("rt_end_s") + 5),
    )
    return hits.n_unique(["run", "peptide", "charge"])


def test_ft_runs(shared_data, tmp_path):
    folder = shared_data / "lcms" / "ft-two-runs"
    ids = pl.read_csv(folder / "ids.tsv", separator="\t")
    analysis = run_analysis(folder / "*.mzML.gz", tmp_path)
    assert ions_found(analysis.features, ids) >= 642
    linked, shared = linked_ions(analysis.quantities, ids)
    assert shared == 139
    assert linked >= 0.9 * shared
    assert analysis.manifest["warnings"] == []


def test_yeast_slice(shared_data):
    folder = shared_data / "lcms" / "yeast-slice"
    features = detect_features(read_run(folder / "SmallCalibratible_Yeast.mzML.gz")).features
    assert ions_found(features, pl.read_csv(folder / "ids.tsv", separator="\t")) >= 53


@pytest.mark.parametrize("number", [1, 2, 5, 8, 10])
def test_profile_crops_yield_the_clear_features_of_openms(shared_data, number):
    from lxml import etree

    stem = shared_data / "lcms" / "labelled" / f"FeatureFinderMultiplex_{number}"
    features = detect_features(read_run(f"{stem}_input.mzML.gz")).features
    peers = etree.parse(f"{stem}_output.consensusXML").findall(".//element")
    strongest = max(float(peer.get("it")) for peer in peers)
    wanted = [
        (float(peer.get("mz")), int(peer.get("charge")))
        for peer in peers
        if float(peer.get("it")) > 0.05 * strongest  # OpenMS's faintest ones are not all real
    ]
    found = [
        len(features.filter((pl.col("mz") / mz - 1).abs() < 10e-6, charge=charge)) > 0
        for mz, charge in wanted
    ]
    assert found
    assert all(found)
