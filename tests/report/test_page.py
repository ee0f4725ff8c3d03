"""Each kind of result gets all its figures, and they show the numbers of the tables."""

import re
import xml.etree.ElementTree as ET
from copy import deepcopy
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from isotrace.commands.figures import figures, save_svg
from isotrace.commands.run import run_analysis
from isotrace.core.errors import InputError
from isotrace.core.run import Channel, Run
from isotrace.core.settings import DenoiseSettings, PairSettings, Settings
from isotrace.formats.results import HeldResults
from isotrace.formats.spectra.mzml_writer import write_mzml
from isotrace.pipeline.lcms import detection
from isotrace.pipeline.opening import open_results
from isotrace.report import page
from isotrace.report.page import compose, draw_report
from isotrace.simulate.lcms.experiment import simulate_lcms
from isotrace.simulate.lcms.settings import LcmsSimulation

pytest_plugins = ["browsers"]

OF_ALL = (
    "ion_current counts peak_widths mass_errors mass_decimal mass_deviance isotope_deviance "
    "concordance alignment residuals missing_values replicate_ma variation overlap"
)
OF_LCMS = (
    f"{OF_ALL} charges feature_map flags_by_intensity peptides_per_sample transfer_scores "
    "correlation pca volcano p_values"
)
EXPECTED = {
    "lcms_results": f"{OF_LCMS} contrast_ma",
    "labelled_results": f"{OF_LCMS} ratios",
    "maldi_results": f"{OF_ALL} fraction_map close_up standard_errors standard_intensities",
}


def contents_of(folder):
    results = open_results(folder)
    contents = compose(results)
    assert contents.failures == []
    return contents


def views(contents, name):
    return next(own[name].views for own in contents.sections.values() if name in own)


def traces(contents, name, place=0):
    return {one["name"]: one for one in list(views(contents, name).values())[place]["data"]}


@pytest.mark.parametrize("kind", EXPECTED)
def test_no_figure_is_missing_and_plotly_accepts_each(kind, request):
    folder = request.getfixturevalue(kind)
    made = figures(folder)
    assert {name for name in made if ":" not in name} == set(EXPECTED[kind].split())
    assert all(made[name].data for name in EXPECTED[kind].split())
    results = open_results(folder)
    again = draw_report(results)
    assert (again.value, again.warnings) == ((folder / "report.html").read_bytes(), [])


def test_the_numbers_are_those_of_the_tables(lcms_results):
    contents, tables = contents_of(lcms_results), open_results(lcms_results).tables
    assert contents.headline.title == "No run stands out"
    claims = {claim.what: claim.number for claim in contents.claims}
    calls = tables["differential"].filter(pl.col("q_value") <= 0.05)
    moved = tables["quantities"].filter(source="transferred")
    assert claims["features in 6 runs"] == len(tables["features"])
    assert claims["cells were named by transfer from another run"] == len(moved)
    assert [n for what, n in claims.items() if "tested ions differ" in what] == [len(calls)]

    up = calls.filter(pl.col("log2_fold_change") > 0)
    drawn = traces(contents, "volcano")[f"up ({len(up)})"]
    assert drawn["x"].tolist() == up["log2_fold_change"].to_list()
    assert drawn["y"] == pytest.approx(-np.log10(up["p_value"].to_numpy()))

    widths, box = (
        tables["features"].filter(run="treated_2")["fwhm_s"],
        traces(contents, "peak_widths")[""],
    )
    assert box["q3"][box["x"].index("treated_2")] == pytest.approx(np.quantile(widths, 0.75))

    bars, cells = (
        traces(contents, "peptides_per_sample"),
        tables["quantities"].filter(run="treated_3"),
    )
    before = cells.filter(source="identified")["peptide"].n_unique()
    gained = cells["peptide"].drop_nulls().n_unique() - before
    assert [bar["y"][-1] for bar in bars.values()] == [before, gained]

    median = 100 * tables["agreement"].filter(condition="control")["cv_50"].item()
    assert traces(contents, "variation")[f"control: {median:.0f}%"]["x"][100] == pytest.approx(
        median
    )

    present = views(contents, "missing_values")["All ions"]["data"][0]["z"]
    assert present[:, -1].mean() / 100 == pytest.approx(
        len(cells) / len(tables["matrix"]), abs=0.02
    )


