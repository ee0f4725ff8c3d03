"""A headless browser, and small result folders to show in it.

A test module asks for these fixtures with `pytest_plugins = ["browsers"]`. The folders are shared
by all tests, so copy one before changing it.

PYTEST_DONT_REWRITE, since tests also import the constants.
"""

import os
import shutil
from dataclasses import dataclass, field

import polars as pl
import pytest

from isotrace.commands.demo import settings_for, write_experiment, write_series
from isotrace.commands.run import run_analysis
from isotrace.core.settings import PairSettings, Settings
from isotrace.formats.tables.writer import write_table
from isotrace.simulate.lcms.experiment import simulate_lcms
from isotrace.simulate.lcms.identifications import simulate_identifications
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.maldi.mixture import MaldiSimulation
from isotrace.simulate.maldi.series import simulate_maldi

MARKUP = "<b>x</b><img src=x onerror=alert(1)></script>%{y}"
"""Ends the name of every protein, of the first sample and of the second condition."""
RUN_MARKUP = "&lt;i&gt;{{7}}"
"""Ends the name of the first run. Windows allows no angle brackets in the name of a file."""

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Watched:
    """A Playwright page, with its console errors and dialogs, and the addresses it asked for."""

    page: object
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)


@pytest.fixture(scope="session")
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    give_up = pytest.fail if os.environ.get("ISOTRACE_NEED_BROWSER") else pytest.skip
    give_up("no Chromium on PATH")


@pytest.fixture(scope="module")
def browser(chromium):
    """Closed after each module, since Playwright occupies the thread's event loop meanwhile."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def watched(browser):
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    seen = Watched(page := context.new_page())
    page.set_default_timeout(90_000)
    page.on("console", lambda said: said.type == "error" and seen.errors.append(said.text))
    page.on("pageerror", lambda error: seen.errors.append(str(error)))
    page.on("dialog", lambda dialog: (seen.errors.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda asked: seen.requests.append(asked.url))
    yield seen
    context.close()


@pytest.fixture(scope="session")
def lcms_results(tmp_path_factory):
    """Two conditions of three runs, with identifications and a design."""
    simulation = LcmsSimulation(peptides=300, gradient_s=150, time_drift_s=5, changed_share=0.2)
    return _analyse(simulation, Settings(), tmp_path_factory.mktemp("lcms"))


@pytest.fixture(scope="session")
def labelled_results(tmp_path_factory):
    """Two conditions of two ICAT runs, with identifications and a design."""
    simulation = LcmsSimulation(
        label="icat", peptides=200, gradient_s=150, time_drift_s=5, replicates=2
    )
    settings = Settings(pairs=PairSettings(label="icat"))
    return _analyse(simulation, settings, tmp_path_factory.mktemp("labelled"))


@pytest.fixture(scope="session")
def maldi_results(tmp_path_factory):
    """Two samples of 48 fractions. The first loses its calibration at fraction 30."""
    folder = tmp_path_factory.mktemp("maldi")
    simulation = MaldiSimulation(
        primaries=1,
        replicates=2,
        peptides_per_primary=120,
        points=20_000,
        min_mz=900,
        max_mz=2000,
        resolution=8000,
        failure_spot=30,
    )
    samples = write_series(simulate_maldi(simulation), folder / "in", suffix=".txt")
    samples[0] = samples[0].rename(samples[0].with_name(samples[0].name + RUN_MARKUP))
    run_analysis(samples, folder / "out", settings_for(simulation), workers=1)
    return folder / "out"


def _analyse(simulation, settings, folder):
    experiment = simulate_lcms(simulation)
    runs = write_experiment(experiment, folder / "in")
    first = runs[0].stem
    runs[0] = runs[0].rename(runs[0].with_stem(first + RUN_MARKUP))
    run = pl.col("run").replace(first, first + RUN_MARKUP)
    ids, design = folder / "in" / "ids.tsv", folder / "in" / "design.tsv"
    found = simulate_identifications(experiment, share=0.6).drop("scan")
    write_table(found.with_columns(run, protein=pl.col("protein") + MARKUP), ids)
    marked = experiment.design.with_columns(
        run,
        pl.col("sample").replace(first, first + MARKUP),
        pl.col("condition").replace("treated", "treated" + MARKUP),
    )
    write_table(marked, design)
    run_analysis(runs, folder / "out", settings, design=design, ids=ids, workers=1)
    return folder / "out"
