"""The runner behind `make bench` changes only the figures that it has measured."""

import sys
from pathlib import Path

import pytest

from benchmarks import page as update_page
from benchmarks.common import printing as figures
from benchmarks.common import timing

PAGE = """# Page

<!-- figures: aims -->
<!-- end -->
<!-- figures: machine -->
<!-- end -->

## First q-values

Prose, kept.

<!-- figures: one -->
old one
<!-- end -->

## Second

<!-- figures: two -->
- Met: Earlier: 2 (aim: at least 1)
<!-- end -->

## Third

<!-- figures: three -->
<!-- end -->
"""
MEASURING = r"""
figures.table("Ions", {"Name": "", "Share": ".0%"}, [("\\1 µ|", 0.5), ("none", None)])
figures.aim("Speed: ours (all cores)", 8.04, ".1f", at_least=15)
"""


@pytest.fixture
def update(tmp_path, monkeypatch):
    """Runs benchmarks given as code, and returns the page and those that failed."""
    monkeypatch.setenv("PYTHONPATH", str(update_page.SCRIPTS.parent))
    monkeypatch.setattr(update_page, "SCRIPTS", tmp_path / "benchmarks")
    update_page.SCRIPTS.mkdir()
    (tmp_path / "benchmarks" / "__init__.py").write_text(
        f"__path__.append({str(Path(update_page.__file__).parent)!r})", "utf-8"
    )
    monkeypatch.setattr(update_page, "COMMANDS", {n: n for n in ("one", "two", "three")})
    monkeypatch.setattr(update_page, "r_version", lambda _: None)
    path = tmp_path / "page.md"
    path.write_text(PAGE, "utf-8")

    def run(**scripts):
        for name, code in scripts.items():
            (update_page.SCRIPTS / f"{name}.py").write_text(
                f"from benchmarks.common import printing as figures\n{code}", "utf-8"
            )
        failed = update_page.update(path, list(scripts))
        return path.read_text("utf-8"), failed

    return run


def test_figures_are_replaced_and_misses_are_listed_first(update):
    page, failed = update(one='figures.aim("Old", 1, at_most=1)', two=MEASURING)
    assert failed == []
    assert "old one" not in page
    assert "\n\nProse, kept.\n\n" in page
    assert "| Name | Share |\n|---|---|\n| \\1 µ\\| | 50% |\n| none |  |\n" in page
    assert "1 are met and **1 missed**. Not measured yet: [Third](#third)." in page
    assert (
        "| **Missed** | [Second](#second) | Speed: ours (all cores) | at least 15.0 | 8.0 |\n"
        "| Met | [First q-values](#first-q-values) | Old | at most 1 | 1 |\n"
    ) in page
    assert "numpy" in update_page.blocks(page)["machine"][2]
    assert update(two=MEASURING)[0].count("Speed: ours") == page.count("Speed: ours")


def test_earlier_figures_outlast_a_failure_and_a_missing_peer(update, capsys):
    page, failed = update(
        one="print('half a table'); 1 / 0", two="figures.skip('No R.')", three="print('new')"
    )
    assert failed == ["one"]
    assert "old one" in page
    assert "half a table" not in page
    assert "| Met | [Second](#second) | Earlier | at least 1 | 2 |" in page
    assert update_page.blocks(page)["three"][2].startswith("\nnew\n")
    said = capsys.readouterr().out
    assert "ZeroDivisionError" in said
    assert "No R." in said


def test_a_lost_marker_costs_no_prose():
    damaged = PAGE.replace("old one\n<!-- end -->", "old one")
    with pytest.raises(SystemExit, match="figures: one"):
        update_page.put(damaged, "one", "new")


@pytest.mark.parametrize(
    ("measured", "limits", "met"),
    [
        (3, {"at_least": 3, "at_most": 8}, True),
        (9, {"at_least": 3, "at_most": 8}, False),
        (2.999, {"at_least": 3}, False),
        (1, {"below": 1}, False),
        (float("nan"), {"at_most": 1}, False),
    ],
)
def test_the_verdict_follows_from_the_figure(capsys, measured, limits, met):
    figures.aim("It", measured, ".0f", **limits)
    assert (figures.AIM_LINE.match(capsys.readouterr().out)["verdict"] == figures.MET) == met


def test_names_and_groups_are_chosen():
    assert update_page.chosen([]) == list(update_page.COMMANDS)
    speed = list(update_page.GROUPS["speed"])
    assert update_page.chosen(["features", "speed", speed[0]]) == ["features", *speed]
    with pytest.raises(SystemExit, match="sped"):
        update_page.chosen(["sped"])


def test_the_real_page_has_every_benchmark_and_lists_their_aims():
    page = update_page.PAGE.read_text("utf-8")
    assert set(update_page.blocks(page)) == {"aims", "machine", *update_page.COMMANDS}
    assert update_page.put(page, "aims", update_page.list_of_aims(page)) == page
    scripts = [
        command.split()[0].replace(".", "/") + ".py" for command in update_page.COMMANDS.values()
    ]
    assert [name for name in scripts if not (update_page.SCRIPTS / name).exists()] == []


@pytest.mark.skipif(sys.platform == "win32", reason="measured by `resource`")
def test_a_command_is_charged_its_own_memory_only():
    ballast = b"x" * 300_000_000
    cost = timing.time_command([sys.executable, "-S", "-c", "b'x' * 100_000_000"])
    assert 0.1 < cost.peak_gb < len(ballast) / 1e9
