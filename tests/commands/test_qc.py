import json

import polars as pl
import pytest
from quality.judged_run import SIMULATION, faultless_features
from typer.testing import CliRunner

from isotrace import simulate_lcms
from isotrace.cli.main import app
from isotrace.commands.qc import check_quality
from isotrace.core.errors import InputError
from isotrace.core.tables.features import QUALITY
from isotrace.formats.features.claims import read_feature_table
from isotrace.formats.spectra.mzml_writer import write_mzml


def written(path, text):
    path.write_text(text.replace("|", "\t") + "\n", "utf-8")
    return path


def read_back(path):
    return pl.read_csv(path, separator="\t", infer_schema=False)


@pytest.fixture(scope="module")
def experiment():
    return simulate_lcms(SIMULATION)


@pytest.fixture(scope="module")
def true_features(experiment):
    return faultless_features(experiment)


@pytest.fixture(scope="module")
def spectra(experiment, tmp_path_factory):
    path = tmp_path_factory.mktemp("spectra") / f"{experiment.runs[0].name}.mzML"
    write_mzml(experiment.runs[0], path)
    return path


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mz|height\n500|1", "no column charge, only mz, height"),
        ("where|charge\n500|1", "no column m/z, only where, charge"),
        ("mz|charge\n500|two", "line 2, charge 'two'"),
        ("<mzML></mzML>", "--spectra"),
    ],
)
def test_an_unusable_table_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        check_quality([written(tmp_path / "a.tsv", text)], tmp_path / "out")


def test_rows_and_cells_are_kept(tmp_path):
    text = "mz|charge|^e.*$|Reverse|p_wrong\n601.30712345678|2|-1.50|+|x\n700|0|=1+1||\n800|?|||"
    result = check_quality([written(tmp_path / "a.tsv", text)], tmp_path)
    table = read_back(tmp_path / "qc.tsv")
    assert table.columns == ["mz", "charge", "^e.*$", "Reverse", "input_p_wrong", *QUALITY]
    assert table.row(0)[:5] == ("601.30712345678", "2", "-1.50", "+", "x")
    assert table.row(1)[2] == "'=1+1"
    assert table["judged_by"].to_list() == ["mass", "not judged", "not judged"]
    assert "--spectra" in result.warnings[0]
    with pytest.raises(InputError, match="overwritten"):
        check_quality([tmp_path / "qc.tsv"], tmp_path)
    assert check_quality(written(tmp_path / "b.tsv", "mz|charge")).summary["features"] == 0


def test_a_mass_that_contradicts_mz_and_charge_is_named(tmp_path):
    text = "mz|charge|mass\n500.25|2|998.485\n600.3|2|1199.589\n700|0|5"
    assert "1 of 3 rows" in read_feature_table(written(tmp_path / "a.tsv", text)).warnings[0]
    protonated = "mz|charge|mass\n500.25|2|999.493\n600.3|2|1199.593"
    assert read_feature_table(written(tmp_path / "b.tsv", protonated)).warnings == ()


def test_the_spectra_settle_the_time_unit(tmp_path, true_features, spectra):
    columns = {"minutes": pl.col("rt_s") / 60, "seconds": pl.col("rt_s")}
    for name, rt in columns.items():
        table = true_features.filter(pl.col("rt_s") < 290)
        table.select("mz", "charge", rt=rt).write_csv(tmp_path / f"{name}.csv")
    table.select("mz", "charge", columns["minutes"]).write_csv(tmp_path / "untrue.csv")
    result = check_quality([tmp_path / "*.csv"], spectra=[spectra])
    tables = result.summary["tables"].values()
    assert [table["time_unit"] for table in tables] == ["minutes", "seconds", "minutes"]
    assert all(table["low_confidence_share"] < 0.05 for table in tables)
    assert all(table["judged_by_mass_alone"] < 10 for table in tables)
    assert [text[:11] for text in result.warnings if "as minutes" in text] == ["untrue.csv:"]
    with pytest.raises(InputError, match="no column rt_s, only mz, charge"):
        check_quality([written(tmp_path / "a.tsv", "mz|charge\n500|2")], spectra=[spectra])


def test_the_command_compares_tools(tmp_path, true_features, spectra):
    good, poor, ids = (tmp_path / f"{name}.csv" for name in ("good", "poor", "ids"))
    true_features.write_csv(good)
    shift = (pl.int_range(pl.len()) % 4 == 0) * 1.00335 / pl.col("charge")
    true_features.drop("run").with_columns(pl.col("mz") + shift).write_csv(poor)
    peptides = pl.col("peptide").str.replace_all(r"C(\[[^\]]*\])?", "C[Carbamidomethyl]")
    true_features.select("run", peptides, "charge", "rt_s").write_csv(ids)
    arguments = ["qc", poor, good, "-o", tmp_path / "out", "--spectra", spectra, "--ids", ids]
    arguments += ["--variable", "Oxidation@M", "--missed-cleavages", "0"]
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0
    assert len(read_back(tmp_path / "out" / "qc.tsv")) == 2 * len(true_features)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    first, second = summary["comparison"]
    assert first["estimated_error_rate"] < 0.05
    assert second["estimated_error_rate"] == pytest.approx(0.25, abs=0.05)
    assert second["shared_share"] == pytest.approx(0.75, abs=0.02)
    assert summary["tables"]["good.csv"]["identifications"]["confirmed"] > 0.8 * len(true_features)


def test_identifications_name_the_run_of_a_table_without_spectra(tmp_path):
    ids = "run|peptide|charge|rt_s\nS_1|LVNELTEFAK|2|900\nS_10|LVNELTEFAK|2|100"
    table = written(tmp_path / "S_10.features.tsv", "mz|charge|rt_s\n582.319|2|100\n700|2|950")
    result = check_quality(table, ids=written(tmp_path / "ids.tsv", ids))
    assert result.table["ms2"].to_list() == ["confirmed", None]
