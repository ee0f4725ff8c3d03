"""`isotrace run` with a design, identifications and labels, held against simulated truth."""

import numpy as np
import polars as pl
import pytest

import isotrace
from isotrace import LcmsSimulation, simulate_identifications, simulate_lcms, write_experiment
from isotrace.commands.demo import MALDI_DEMO, settings_for
from isotrace.formats.tables.writer import write_table
from isotrace.simulate.truth import check_targets


def written(folder, share, **simulation):
    experiment = simulate_lcms(LcmsSimulation(gradient_s=200.0, seed=5, **simulation))
    write_experiment(experiment, folder)
    write_table(simulate_identifications(experiment, share=share), folder / "ids.tsv")
    return experiment


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("whole")


@pytest.fixture(scope="module")
def experiment(folder):
    return written(folder, 0.15, peptides=450, changed_share=0.2)


@pytest.fixture(scope="module")
def tables(experiment, folder):
    given = {"design": folder / "design.tsv", "ids": folder / "ids.tsv"}
    return dict(isotrace.run_analysis(folder / "*.mzML", folder / "out", **given).tables)


@pytest.fixture
def again(command, folder, tables):
    """Repeats the command in the same folder, so that only what changed is redone."""

    def again(*arguments, status=0):
        outcome = command("run", folder / "*.mzML", "-o", folder / "out", *arguments)
        assert outcome.status == status, outcome.err
        return outcome.err, isotrace.open(folder / "out")

    return again


def test_proteins_have_their_true_fold_changes(experiment, tables):
    truth = experiment.truth.filter(run="treated_1").unique("protein")
    found = tables["differential_proteins"].join(truth, left_on="id", right_on="protein")
    called = found.filter(pl.col("q_value") <= 0.05)
    changed = found.filter(pl.col("log2_fold_change_right") != 0, status="tested")
    assert len(called) >= 0.8 * len(changed) > 4
    assert (called["log2_fold_change_right"] == 0).sum() <= 1
    assert (changed["log2_fold_change"] - changed["log2_fold_change_right"]).abs().median() < 0.2


def test_targets_are_changed_peptides_that_no_identification_names(experiment, tables):
    check = check_targets(tables, experiment.truth)
    assert check.targets > 15
    assert check.false <= 0.15 * check.targets
    assert tables["matrix"].join(tables["targets"], on="ion")["peptide"].count() == 0


def test_transfers_are_marked_wherever_their_values_go(tables):
    moved = tables["quantities"].filter(source="transferred", cut=False)
    marks = tables["matrix_sources"].unpivot(pl.selectors.matches(r"_\d$"), index="ion")
    marked = marks.filter(pl.col("value").str.starts_with("transferred"))
    assert len(moved) > 100
    assert set(marked.select("ion", "variable").rows()) == set(moved.select("ion", "run").rows())
    listed = tables["differential"]["transferred_in"].str.split(";").list.len()
    assert listed.sum() == len(moved)
    assert 0 < tables["proteins"]["transferred_in"].count() < tables["peptides"].height


def test_every_identification_has_a_quantity_or_a_reason(tables, folder):
    given = pl.read_csv(folder / "ids.tsv", separator="\t").filter(~pl.col("decoy"))
    account = tables["identifications"]
    assert len(account) == len(given)
    assert (account["ion"].is_null() == account["reason"].is_not_null()).all()


def test_compare_gives_the_same_result_from_the_written_matrix(again, command, folder):
    _, results = again("--design", folder / "design.tsv", "--targets-layout", "thermo")
    matrix, design = folder / "out/matrix.tsv", folder / "design.tsv"
    assert command("compare", matrix, "--design", design, "-o", "d.parquet").status == 0
    ours, theirs = results.tables["differential"], pl.read_parquet("d.parquet")
    assert np.allclose(ours["statistic"], theirs["statistic"], atol=0.02, equal_nan=True)
    listed = pl.read_csv(folder / "out/targets_thermo.csv")
    assert np.allclose(listed["t stop (min)"] * 60, results.tables["targets"]["rt_end_s"], atol=0.1)


def test_fractions_are_summed_and_the_matrix_stays_unscaled(again, tmp_path):
    _, plain = again()
    by_run = plain.matrix
    assert "differential" not in plain.tables
    assert not (plain.folder / "targets.csv").exists()
    lines = [f"{run},{run[:-2]},{run[:-2]},{run[-1]}" for run in by_run.columns[6:]]
    (tmp_path / "d.csv").write_text("\n".join(["run,sample,condition,fraction", *lines]))
    told, results = again("--design", "d.csv")
    assert results.matrix.columns[6:] == ["control", "treated"]
    total = sum(by_run[f"control_{number}"].sum() for number in (1, 2, 3))
    own = results.quantities.filter(pl.col("run").str.starts_with("control"), cut=False)
    sums = results.matrix.join(own.group_by("ion").agg(pl.sum("intensity")), on="ion")
    assert sums["intensity"].sum() == pytest.approx(total)
    # A sum is left out if one of its fractions ends where the ion elutes.
    whole = sums.drop_nulls("control")
    assert len(whole) > 0.9 * len(sums) and np.allclose(whole["control"], whole["intensity"])
    assert "no replicates" in told
    assert results.tables["differential"]["log2_fold_change"].count() > 200


