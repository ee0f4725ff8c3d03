"""`run_analysis` takes the options of `isotrace run`, to the same effect."""

from pathlib import Path

import pytest

import isotrace
from pipeline.tiny import FULL, RUNS, SAMPLES, tables_in


def test_label_method_and_export(here, command_line):
    assert command_line(f"{FULL} --label silac --method published --export mzqc -o full")[0] == 0
    how = {"label": "silac", "method": "published", "export": "mzqc", "workers": 1}
    runs = [f"{run}.mzML" for run in RUNS]
    isotrace.run_analysis(runs, "two", design="design.tsv", ids="ids.tsv", **how)
    assert isotrace.open("two").settings == isotrace.open("full").settings
    assert tables_in(here / "two") == tables_in(here / "full")
    assert [path.name for path in Path("two/exports").iterdir()] == ["quality.mzQC"]


def test_a_preset_yields_to_settings_that_were_given(here, command_line):
    line = f"{SAMPLES} --preset cofradic --method published --fraction-s 3 -o spots"
    assert command_line(line)[0] == 0
    given = isotrace.Settings(series=isotrace.SeriesSettings(fraction_s=3.0))
    isotrace.run_analysis(iter(["s1", "s2"]), "out", given, preset="cofradic", method="published")
    settings = isotrace.open("out").settings
    assert settings == isotrace.open("spots").settings
    assert (settings.series.fraction_s, settings.peaks.method) == (3.0, "published")
    assert settings.series.standards_mz


@pytest.mark.parametrize("option", ["label", "preset", "method", "export"])
def test_a_slip_is_refused_before_any_work(here, option):
    with pytest.raises(isotrace.InputError, match="nonsense"):
        isotrace.run_analysis("a1.mzML", "out", **{option: "nonsense"})
    assert not Path("out").exists()
