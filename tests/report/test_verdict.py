"""Terminal, report, manifest and Python give the same problems, the worst first."""

import html
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from isotrace import simulate_identifications
from isotrace.commands.compare import compare_file
from isotrace.commands.demo import write_experiment
from isotrace.commands.run import run_analysis
from isotrace.core.run import Run
from isotrace.core.settings import Settings
from isotrace.formats.results import HeldResults
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.opening import open_results
from isotrace.report.page import compose, judge_results
from isotrace.simulate.lcms.experiment import simulate_lcms
from isotrace.simulate.lcms.settings import LcmsSimulation

pytest_plugins = ["browsers"]

NAMES = ["a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4"]
SMALL = LcmsSimulation(peptides=150, gradient_s=120, replicates=2, singletons=50)


def draw_logs(noise=0.2, rows=600):
    rng = np.random.default_rng(0)
    logs = rng.normal(22, 2, (rows, 1)) + rng.normal(0, noise, (rows, len(NAMES)))
    logs[: rows // 8, 4:] += rng.choice([-2, 2], (rows // 8, 1))
    return logs


def write_matrix(logs, folder):
    table = pl.DataFrame(np.exp2(logs), schema=NAMES, nan_to_null=True).with_row_index("id")
    table.write_csv(folder / "matrix.tsv", separator="\t")
    rows = "".join(f"{name}\t{name[0].upper()}\n" for name in NAMES)
    (folder / "design.tsv").write_text(f"run\tcondition\n{rows}", "utf-8")
    return folder / "matrix.tsv", folder / "design.tsv"


def on_terminal(outcome):
    return re.findall("^Warning: (.*)$", outcome.err, re.MULTILINE)


def on_page(path):
    text = path.read_text("utf-8").partition("<script")[0]
    return list(map(html.unescape, re.findall('<li class="(?:bad|caution)">(.*?)</li>', text)))


def test_a_swap_is_one_warning_everywhere(command, tmp_path):
    matrix, design = write_matrix(draw_logs()[:, [0, 1, 2, 4, 3, 5, 6, 7]], tmp_path)
    outcome = command("compare", matrix, "--design", design, "-o", "d.tsv")
    summary = json.loads((tmp_path / "d_summary.json").read_text())
    (warning,) = compare_file(matrix, design).warnings
    assert warning.startswith("a4, b1: a4 resembles the samples of 'B'")
    assert on_terminal(outcome) == on_page(tmp_path / "d_report.html") == [warning]
    assert summary["warnings"] == [warning]
    assert summary["verdict"]["problems"][0]["runs"] == ["a4", "b1"]
    assert "Verdict: 2 of 8 samples need a look." in outcome.err
    assert outcome.status == 0


def test_a_sound_matrix_draws_nothing_and_shows_its_figures(tmp_path):
    logs = draw_logs()
    logs[:60, 2] = np.nan
    found = compare_file(*write_matrix(logs, tmp_path))
    assert (found.warnings, found.verdict["state"], found.verdict["weakest"]) == ([], "good", "a3")
    assert found.verdict["completeness"] == pytest.approx(1 - 60 / logs.size)
    assert found.verdict["replicate_cv"] == pytest.approx({"A": 0.12, "B": 0.12}, abs=0.015)


@pytest.mark.parametrize(("noise", "state"), [(0.55, "good"), (1.1, "caution"), (2.0, "bad")])
def test_replicates_that_are_all_poor_are_not_green(noise, state, tmp_path):
    verdict = compare_file(*write_matrix(draw_logs(noise), tmp_path)).verdict
    assert verdict["state"] == state
    assert (verdict["title"] == "Replicates agree poorly") == (state != "good")


def test_replicates_with_little_in_common_are_not_green(tmp_path):
    logs = draw_logs(rows=4000)
    logs[np.random.default_rng(1).random(logs.shape) > 0.18] = np.nan
    verdict = compare_file(*write_matrix(logs, tmp_path)).verdict
    assert verdict["title"] == "Replicates have little in common"


def test_an_unrelated_sample_comes_before_a_weak_one_and_explains_the_cv(tmp_path):
    logs = draw_logs()
    logs[:, 0] -= 2.5
    logs[::2, 0] = np.nan
    logs[:, 6] = np.random.default_rng(1).normal(22, 2, len(logs))
    verdict = compare_file(*write_matrix(logs, tmp_path)).verdict
    assert verdict["problems"][0]["runs"] == ["b3"]
    assert (verdict["state"], verdict["weakest"]) == ("bad", "b3")
    assert not [one for one in verdict["problems"] if "median CV" in one["text"]]


def test_any_warning_takes_the_green_away():
    manifest = {"command": "compare", "warnings": ["Something is odd."]}
    verdict = judge_results(HeldResults(manifest, {}, Settings())).verdict
    assert verdict.headline[:2] == ("caution", "1 warning to read")


def test_identifications_overrule_a_doubt_about_the_masses(lcms_results):
    results, doubt = (
        open_results(lcms_results),
        "Its masses lie 90 ppm below those usual for peptides.",
    )
    manifest = {key: value for key, value in results.manifest.items() if key != "verdict"}
    manifest["warnings"] = [f"treated_2: {doubt}"]
    for ties, expected in ((manifest["ties"], []), ({}, manifest["warnings"])):
        held = HeldResults(manifest | {"ties": ties}, results.tables, results.settings)
        assert judge_results(held).verdict.summary["warnings"] == expected


def test_background_and_an_absent_fasta_are_not_blamed():
    def reasons(low_at_charge_2):
        by_charge = [
            {"charge": 1, "judged": 900, "low_confidence": 800},
            {"charge": 2, "judged": 500, "low_confidence": low_at_charge_2},
        ]
        manifest = {"runs": {"r": {"features": 1400, "quality": {"by_charge": by_charge}}}}
        return judge_results(HeldResults(manifest, {}, Settings())).verdict.summary["warnings"]

    assert reasons(20) == []
    (warning,) = reasons(300)
    assert warning.startswith("r: 60% of its multiply charged") and "fasta" not in warning.lower()


def test_run_its_rerun_and_watch_agree(command, tmp_path):
    experiment = simulate_lcms(SMALL)
    weak, *others, last = experiment.runs
    stranger = simulate_lcms(SMALL.model_copy(update={"seed": 99})).runs[0]
    runs = (replace(weak, intensity=weak.intensity / 8), *others, last, replace(stranger, name="z"))
    paths = write_experiment(replace(experiment, runs=runs), tmp_path / "made")
    (tmp_path / "in").mkdir()
    paths = [shutil.move(path, tmp_path / "in") for path in paths]
    first = command("run", *paths, "-o", "out", "--workers", 1)
    results = open_results(tmp_path / "out")
    assert [one["runs"] for one in results.verdict["problems"]] == [["z"], [weak.name]]
    assert results.warnings == [one["text"] for one in results.verdict["problems"]]
    assert on_terminal(first) == on_page(tmp_path / "out" / "report.html") == results.warnings
    assert compose(results).verdict.summary["verdict"] == results.verdict

    again = command("run", *paths, "-o", "out")
    watched = command("watch", "in", "-o", "out", "--until-idle", 0, "--settle", 0, "--poll", 0.01)
    assert "Nothing has changed" in again.err
    for outcome in (again, watched):
        assert on_terminal(outcome) == results.warnings
        assert outcome.err.count("Verdict: 2 of 5 runs need a look.") == 1

    write_table(simulate_identifications(experiment), tmp_path / "ids.tsv")
    moved = command("transfer", "out/features.tsv", "--ids", "ids.tsv", "-o", "moved")
    warnings = open_results(tmp_path / "moved").warnings
    assert on_terminal(moved) == on_page(tmp_path / "moved" / "report.html") == warnings != []


@pytest.mark.parametrize("fold", [1.5, 10])
def test_a_failing_spray_is_named_though_no_ion_is_lost(fold, lcms_results):
    results = open_results(lcms_results)
    times = results.quantities["rt_s"]
    during = pl.col("rt_s").is_between(times.quantile(0.3), times.quantile(0.65))
    factor = pl.when(during & (pl.col("run") == "treated_2")).then(fold).otherwise(1)
    tables = {
        **results.tables,
        "quantities": results.quantities.with_columns(pl.col("intensity") / factor),
    }
    verdict = judge_results(HeldResults(results.manifest, tables, results.settings)).verdict
    falls = [one.runs for one in verdict.problems if re.search(r"fall (9|10|11)-fold", one.text)]
    assert falls == [["treated_2"]] * (fold > 3)
    assert len([one for one in verdict.problems if one.runs]) == len(falls)


def test_a_run_that_stops_halfway_draws_one_warning(tmp_path):
    experiment = simulate_lcms(SMALL)
    cut, *others = experiment.runs
    scans = [cut.scan(scan) for scan in range(cut.scan_count // 2)]
    cut = Run.from_scans(cut.name, cut.rt_s[: len(scans)], scans)
    paths = write_experiment(replace(experiment, runs=(cut, *others)), tmp_path / "in")
    verdict = run_analysis(paths, tmp_path / "out", workers=1).verdict
    first, *others = verdict["problems"]
    assert first["runs"] == [cut.name] and "early end" in first["text"]
    assert all(one["parts"] for one in others)  # The verdict adds none of the consequences.
    assert verdict["weakest"] == cut.name


def test_warnings_are_told_even_if_nothing_can_be_analysed(command, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.mzML").write_text("no spectra", "utf-8")
    outcome = command("run", "a.mzML", "b.mzML", "-o", "out")
    assert outcome.status not in (0, 3)
    assert [text[:19] for text in on_terminal(outcome)] == ["a, b were set aside"]
