"""The page in a real browser."""

import shutil
import xml.etree.ElementTree as ET

import pytest
from browsers import MARKUP, RUN_MARKUP

pytest_plugins = ["browsers"]

_SHOW_OTHER_VIEWS = """async () => {
  for (const select of document.querySelectorAll("figure select")) {
    select.selectedIndex = 1;
    await draw(select.closest("figure"));
  }
}"""


def open_alone(watched, folder, tmp_path):
    """As if it had been mailed."""
    page = shutil.copy(folder / "report.html", tmp_path / "mailed.html")
    watched.page.goto(page.as_uri())
    return watched.page


@pytest.mark.parametrize("kind", ["lcms_results", "labelled_results", "maldi_results"])
def test_every_figure_draws_offline(kind, watched, request, tmp_path):
    page = open_alone(watched, request.getfixturevalue(kind), tmp_path)
    assert page.locator("figure").last.get_attribute("data-state") is None
    for figure in page.locator("figure").all():
        figure.evaluate("element => element.scrollIntoView()")
        page.wait_for_selector(f"#{figure.get_attribute('id')}[data-state=drawn]")
    marks = ".point, .js-line, .box, .heatmaplayer image"
    bare = page.locator("figure").filter(has_not=page.locator(marks))
    assert bare.evaluate_all("all => all.map(one => one.id)") == []
    assert RUN_MARKUP[-10:] in page.locator("#ion_current .legend").text_content()
    page.evaluate(_SHOW_OTHER_VIEWS)
    assert page.locator("#failures, main img").count() == 0
    assert watched.errors == []
    assert [url for url in watched.requests if not url.startswith(("data:", "blob:"))] == [page.url]


def test_tables_names_and_saving(lcms_results, watched, tmp_path):
    page = open_alone(watched, lcms_results, tmp_path)
    assert f"treated{MARKUP} vs control" in page.locator(".claims").text_content()
    table = page.locator(".listing", has_text="Differential peptides")
    headings = table.locator("th").all_text_contents()

    def column(heading):
        return table.locator(f"td:nth-child({headings.index(heading) + 1})").all_text_contents()

    assert all(name.endswith(MARKUP) for name in column("Protein"))
    for direction in (1, -1):
        table.get_by_role("button", name="log2 fold change").click()
        changes = [direction * float(text) for text in column("log2 fold change")]
        assert changes == sorted(changes)
        assert changes[0] < -1
    table.get_by_role("button", name="Next").click()
    assert table.get_by_role("status").text_content().startswith("16 to 30 of")
    peptide = max(column("ID"), key=len)
    table.get_by_role("searchbox").fill(f"{peptide.lower()} <img")
    assert column("ID") == [peptide]
    table.get_by_role("searchbox").fill(".*")
    assert table.get_by_role("status").text_content() == "No rows"

    volcano = page.locator("#volcano")
    volcano.locator("select").select_option(label=f"treated{MARKUP} vs control (proteins)")
    page.wait_for_selector("#volcano[data-state=drawn]")
    with page.expect_download() as saved:
        page.locator("#peptides_per_sample").get_by_role("button", name="SVG").click()
    assert saved.value.suggested_filename == "peptides_per_sample.svg"
    words = "".join(ET.parse(saved.value.path()).getroot().itertext())
    assert "control_1<b" in words
    assert "ript>%{y}" in words
    assert watched.errors == []
