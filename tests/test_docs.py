"""The manual stays true to the product."""

import re
import runpy
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import pytest

import isotrace
from isotrace.core import tables
from isotrace.core.tables.columns import Described

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
GENERATOR = runpy.run_path(str(ROOT / "docs" / "generate.py"))


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.+)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def described_columns():
    listed = GENERATOR["tables_of"](text_of("results.md"))
    return {
        table: {name for column in columns for name in column.names.split()}
        for table, columns in listed.items()
    }


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The variables that the Python page's example leaves, and the tables of its analysis."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("example"))
        exec(re.search(r"```python\n(.*?)```", text_of("python.md"), re.DOTALL)[1], names)
        return names | {"tables": dict(names["analysis"].tables)}


def test_the_python_example_runs(example):
    assert len(example["tables"]["matrix"]) > 100
    assert example["detection"].features["charge"].max() == 4


def test_every_public_name_is_in_the_manual():
    manual = text_of("python.md") + text_of("settings.md")
    assert [name for name in isotrace.__all__ if not re.search(rf"\b{name}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, section = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (section and section not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_source_names_only_pages_that_exist():
    files = (path for path in (ROOT / "src").rglob("*") if path.suffix in (".py", ".js", ".html"))
    source = "".join(path.read_text("utf-8") for path in files)
    named = set(re.findall(r"docs/[\w-]+\.md", source))
    assert [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("page", GENERATOR["PAGES"], ids=lambda page: page.name)
def test_the_generated_pages_are_current(page):
    """Generating also fails if a command, option, setting or column has no description."""
    assert page.read_text("utf-8") == GENERATOR["generated"](page), "run `make docs`"


@pytest.mark.parametrize("description", [None, "", "[default: 3]"])
def test_a_missing_description_stops_the_generator(description):
    with pytest.raises(ValueError, match="--flag has no description"):
        GENERATOR["required"](description, "--flag")


@pytest.mark.parametrize("module", [module.name for module in iter_modules(tables.__path__)])
def test_every_described_schema_is_on_the_page_of_results(module):
    listed = described_columns().values()
    members = vars(import_module(f"{tables.__name__}.{module}"))
    schemas = {name: value for name, value in members.items() if isinstance(value, Described)}
    lacking = [name for name, own in schemas.items() if not any(set(own) <= its for its in listed)]
    assert lacking == []


def test_every_written_table_column_and_manifest_key_is_described(example):
    page, described, written = text_of("results.md"), described_columns(), example["tables"]
    keys = example["analysis"].manifest
    names = [*written, *keys]
    assert [name for name in names if f"`{name}`" not in page] == []
    samples = set(written["samples"]["sample"])
    described["differential"] |= described["matrix"]
    for name in described.keys() & written.keys():
        assert set(written[name].columns) - samples <= described[name], name
