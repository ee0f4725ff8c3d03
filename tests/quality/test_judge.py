import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from quality.judged_run import SIMULATION, faultless_features
from scipy.stats import poisson

from benchmarks.quality.accuracy import corrupted, rates, tally
from isotrace import simulate_lcms
from isotrace.commands.demo import MALDI_DEMO, settings_for, write_series
from isotrace.core.progress import SILENT
from isotrace.core.run import Channel, Run
from isotrace.core.settings import QualitySettings, Settings
from isotrace.detect.lcms.prepared import PreparedRun, prepare_run
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file
from isotrace.pipeline.maldi.series import detect_series, plan_series
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.quality import judge_run, judge_series, ms2_verdicts, overall_summary
from isotrace.quality.isotopes import chi_square_p
from isotrace.simulate.maldi.series import simulate_maldi

DEFAULT, PUBLISHED = Settings(), Settings(quality=QualitySettings(method="published"))


@pytest.fixture(scope="module")
def experiment():
    return simulate_lcms(SIMULATION)


@pytest.fixture(scope="module")
def true_features(experiment):
    return faultless_features(experiment)


@pytest.fixture(scope="module")
def ready(experiment):
    return prepare_run(experiment.runs[0], Settings().detect, 1)


@pytest.fixture(scope="module")
def reference():
    return load_reference(None, Settings())


def drawn(ions, neighbours=()):
    """A run of these (m/z, charge, height), eluting one after another; and their table.

    `neighbours` are (row, distance in Da, relative height) of envelopes that elute with them.
    """
    times, peaks = np.arange(12.0 * len(ions) + 24), []
    for row, shift, share in [*((row, 0.0, 1.0) for row in range(len(ions))), *neighbours]:
        mz, charge, height = ions[row]
        pattern = height * share * poisson.pmf(np.arange(5), mz * charge / 1850)
        peaks += [(row, mz + (shift + 1.003 * k) / charge, y) for k, y in enumerate(pattern)]
    rows, mz, heights = np.array(peaks).T
    scans = []
    for time in times:
        signal = heights * np.exp(-0.5 * ((time - 12 * rows - 18) / 2.5) ** 2)
        places, where = np.unique(np.r_[300, 1500, mz.round(5)], return_inverse=True)
        sums = np.bincount(where, np.r_[50, 50, signal])
        scans.append((places[sums > 40], sums[sums > 40]))
    table = pl.DataFrame(ions, schema=["mz", "charge", "intensity"], orient="row")
    table = table.with_columns(rt_s=12.0 * pl.int_range(pl.len()) + 18)
    return Run.from_scans("drawn", times, scans), table


def in_band(count):
    """Doubly charged ions whose masses are typical of peptides."""
    return [((1200 + k) * 1.0005 / 2 + 1.00728, 2, 1e4 * (1 + k % 7)) for k in range(count)]


def test_corrupted_features_are_flagged_and_mended(true_features, ready, reference):
    table = corrupted(true_features, np.ones(len(true_features), bool), seed=1, share=0.08)
    judged = judge_run(table, ready, reference, DEFAULT)
    found = rates(tally(judged.table))
    assert found["intact"] < 0.04
    assert min(found["charge"], found["monoisotope"], found["corrections"]) > 0.85
    for kind in ("charge", "monoisotope"):
        causes = judged.table.filter(kind=kind)["likely_cause"]
        assert causes.mode()[0] == f"wrong {kind}"
    wrong = (table["kind"] != "intact").mean()
    assert judged.summary["estimated_error_rate"] == pytest.approx(wrong, abs=0.05)
    assert 0.03 < (judged.table.filter(kind="intact")["isotope_p"] < 0.05).mean() < 0.09

    paper = judge_run(table, ready, reference, PUBLISHED).table
    assert paper["low_confidence"].equals(paper["mass_deviance"] > 0.05)
    assert rates(tally(paper))["monoisotope"] < 0.03


def test_row_order_and_workers_do_not_matter(true_features, ready, reference, monkeypatch):
    monkeypatch.setattr("isotrace.quality.inspection.FEATURES_PER_TASK", 200)
    first = judge_run(true_features, ready, reference, DEFAULT, 1)
    second = judge_run(true_features.reverse(), ready, reference, DEFAULT, 3)
    assert first.table.equals(second.table.reverse())
    assert first.summary == second.summary


