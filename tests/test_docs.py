"""The manual stays true to the product."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import isotrace
from isotrace.core.tables import features

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def anchor(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    return set(map(anchor, re.findall(r"^#+ (.+)$", prose, re.MULTILINE)))


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text_of("python.md"), re.DOTALL)[1], names)
    assert len(names["analysis"].matrix) > 100
    assert names["detection"].features["charge"].max() == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, section = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (section and section not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_every_column_and_setting_is_explained():
    columns = {*features.FEATURES, *features.QUANTITIES, *features.MATRIX_LEADING}
    assert [name for name in columns if f"`{name}`" not in text_of("outputs.md")] == []
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [name for _, section in isotrace.Settings() for name, _ in section]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.parametrize(
    ("module", "schemas"),
    [
        ("core.tables", "FEATURES PEAKS QUANTITIES MATRIX_LEADING DESIGN IDENTIFICATIONS"),
        ("quality.tables", "QUALITY"),
        ("detect.series.tables", "SERIES_FEATURES DISCARDED FRACTIONS FRACTION_PEAKS"),
        ("match.pairs.tables", "PAIR_RATIOS RATIOS_LEADING NO_RATIO"),
        ("match.pairs.lone", "LONE_BOUNDS"),
        ("match.transfer.tables", "NAMED_QUANTITIES ACCOUNTED TRANSFERS"),
        ("match.eipeptidi.tables", "VOTES LANDMARKS TIME_LINES TOLERANCES TOLERANCE_GRID"),
        ("stats.agreement", "SAMPLES CONDITIONS PAIRS"),
        ("stats.differential", "DIFFERENTIAL"),
        ("stats.proteins", "PEPTIDES_LEADING PROTEINS_LEADING"),
        ("stats.targets", "TARGETS"),
    ],
)
def test_the_page_of_formats_lists_every_column(module, schemas):
    module, page = import_module(f"isotrace.{module}"), text_of("formats.md")
    columns = [column for schema in schemas.split() for column in getattr(module, schema)]
    assert [column for column in columns if f"`{column}`" not in page] == []