def test_the_lost_calibration_shows_before_and_not_after(maldi_results):
    contents = contents_of(maldi_results)
    assert [one.name[:11] for one in contents.flagged] == ["replicate_1"]
    errors = {None: [], "x2": []}
    for trace in next(iter(views(contents, "standard_errors").values()))["data"]:
        errors[trace.get("xaxis")] += abs(trace["y"][trace["x"] >= 30]).tolist()
    assert min(errors[None]) > 100 > 30 > max(errors["x2"])


def test_methods_tell_only_what_was_done(lcms_results, labelled_results, maldi_results):
    cited = [
        {paper.split()[0] for paper in contents_of(folder).methods.papers}
        for folder in (lcms_results, labelled_results, maldi_results)
    ]
    tested = {"Piening", "Cannataro", "Smyth", "Benjamini"}
    assert cited == [tested | {"Cox"}, tested, {"Piening", "Valkenborg"}]
    changed = [one for one in contents_of(labelled_results).methods.settings if one.changed]
    assert [one[:2] for one in changed] == [("pairs.label", "icat")]


def test_one_denoised_run(tmp_path):
    simulation = LcmsSimulation(
        peptides=150, gradient_s=120, instrument="tof", min_mz=500, max_mz=560, replicates=1
    )
    run = simulate_lcms(simulation).runs[0]
    write_mzml(run, tmp_path / "one.mzML", profile=False)
    settings = Settings(denoise=DenoiseSettings(method="default"))
    run_analysis(tmp_path / "one.mzML", tmp_path / "out", settings, workers=1)
    contents = contents_of(tmp_path / "out")
    before, after = (trace["z"] for trace in views(contents, "denoising")["one"]["data"])
    assert before.max() == 255
    assert np.count_nonzero(after) < np.count_nonzero(before)
    assert "Cappadona" in contents.methods.paragraph
    assert "Across runs" not in contents.sections
    totals = [run.scan(scan)[1].sum() for scan in range(run.scan_count)]
    assert traces(contents, "ion_current")["one"]["y"] == pytest.approx(totals, rel=1e-4)


@pytest.mark.parametrize(("count", "label"), [(1, ""), (4, ""), (4, "silac")])
def test_empty_results(count, label, tmp_path):
    paths = [tmp_path / f"{number}.mzML" for number in range(count)]
    for number, path in enumerate(paths):
        scans = [([500.0 + number], [10.0])] * (1 + 2 * number)
        write_mzml(Run.from_scans("", range(len(scans)), scans), path, profile=False)
    rows = "".join(f"{number}\t{'AB'[number % 2]}\n" for number in range(count))
    (design := tmp_path / "design.tsv").write_text(f"run\tcondition\n{rows}", "utf-8")
    settings = Settings(pairs=PairSettings(label=label))
    run_analysis(paths, tmp_path / "out", settings, design=design if count > 1 else None, workers=1)
    assert contents_of(tmp_path / "out").headline.title == "Nothing was found"


def test_a_sample_may_be_named_like_a_pattern(labelled_results):
    results = open_results(labelled_results)
    tables, manifest = dict(results.tables), results.manifest
    for name in ("normalised", "ratios"):
        *others, last = tables[name].get_columns()
        tables[name] = pl.DataFrame([*others, last.alias("^a.*$")])
    assert compose(HeldResults(manifest, tables, results.settings)).failures == []