def test_isotope_deviance_follows_equations_2_and_3(reference):
    run, table = drawn(in_band(30), [(3, 0.4, 1.0), (9, 2.006, 0.7)])
    settings = Settings(quality=QualitySettings(method="published", template_window_da=22.5))
    judged = judge_run(table, prepare_run(run, DEFAULT.detect), reference, settings).table
    grid, vectors = np.linspace(-0.5, 3, 217), []
    for mz, time in table.select("mz", "rt_s").iter_rows():
        places, heights = np.hstack([run.scan(int(time) + side) for side in (-1, 0, 1)])
        shapes = np.maximum(1 - abs(grid - (places - mz)[:, None]) / (2 * 3.5 / 216), 0)
        vectors.append(heights @ shapes / (heights @ shapes).sum())
    for row, vector in enumerate(vectors):
        peers = [other for k, other in enumerate(vectors) if 0 < abs(k - row) <= 22]
        expected = np.linalg.norm(vector - np.mean(peers, axis=0))
        assert judged["isotope_deviance"][row] == pytest.approx(expected, rel=0.02)
    assert judged["isotope_template"].unique().to_list() == ["empirical"]


def test_few_features_are_held_against_averagine(reference):
    run, table = drawn(in_band(6))
    table = table.with_columns(charge=pl.Series([2, 2, 2, 3, 2, 2]))
    judged = judge_run(table, prepare_run(run, DEFAULT.detect), reference, DEFAULT)
    assert judged.table["isotope_template"].unique().to_list() == ["averagine"]
    assert judged.table["low_confidence"].arg_true().to_list() == [3]
    assert judged.table["isotope_deviance"].arg_max() == 3
    assert judged.table["corrected_mass"][3] == pytest.approx(1203 * 1.0005, abs=1e-3)
    assert judged.warnings == ()  # It is a note of the verdict.


def test_the_published_p_value_flags_one_in_twenty_of_the_papers_noise():
    noise = np.random.default_rng(0).normal(size=(4000, 217))
    for points in (217, 12):
        p, freedom = chi_square_p(np.linalg.norm(noise[:, :points], axis=1))
        assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.015)
        assert freedom == pytest.approx(points, rel=0.2)


def test_a_peptide_just_above_another_is_not_taken_for_its_isotope(reference):
    ions = in_band(60)
    above = [(5, 1.003, 1.5), (15, 0.984, 1.0), (25, 2.006, 1.0), (35, 4.012, 1.0)]
    run, table = drawn(ions, above)
    rows = [row for row, _, _ in above] + [45]  # the last is a mere isotope
    shifts = pl.Series([shift for _, shift, _ in above] + [1.003])
    table = pl.concat([table, table[rows].with_columns(pl.col("mz") + shifts / 2)])
    judged = judge_run(table, prepare_run(run, DEFAULT.detect), reference, DEFAULT).table
    assert judged["low_confidence"][60:].to_list() == [False] * 4 + [True]


def test_a_labelled_partner_speaks_for_a_feature(reference):
    run, table = drawn(in_band(60))
    table = pl.concat([table, table[7].with_columns(pl.col("mz") + 2.006 / 2)])
    ready = prepare_run(run, DEFAULT.detect)
    plain, labelled = (
        judge_run(table, ready, replace(reference, label_shifts_da=shifts), DEFAULT).table[-1]
        for shifts in ((), (2.006,))
    )
    assert labelled["p_wrong"][0] < plain["p_wrong"][0]
    assert "partner" in labelled["qc_note"][0]


def test_what_cannot_be_judged_is_said_and_not_flagged(true_features, ready, reference):
    odd = true_features[:4].with_columns(
        charge=pl.Series([None, 2, 2, 2]),
        mz=pl.Series([600.0, 1501.75, 601.307, 601.307]),
        rt_s=pl.Series([100.0, 100.0, 9000.0, None]),
        rt_start_s=None,
        rt_end_s=None,
    )
    judged = judge_run(pl.concat([true_features, odd]), ready, reference, DEFAULT)
    assert judged.table["judged_by"][-4:].to_list() == ["not judged", "mass", "mass", "mass"]
    assert judged.table["low_confidence"][-4:].to_list() == [None, False, False, False]
    assert judged.table["qc_note"][-4:].null_count() == 0
    assert len(judged.warnings) == 3
    assert judge_run(true_features[:0], ready, reference, DEFAULT).summary["features"] == 0


def test_spectra_of_another_run_condemn_nothing(true_features, ready, reference):
    judged = judge_run(
        true_features.with_columns(pl.col("mz") + 7.0035 / pl.col("charge") * 3),
        ready,
        reference,
        DEFAULT,
    )
    assert judged.table["low_confidence"].mean() < 0.02
    assert "same run" in judged.warnings[-1]


