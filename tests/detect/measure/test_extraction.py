import numpy as np
import polars as pl
import pytest
from drawn_runs import Ion, draw_run, features_of, some_ions
from match.names.cohorts import share

from benchmarks.matching import public as transfer_hidden
from benchmarks.matching import simulated as transfer_error_rate
from isotrace.core.settings import Settings
from isotrace.detect.measure.extraction import extract_requested
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared, prepare_file
from isotrace.simulate.lcms.identifications import simulate_identifications

SOUGHT = Ion("SLHTLFGDELCK", rt_s=60.0, area=3e6)


def detect(*ions):
    run = draw_run([*some_ions(), *ions], noise=0.03, ppm=0.5)
    ready = denoise_and_prepare(run, Settings(), 1)
    return run, ready, detect_prepared(ready, Settings(), 1).features


def without(features, ion):
    return features.join(features_of(features, ion), on="feature", how="anti")


def requests(*ions, reach_s=25.0):
    table = pl.DataFrame([{"mz": ion.mz, "charge": ion.charge, "rt_s": ion.rt_s} for ion in ions])
    return table.with_columns(
        request=pl.int_range(pl.len()),
        channel=pl.lit("positive"),
        rt_start_s=pl.col("rt_s") - reach_s,
        rt_end_s=pl.col("rt_s") + reach_s,
        sigma_s=reach_s / 4,
    )


def test_an_extracted_peak_has_the_true_area_however_often_it_is_asked_for():
    _, ready, features = detect(SOUGHT)
    asked = requests(SOUGHT._replace(rt_s=52.0), SOUGHT._replace(rt_s=70.0))
    found = extract_requested(ready, asked, without(features, SOUGHT))
    assert found["peak"].to_list() == [1, 1]
    assert found["intensity"].to_list() == pytest.approx([SOUGHT.area] * 2, rel=0.06)
    assert found["intensity"][0] == pytest.approx(
        features_of(features, SOUGHT)["intensity"].item(), rel=0.01
    )
    assert found["rt_s"][0] == pytest.approx(60, abs=0.5)
    assert found["mz"][0] == pytest.approx(SOUGHT.mz, rel=1e-6)
    assert found["isotope_fit"][0] > 0.8


def test_features_and_their_isotopes_are_not_found_again():
    _, ready, features = detect(SOUGHT)
    isotope = SOUGHT._replace(at_mz=SOUGHT.mz + 0.5015)
    absent, outside = SOUGHT._replace(at_mz=612.3), SOUGHT._replace(rt_s=500.0)
    assert extract_requested(ready, requests(SOUGHT, isotope, absent, outside), features).is_empty()


def test_a_wrong_charge_or_isotope_fits_badly():
    _, ready, features = detect(SOUGHT)
    wrong = SOUGHT._replace(at_mz=SOUGHT.mz + 0.5015), SOUGHT._replace(at_mz=SOUGHT.mz, charge=3)
    found = extract_requested(ready, requests(*wrong), without(features, SOUGHT))
    assert len(found) == 2
    assert found["isotope_fit"].max() < 0.35


def test_a_neighbour_on_its_isotopes_is_fitted_jointly():
    neighbour = Ion("TVMENFVAFVDK", rt_s=62.0, area=4e6, at_mz=SOUGHT.mz + 1.0029)
    _, ready, _ = detect(SOUGHT, neighbour)
    found = extract_requested(ready, requests(SOUGHT), detect(neighbour)[2])
    assert found["intensity"].item() == pytest.approx(SOUGHT.area, rel=0.1)


def test_of_two_peaks_the_nearer_is_taken_with_its_own_borders():
    early, late = SOUGHT._replace(rt_s=40.0), SOUGHT._replace(rt_s=62.0, area=2e6)
    _, ready, features = detect(early, late)
    found = extract_requested(ready, requests(late), without(without(features, early), late))
    assert found["intensity"].item() == pytest.approx(late.area, rel=0.1)


