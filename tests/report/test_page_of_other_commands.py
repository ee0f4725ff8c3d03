"""`qc`, `compare` and `transfer` write the parts of the report that apply to them."""

import re

import polars as pl
import pytest

from isotrace.commands.compare import compare_file, write_comparison
from isotrace.commands.figures import figures
from isotrace.commands.qc import check_quality
from isotrace.commands.transfer import transfer_in_tables
from isotrace.core.errors import InputError
from isotrace.core.settings import Settings, TransferSettings
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.opening import open_results

pytest_plugins = ["browsers"]


def read_page(path):
    """The text before the scripts, and the names of the figures."""
    text = path.read_text("utf-8").partition("<script")[0]
    assert 'class="headline' in text
    assert 'id="failures"' not in text
    assert "<img" not in text
    return text, set(re.findall(r'<figure id="(\w+)"', text))


def test_qc_blames_the_table_with_wrong_charges(lcms_results, tmp_path):
    features = open_results(lcms_results).features.select("mz", "charge", "intensity")
    write_table(features, tmp_path / "right.tsv")
    write_table(features.with_columns(pl.col("charge") + 1), tmp_path / "wrong.tsv")
    write_table(features.clear(), tmp_path / "none.tsv")
    check_quality(sorted(tmp_path.glob("*.tsv")), tmp_path / "out", workers=1)
    text, names = read_page(tmp_path / "out" / "report.html")
    assert re.findall("<h4>(.*?)</h4>", text) == ["none.tsv", "wrong.tsv"]
    assert names == {"tools", "mass_decimal", "mass_deviance", "flags_by_intensity"}
    assert "Isotope Deviance (Piening" not in text


@pytest.mark.parametrize(("kind", "table"), [("lcms", "matrix"), ("labelled", "ratios")])
def test_compare(kind, table, request, tmp_path):
    folder = request.getfixturevalue(f"{kind}_results")
    write_table(
        open_results(folder).tables["design"].with_columns(run="sample"), tmp_path / "d.tsv"
    )
    comparison = compare_file(folder / f"{table}.tsv", tmp_path / "d.tsv", ratios=table == "ratios")
    write_comparison(comparison, tmp_path / "changes.tsv")
    text, names = read_page(tmp_path / "changes_report.html")
    assert not [one for one in comparison.verdict["problems"] if one["runs"]]
    assert ("No sample stands out" in text) == (not comparison.warnings)
    assert "Differential proteins" in text
    shared = {"missing_values", "replicate_ma", "variation", "overlap", "correlation", "pca"}
    assert names == {
        *shared,
        "volcano",
        "p_values",
        "ratios" if table == "ratios" else "contrast_ma",
    }


@pytest.mark.parametrize("method", ["default", "published"])
def test_transfer(method, lcms_results, tmp_path):
    settings = Settings(transfer=TransferSettings(method=method))
    ids = lcms_results.parent / "in" / "ids.tsv"
    transfer_in_tables(lcms_results / "features.tsv", tmp_path, settings, ids=ids, workers=1)
    text, names = read_page(tmp_path / "report.html")
    assert {"alignment", "residuals", "missing_values", "peptides_per_sample"} <= names
    assert ("transfer_scores" in names) == (method == "default")
    assert ("gives no error rate" in text) == (method == "published")
    assert names <= set(figures(tmp_path))
    with pytest.raises(InputError, match=r"report\.html would be replaced"):
        check_quality(lcms_results / "features.tsv", tmp_path)
