"""Opening result folders. `release_0.1.zip` holds two that release 0.1 wrote of simulated runs."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from isotrace.core.errors import InputError
from isotrace.pipeline.opening import open_results
from pipeline.tiny import SAMPLES, TWO, tables_in


@pytest.mark.parametrize(("old", "line", "count"), [("lcms", TWO, 3), ("maldi", SAMPLES, 6)])
def test_a_folder_of_the_last_release_opens_and_is_rerun(here, command_line, old, line, count):
    shutil.unpack_archive(Path(__file__).with_name("release_0.1.zip"))
    results = open_results(old)
    assert len(results.tables) == count and "files" not in results.manifest
    for name, table in results.tables.items():
        assert table.shape == pl.read_csv(f"{old}/{name}.tsv", separator="\t").shape
    assert results.study.ions.quantities.equals(results.quantities)
    settings = results.settings
    assert settings.detect.max_charge == 6 or settings.series.fraction_s == 7.5
    assert command_line(f"{line} --config {old}/settings.toml -o {old}")[0] == 0
    again = open_results(old)
    assert again.settings == settings and len(again.features) == len(results.features)
    assert {path.name for path in Path(old).glob("*.tsv")} <= set(tables_in(Path(old)))


def test_what_cannot_be_opened_says_why(here):
    with pytest.raises(InputError, match="no such folder"):
        open_results("absent")
    with pytest.raises(InputError, match="no readable manifest"):
        open_results("s1")
    shutil.copy("full/matrix.parquet", "two")
    with pytest.raises(InputError, match=r"not the file that manifest\.json describes"):
        _ = open_results("two").matrix
    Path("two/manifest.json").write_text(json.dumps({"format_version": 3, "isotrace_version": "9"}))
    with pytest.raises(InputError, match=r"its format is version 3.*Install isotrace 9"):
        open_results("two")
