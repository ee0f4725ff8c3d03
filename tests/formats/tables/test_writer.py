import csv

import polars as pl
import pytest

from isotrace.formats.tables import writer
from isotrace.formats.tables.writer import write_table


def rows_of(path, delimiter="\t"):
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.reader(handle, delimiter=delimiter))


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    table = pl.DataFrame({"run": ["=1+1", "-a", 'b\t"c"', "Ünï"], "@x": -1.5, "^a.*$": None})
    write_table(table, tmp_path / "t.tsv")
    header, *rows = rows_of(tmp_path / "t.tsv")
    assert header == ["run", "'@x", "^a.*$"]
    assert [row[0] for row in rows] == ["'=1+1", "'-a", 'b\t"c"', "Ünï"]
    assert rows[0][1:] == ["-1.5", ""]
    write_table(table, tmp_path / "t.parquet")
    assert pl.read_parquet(tmp_path / "t.parquet")["run"].to_list() == table["run"].to_list()


@pytest.mark.parametrize(("name", "delimiter"), [("t.tsv", "\t"), ("t.CSV", ",")])
@pytest.mark.parametrize("count", [0, 7])
def test_numbers_keep_their_meaning(name, delimiter, count, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_ROWS_PER_WRITE", 3)
    table = pl.DataFrame({"mz": [1234.56789012] * 7, "intensity": 1.23456789e-12}).head(count)
    write_table(table, tmp_path / name)
    header, *rows = rows_of(tmp_path / name, delimiter)
    assert (header, len(rows)) == (["mz", "intensity"], count)
    for mz, intensity in rows:
        assert mz == "1234.56789"
        assert float(intensity) == pytest.approx(1.23456789e-12, rel=1e-7, abs=0)


def test_text_keeps_the_smallest_p_values_and_the_masses_of_pairs(tmp_path):
    table = pl.DataFrame({"p_value": [1e-80, 0.5], "mz_heavy": [1234.567891, 500.0]})
    write_table(table, tmp_path / "table.tsv")
    assert pl.read_csv(tmp_path / "table.tsv", separator="\t").equals(table)
