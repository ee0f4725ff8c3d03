"""The runner behind `make bench` changes only the figures that it has measured."""

import sys
from importlib import import_module

import pytest

import benchmarks
from benchmarks import page as runner
from benchmarks.common import printing, timing

PAGE = """# Page

<!-- machine -->
<!-- end -->

Prose, kept.

<!-- one -->
old one
<!-- end -->

<!-- two -->
old two
<!-- end -->

<!-- three -->
<!-- end -->
"""
MEASURING = r"""table("Ions", {"Name": "", "Share": ".0%"}, [("\\1 µ|", 0.5), ("none", None)])"""


@pytest.fixture
def update(tmp_path, monkeypatch):
    """Runs benchmarks given as code, and returns the page and those that failed."""
    monkeypatch.setattr(runner, "ROOT", tmp_path)
    monkeypatch.setattr(runner, "r_version", lambda _: None)
    path, package = tmp_path / "page.md", tmp_path / "benchmarks"
    path.write_text(PAGE, "utf-8")
    package.mkdir()
    (package / "__init__.py").write_text(f"__path__ += {benchmarks.__path__!r}", "utf-8")

    def run(**scripts):
        for name, code in scripts.items():
            imports = "from benchmarks.common.printing import skip, table"
            (package / f"{name}.py").write_text(f"{imports}\n{code}", "utf-8")
        failed = runner.update(path, list(scripts))
        return path.read_text("utf-8"), failed

    return run


def test_only_the_measured_figures_are_replaced(update):
    page, failed = update(one=MEASURING)
    assert failed == []
    assert "old one" not in page
    assert "old two" in page
    assert "\n\nProse, kept.\n\n" in page
    assert "| Name | Share |\n|---|---|\n| \\1 µ\\| | 50% |\n| none |  |\n" in page
    assert "numpy" in runner.blocks(page)["machine"][2]
    assert update(one=MEASURING)[0].count("Ions") == 1


def test_earlier_figures_outlast_a_failure_and_a_missing_peer(update, capsys):
    page, failed = update(
        one="print('half a table'); 1 / 0", two="skip('No R.')", three="print('new')"
    )
    assert failed == ["one"]
    assert "old one" in page
    assert "half a table" not in page
    assert "old two" in page
    assert runner.blocks(page)["three"][2].startswith("\nnew\n")
    said = capsys.readouterr().out
    assert "ZeroDivisionError" in said
    assert "No R." in said


def test_a_lost_marker_costs_no_prose():
    damaged = PAGE.replace("old one\n<!-- end -->", "old one")
    with pytest.raises(SystemExit, match="<!-- one -->"):
        runner.put(damaged, "one", "new")


def test_several_figures_share_a_cell():
    assert printing.slashed([1200, 3]) == "1,200/3"
    assert printing.slashed([0.5, None], ".0%") == "50%/"
    assert printing.slashed([0.5, 0.5], ".0%", ".2f") == "50%/0.50"
    assert printing.spanned([0.3, 0.1, 0.2], ".0%") == "10% to 30%"
    assert printing.spanned([0.101, 0.1], ".0%") == "10%"


def test_names_subjects_and_groups_are_chosen():
    assert runner.chosen([]) == runner.NAMES
    speed = runner.GROUPS["speed"]
    assert runner.chosen(["maldi.peaks", "speed", speed[0]]) == ["maldi.peaks", *speed]
    assert runner.chosen(["viewer"]) == ["viewer.estimates", "viewer.zoom"]
    with pytest.raises(SystemExit, match="sped"):
        runner.chosen(["sped"])


def test_the_real_page_has_figures_of_every_benchmark():
    filled = {
        name for name, block in runner.blocks(runner.PAGE.read_text("utf-8")).items() if block[2]
    }
    assert filled == {"machine", *runner.NAMES}


@pytest.mark.parametrize("name", runner.NAMES)
def test_every_benchmark_imports(name):
    assert callable(import_module(f"benchmarks.{name}").main)


@pytest.mark.skipif(sys.platform == "win32", reason="measured by `resource`")
def test_a_command_is_charged_its_own_memory_only():
    ballast = b"x" * 300_000_000
    cost = timing.time_command([sys.executable, "-S", "-c", "b'x' * 100_000_000"])
    assert 0.1 < cost.peak_gb < len(ballast) / 1e9