@pytest.mark.parametrize("misread", [False, True])
def test_an_identification_without_its_feature_is_measured_in_the_file(tmp_path, misread):
    run, _, features = detect(SOUGHT)
    write_mzml(run, path := tmp_path / "drawn.mzML")
    shifted = features_of(features, SOUGHT).with_columns(pl.col("mz") + 0.5015, intensity=1e6)
    features = pl.concat([without(features, SOUGHT), shifted.head(int(misread))])
    ids = requests(SOUGHT, SOUGHT._replace(at_mz=612.3))
    ids = ids.with_columns(run=pl.lit("drawn"), peptide=pl.Series(["HERE", "NOWHERE"]))

    def serve(asked):
        return {
            "drawn": extract_requested(prepare_file(path, Settings(), 1), asked["drawn"], features)
        }

    shared = share(features, ids, serve=serve)
    assert len(shared.quantities) == len(features) + 1 - misread  # Its signal counts once.
    cell = shared.quantities.drop_nulls("peptide").row(0, named=True)
    assert (cell["source"], cell["extracted"], cell["feature"]) == ("identified", True, None)
    assert cell["intensity"] == pytest.approx(SOUGHT.area, rel=0.06)
    assert "no peak of its own" in shared.identifications.filter(peptide="NOWHERE")["reason"][0]


@pytest.fixture(scope="module")
def simulated():
    found = transfer_error_rate.detected(3, 700, "ft")
    return found, simulate_identifications(found.experiment, share=0.5, wrong_share=0.0)


def test_extraction_adds_right_cells_and_few_wrong_ones(simulated):
    found, ids = simulated
    shared = transfer_error_rate.share(found, ids)
    taken = transfer_error_rate.judged(shared, found.experiment.truth).filter("accepted")
    assert (~taken["right"]).mean() <= 0.015
    assert taken.filter(run=transfer_error_rate.UNRELATED).is_empty()
    extracted = taken.filter("extracted", "right")
    assert len(extracted) > 30
    assert (extracted["intensity"] / extracted["true_intensity"]).median() == pytest.approx(
        1, abs=0.2
    )
    cells = shared.quantities
    assert (cells["extracted"] == cells["feature"].is_null()).all()
    assert (
        not share(found.features, ids, serve=found.extract, extract=False)
        .quantities["extracted"]
        .any()
    )


def test_unidentified_ions_are_extracted_only_on_request(simulated):
    found, ids = simulated
    assert not share(found.features, ids.clear(), serve=found.extract).quantities["extracted"].any()
    shared = share(found.features, ids, serve=found.extract, extract_unidentified=True)
    added = shared.quantities.filter("extracted", source="unidentified")
    assert len(added) == shared.summary["unidentified"]["accepted"] > 10
    assert shared.quantities.select("ion", "run").is_unique().all()
    assert added.join(shared.transfers.filter("accepted"), on=["ion", "run"], how="anti").is_empty()
    absent = found.experiment.truth.filter(intensity=0.0)
    false = added.join(absent, on=["run", "charge"]).filter(
        (pl.col("mz") / pl.col("mz_right") - 1).abs() < 2e-5,
        (pl.col("rt_s") - pl.col("rt_s_right")).abs() < 8,
    )
    assert len(absent) > 500
    assert len(false) <= 1


def test_hidden_identifications_come_back_in_real_runs(shared_data):
    folder = shared_data / "lcms" / "ft-two-runs"
    features, extract = transfer_hidden.detect_runs(folder, 1)
    method, right = transfer_hidden.default_method(features, 0.01, extract, 1), []
    for seed, run in enumerate(["S_1", "S_10"]):
        left, hidden = transfer_hidden.hide(
            pl.read_csv(folder / "ids.tsv", separator="\t"), run, seed
        )
        right += transfer_hidden.outcomes(hidden, method(left))["right"].to_list()
    assert np.mean([outcome is True for outcome in right]) >= 0.9
    assert np.mean([outcome is False for outcome in right]) <= 0.03