@pytest.mark.parametrize(
    ("option", "moved"), [("--no-transfer", False), ("--method=published", True)]
)
def test_transfer_can_be_published_or_off(again, folder, option, moved):
    told, results = again("--ids", folder / "ids.tsv", option)
    assert ("transferred" in results.quantities["source"]) == moved
    assert not results.quantities.filter(source="transferred")["extracted"].any()
    assert "no effect" not in told


def test_a_faulty_design_is_refused_before_any_spectra_are_read(command, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.mzML").write_text("not spectra")
    (tmp_path / "d.tsv").write_text("run\tcondition\na\tx\nc\ty\n")
    outcome = command("run", "a.mzML", "b.mzML", "--design", "d.tsv", "-o", "out")
    assert (outcome.status, "unknown run: 'c'" in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("option", ["--design", "--ids"])
def test_a_wildcard_that_finds_nothing_is_not_blamed_on_other_files(command, tmp_path, option):
    (tmp_path / "d.tsv").write_text("run\tcondition\na\tx\nc\ty\n")
    outcome = command("run", "data/*.mzML", option, "d.tsv", "-o", "out")
    assert (outcome.status, "*.mzML: there is no such file" in outcome.err) == (2, True)


def test_the_last_line_leads_to_the_report(again):
    for _ in ("analysed", "unchanged"):
        told, results = again()
        assert told.splitlines()[-1].endswith(f"open {results.folder / 'report.html'}")


def test_losing_the_control_does_not_make_another_condition_the_control(again, folder, tmp_path):
    (tmp_path / "broken.mzML").write_text("")
    lines = [f"{path.stem},{path.stem[:-2]}" for path in sorted(folder.glob("*.mzML"))]
    (tmp_path / "d.csv").write_text("\n".join(["run,condition", "broken,first", *lines]))
    told, results = again("broken.mzML", "--design", "d.csv", status=3)
    assert "Nothing was tested" in told
    assert "differential" not in results.tables


def test_several_words_may_follow_ids(again, folder, tmp_path):
    ids = pl.read_csv(folder / "ids.tsv", separator="\t")
    for (run,), own in ids.group_by("run"):
        own.write_csv(tmp_path / f"{run}.csv")
    _, results = again("--ids", *sorted(tmp_path.glob("*.csv")), "--no-transfer")
    assert len(results.manifest["inputs"]["ids"]) == len(results.manifest["runs"]) == 6


def test_labelled_ratios_go_through_the_same_tests(command, tmp_path):
    experiment = written(tmp_path, 0.15, peptides=220, label="silac", replicates=2)
    given = "--label", "silac", "--design", "design.tsv", "--ids", "ids.tsv"
    assert command("run", "*.mzML", *given, "--normalise", "none", "-o", "out").status == 0
    tables = isotrace.open("out").tables
    heavy = experiment.truth.filter(label_channel="heavy", run="treated_1").unique("protein")
    both = tables["proteins"].join(heavy, on="protein").drop_nulls("treated_1")
    assert len(both) > 10
    assert (both["treated_1"].log(2) - both["log2_fold_change"]).abs().median() < 0.25
    assert tables["differential"]["q_value"].count() > 50
    assert tables["ratios"]["transferred_in"].count() > 10
    known = tables["pair_ratios"].drop_nulls("peptide").select("ion_light", "ion_heavy")
    assert len(tables["targets"])
    assert not set(tables["targets"]["ion"]) & set(known.to_numpy().ravel())


def test_maldi_targets_name_the_spot_to_sequence(tmp_path):
    changes = {"primaries": 1, "replicates": 4, "points": 15_000, "max_mz": 1700.0}
    simulation = MALDI_DEMO.model_copy(update=changes | {"failure_spot": None})
    folders = isotrace.write_series(isotrace.simulate_maldi(simulation), tmp_path, suffix=".txt")
    lines = [f"{path.name},{'ab'[place % 2]}" for place, path in enumerate(folders)]
    (tmp_path / "d.csv").write_text("\n".join(["run,condition", *lines]))
    every_ion = {"compare": isotrace.CompareSettings(q_value=1.0)}
    settings = settings_for(simulation).model_copy(update=every_ion)
    done = isotrace.run_analysis(folders, tmp_path / "out", settings, design=tmp_path / "d.csv")
    assert (done.tables["differential"]["q_value"] <= 0.05).sum() <= 2
    targets = done.tables["targets"].join(done.features, on=["run", "mz"])
    assert len(targets) > 30
    assert targets["spectrum"].equals(targets["best_spectrum"])