def test_recalibrated_or_rounded_mz_still_finds_its_peaks(true_features, ready, reference):
    for mz in (pl.col("mz") * (1 + 25e-6), pl.col("mz").round(2)):
        judged = judge_run(true_features.with_columns(mz), ready, reference, DEFAULT)
        assert judged.summary["judged_by_mass_alone"] < 10
        assert judged.summary["low_confidence_share"] < 0.05


def test_a_poor_calibration_is_named_and_allowed_for(true_features, reference):
    table = true_features.with_columns(pl.col("mz") * (1 + 100e-6))
    judged = judge_run(table, None, reference, DEFAULT)
    assert judged.summary["low_confidence_share"] < 0.01 < judged.summary["mass_flagged_share"]
    assert re.search("(90|100|110) ppm above", judged.warnings[0])


def test_masses_that_only_lean_to_one_side_are_no_poor_calibration(true_features, reference):
    """As the fragments and adducts in the digest of a single protein do."""
    lean = 1 + 1e-6 * np.random.default_rng(0).normal(-90, 70, len(true_features))
    judged = judge_run(true_features.with_columns(pl.col("mz") * lean), None, reference, DEFAULT)
    assert not [text for text in judged.warnings if "ppm" in text or "FASTA" in text]


def test_features_find_their_channel_and_its_polarity(reference):
    maps, tables = {}, []
    for channel, lower in ((Channel(1), 0.0), (Channel(-1), 2.01456 - 50.025)):
        run, table = drawn([(mz - lower, z, y) for mz, z, y in in_band(20)])
        maps |= prepare_run(replace(run, channels=(channel,)), DEFAULT.detect).maps
        tables.append(table)
    accounts = dict.fromkeys(maps, prepare_run(run, DEFAULT.detect).accounts["positive"])
    judged = judge_run(pl.concat(tables), PreparedRun("both", maps, accounts), reference, DEFAULT)
    assert [channel["features"] for channel in judged.summary["channels"].values()] == [20, 20]
    assert judged.table["mass_decimal"][20] == pytest.approx(1300 * 0.0005, abs=1e-3)


def test_identifications_confirm_and_contradict(true_features, ready, reference):
    table = corrupted(true_features, np.ones(len(true_features), bool), seed=2, share=0.1)
    ids = true_features.with_columns(decoy=False)
    judged = judge_run(table, ready, reference, DEFAULT).table
    ms2 = ms2_verdicts(judged, ids, DEFAULT)
    summary = overall_summary(judged.with_columns(ms2), reference, DEFAULT)
    expected = np.where(table["kind"] == "intact", "confirmed", "contradicted")
    assert (ms2.to_numpy() == expected).mean() > 0.98
    roc = summary["identifications"]["roc"]
    assert roc["p_wrong"]["area"] > 0.95 > roc["mass_deviance"]["area"] > 0.55
    both = sum(row["both"] for row in summary["concordance"])
    assert both == len(judged.filter(pl.col("mass_deviance") > 0.05, pl.col("isotope_p") < 0.05))


def test_maldi_features_are_judged_in_their_calibrated_spectra(tmp_path, reference):
    simulation = MALDI_DEMO.model_copy(update={"primaries": 1, "failure_spot": None})
    experiment, settings = simulate_maldi(simulation), settings_for(simulation)
    (folder,) = write_series(
        replace(experiment, samples=experiment.samples[:1]), tmp_path, suffix=".txt"
    )
    plan = plan_series(folder.name, folder, settings.series)
    found, _ = detect_series(plan, settings, 1, SILENT)
    table = corrupted(found.features, np.ones(len(found.features), bool), seed=0, share=0.08)
    judged = judge_series(replace(found, features=table), plan, reference, settings)
    flagged = rates(tally(judged.table))
    assert flagged["intact"] < 0.08
    assert min(flagged["charge"], flagged["monoisotope"]) > 0.85
    assert abs(judged.summary["channels"]["positive"]["mz_offset_ppm"]) < 3


def test_on_a_public_run(shared_data, reference):
    folder = shared_data / "lcms" / "ft-two-runs"
    ready = prepare_file(folder / "S_10.mzML.gz", DEFAULT, 1)
    features = detect_prepared(ready, DEFAULT, 1).features
    ids = pl.read_csv(folder / "ids.tsv", separator="\t").with_columns(decoy=False)
    judged = judge_run(features, ready, reference, DEFAULT).table
    right = ms2_verdicts(judged, ids, DEFAULT).eq_missing("confirmed")
    table = corrupted(features, right.to_numpy(), seed=0)
    found = rates(tally(judge_run(table, ready, reference, DEFAULT).table))
    assert found["intact"] <= 0.03
    assert found["charge"] >= 0.9
    assert found["monoisotope"] >= 0.85
    assert found["corrections"] >= 0.8
