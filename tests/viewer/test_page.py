"""The page in a real browser, for the three kinds of results."""

import json
import re
import zipfile
from contextlib import contextmanager

from browsers import MARKUP, RUN_MARKUP
from playwright.sync_api import expect

from isotrace.pipeline.opening import open_results
from isotrace.viewer.server import serving

pytest_plugins = ["browsers"]
expect.set_options(timeout=90_000)


@contextmanager
def viewing(watched, folder):
    with serving(folder) as address:
        watched.page.goto(address)
        yield watched.page
        assert not watched.page.locator("img, td b").count()
        watched.page.close()
    assert watched.errors == []
    own = (address, f"blob:{address}", "data:")
    assert [url for url in watched.requests if not url.startswith(own)] == []


def features_in_view(page):
    note = page.locator("#map-note")
    expect(note).to_contain_text("In view")
    return int(re.search(r"([\d,]+) features", note.inner_text())[1].replace(",", ""))


def test_lcms(watched, lcms_results):
    results = open_results(lcms_results)
    runs = list(results.manifest["runs"])
    cells = results.quantities.filter(source="transferred", run=runs[0], extracted=False)
    cell = cells.sort("intensity").row(-1, named=True)
    with viewing(watched, lcms_results) as page:
        expect(page.locator("th.sample").first).to_contain_text(MARKUP)
        page.fill("#search", f"#{cell['ion']}")
        expect(page.locator("tbody tr")).to_have_count(1)
        expect(page.locator("td.protein")).to_contain_text(MARKUP)
        first = page.locator("td.value").first
        assert "T" in first.evaluate("cell => getComputedStyle(cell, '::after').content")
        first.click()
        expect(page.locator("#cell-title")).to_have_text(cell["peptide"])
        expect(page.locator("#run-title")).to_contain_text(MARKUP)
        expect(page.locator("#chromatograms polyline")).to_have_count(len(runs))
        expect(page.locator("#evidence")).to_contain_text(f"Donor{cell['donor_run']}")
        expect(page.locator("#envelope .bars .point").first).to_be_visible()
        axes = page.locator("#chromatograms").inner_html()
        page.select_option("#time", "own")
        assert page.locator("#chromatograms").inner_html() != axes

        page.click("#show-on-map")
        near = features_in_view(page)
        box = page.locator("#map").bounding_box()
        page.click("#map-whole")
        expect(page.locator("#map-note")).to_contain_text(
            f"{len(results.quantities.filter(run=runs[0])):,} features"
        )
        whole = features_in_view(page)
        page.mouse.move(box["x"] + 400, box["y"] + 300)
        page.mouse.down()
        page.mouse.move(box["x"] + 700, box["y"] + 600)
        page.mouse.up()
        expect(page.locator("#map-note")).not_to_contain_text(f"{whole:,} features")
        assert 0 < near < features_in_view(page) < whole
        with page.expect_response(
            lambda answer: "denoised" in answer.url and answer.status == 200
        ) as got:
            page.select_option("#map-layer", "denoised")
        features_in_view(page)
        view = got.value.json()
        feature, (start_s, end_s, low_mz, high_mz) = view["features"][0], view["window"].values()
        x = 74 + view["width"] * (feature["rt_s"] - start_s) / (end_s - start_s)
        y = 76 + view["height"] * (high_mz - feature["mz"]) / (high_mz - low_mz)
        page.locator("#map").click(position={"x": x, "y": y})
        expect(page.locator("#search")).to_have_value(f"#{feature['ion']}")
        expect(page.locator("td.chosen")).to_be_visible()

        page.click("#to-transfer")
        made = f"{results.manifest['transfer']['transferred']:,}"
        expect(page.locator("#transfers")).to_have_text(made)
        expect(page.locator("#gains g.xtick").first).to_contain_text(RUN_MARKUP)
        wrong = page.inner_text("#false-matches")
        page.fill("#rate", "60")
        expect(page.locator("#transfers")).not_to_have_text(made)
        assert float(page.inner_text("#false-matches")) > float(wrong)
        with page.expect_download() as download:
            page.click("#export")
        with zipfile.ZipFile(download.value.path()) as archive:
            count = archive.read("quantities.tsv").count(b"\ttransferred\t")
        assert page.inner_text("#transfers") == f"{count:,}"


def test_labelled(watched, labelled_results):
    with viewing(watched, labelled_results) as page:
        page.locator("th.sample button").first.click()
        expect(page.locator("th[aria-sort]")).to_be_visible()
        page.locator("td.transferred:not(.bound)").first.click()
        for form in ("light", "heavy"):
            expect(page.locator(f"#chromatograms polyline.{form}")).to_have_count(4)
            expect(page.locator("#envelope .legend")).to_contain_text(form)
        expect(page.locator("#evidence")).to_contain_text("Heavy/light")
        page.locator("td.empty").first.click()
        expect(page.locator("#evidence")).to_contain_text(re.compile("No pair in|pair; cut off"))
        page.click("#to-transfer")
        page.select_option("#method", "published")
        expect(page.locator("#ambiguous")).to_be_visible()
        usual = page.inner_text("#transfers")
        page.fill("#tolerance-ppm", "1")
        expect(page.locator("#transfers")).not_to_have_text(usual)


def test_maldi(watched, maldi_results):
    with viewing(watched, maldi_results) as page:
        expect(page.locator("th.sample").first).to_contain_text(RUN_MARKUP)
        page.locator("td.value:not(.empty)").nth(10).click()
        expect(page.locator("#chromatograms polyline")).to_have_count(2)
        expect(page.locator("#envelope .legend")).to_contain_text("baseline")
        page.click("#show-spectrum")
        expect(page.locator("#spectrum .legend")).to_contain_text("accepted, in a feature")
        expect(page.locator("#spectrum-note")).to_contain_text("accepted envelopes")
        near = page.inner_text("#spectrum-note")
        page.click("#spot-whole")
        expect(page.locator("#spectrum-note")).not_to_have_text(near)
        expect(page.locator("#spectrum-note")).to_contain_text("accepted envelopes")
        page.click("#to-map")
        assert features_in_view(page) > 50


def test_moved_runs(watched, copied, lcms_results):
    folder = copied(lcms_results)
    manifest = json.loads((folder / "manifest.json").read_bytes())
    first = next(iter(manifest["runs"].values()))
    first["path"] = str(folder / "gone.mzML")
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    with viewing(watched, folder) as page:
        expect(page.locator("#missing summary")).to_contain_text(RUN_MARKUP)
        page.locator("td.value").first.click()
        expect(page.locator("#chromatograms polyline")).to_have_count(5)
        expect(page.locator("#chromatograms")).to_contain_text("No raw data")
        expect(page.locator("#envelope-note")).to_contain_text("gone.mzML")
        expect(page.locator("#evidence section").first).to_be_visible()
        page.click("#to-map")
        expect(page.locator("#map-problem")).to_contain_text("--raw")