def test_a_wrong_label_is_no_sound_result(labelled_results, tmp_path):
    given = labelled_results.parent / "in"
    settings = Settings(pairs=PairSettings(label="silac"))
    run_analysis(given / "control_2.mzML", tmp_path, settings, ids=given / "ids.tsv", workers=1)
    contents = contents_of(tmp_path)
    assert contents.headline.title == "This run needs a look"
    assert contents.flagged[0].reasons[-2:] == [
        "Its features fit icat better than the label given.",
        "It has no heavy/light pairs.",
    ]
    assert (0, "peptides have a ratio") in [claim[:2] for claim in contents.claims]


def test_five_hundred_runs(lcms_results):
    results, copies = open_results(lcms_results), range(84)
    tables, manifest = dict(results.tables), deepcopy(results.manifest)
    for name, table in tables.items():
        if names := [column for column in ("run", "sample") if column in table.columns]:
            tables[name] = pl.concat(table.with_columns(pl.col(names) + f"_{n}") for n in copies)
    wide, rng = tables["normalised"], np.random.default_rng(0)
    tables["normalised"] = wide[:, :-6].hstack(
        [
            (column * rng.lognormal(0, 0.2, len(wide))).alias(f"{column.name}_{n}")
            for n in copies
            for column in wide[:, -6:]
        ]
    )
    for part in (manifest, manifest["matching"], manifest["transfer"]):
        runs = part["runs"].items()
        part["runs"] = {f"{run}_{n}": own | {"sha256": None} for n in copies for run, own in runs}
    manifest["runs"]["treated_2_40"]["features"] = 90
    contents = compose(HeldResults(manifest, tables, results.settings))
    assert contents.failures == []
    assert contents.headline.title == "1 of 504 runs needs a look"
    assert next(iter(views(contents, "feature_map"))) == "treated_2_40"
    assert len(page.render_page(contents)) < 10e6


def test_ion_currents_keep_channels_apart_and_count_empty_scans():
    scans = [([], []), ([1, 2], [3, 4]), ([1], [5]), ([1], [6]), ([], [])]
    run = Run.from_scans("r", range(5), scans)
    run = replace(run, channels=(Channel(1), Channel(-1)), scan_channel=np.arange(5) % 2)
    (seen := detection.Overview("r")).add_ion_current(run)
    by_channel = seen.tables[detection.TIC].group_by("channel").agg("tic")
    assert dict(by_channel.iter_rows()) == {"positive": [0, 5, 0], "negative": [7, 6]}


def test_a_fault_in_the_report_costs_no_table(maldi_results, monkeypatch, tmp_path):
    def broken(_):
        raise ZeroDivisionError("<planted>")

    results = open_results(maldi_results)
    monkeypatch.setitem(page.SECTIONS, "Results", (broken, *page.SECTIONS["Results"]))
    monkeypatch.setattr(page, "flag_outliers", broken)
    text = draw_report(results).value.decode()
    assert "the figure broken (ZeroDivisionError: &lt;planted&gt;)" in text
    assert "the verdict (TypeError" in text
    assert not re.search("headline (good|caution)", text)
    assert '<figure id="variation"' in text

    monkeypatch.setattr(page, "render_page", broken)
    sample = maldi_results.parent / "in" / "replicate_2"
    analysis = run_analysis(sample, tmp_path, results.settings, workers=1)
    assert len(analysis.features) > 50
    assert "The report lacks everything" in analysis.manifest["warnings"][-1]


def test_saving_as_svg(lcms_results, chromium, tmp_path, monkeypatch):
    figure = figures(lcms_results)["volcano"]
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="needs Chrome, Edge or Chromium"):
        save_svg(figure, tmp_path / "volcano.svg")
    monkeypatch.setenv("BROWSER_PATH", chromium)
    save_svg(figure, tmp_path / "volcano.svg", width=500)
    drawing = ET.parse(tmp_path / "volcano.svg").getroot()
    assert drawing.get("width") == "500"
    assert "fold change" in "".join(drawing.itertext())
