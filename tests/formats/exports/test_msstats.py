"""The table for MSstats."""

import csv

import pytest
from formats.exports.result_folders import (
    MODIFIED,
    B,
)

from isotrace.formats.design import read_design
from isotrace.formats.exports.msstats import _runs
from isotrace.formats.tables.reader import read_table


def rows_of(path, delimiter):
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle, delimiter=delimiter))


def test_msstats(out):
    rows = rows_of(out / "msstats.csv", ",")
    assert " ".join(list(rows[0])[:11]) == (
        "ProteinName PeptideSequence PrecursorCharge FragmentIon ProductCharge IsotopeLabelType "
        "Condition BioReplicate Run Intensity Fraction"
    )
    assert {row["PeptideSequence"] for row in rows} == {MODIFIED, "LLS[+12.3456]R"}
    assert [row["Intensity"] for row in rows] == ["NA", "NA", "25.0", "1000.0", "3000.0", "50.0"]
    assert [row["BioReplicate"] for row in rows[:3]] == ["ctrl_1", "2", "'+drug_1"]
    last = [rows[-1][name] for name in ("Run", "source", "extracted", "transfer_q", "FragmentIon")]
    assert last == [B, "transferred", "TRUE", "0.008", "NA"]
    assert read_table(out / "msstats.csv").texts("ProteinName")[0] == "=P2"
    assert "TechReplicate" not in rows[0]


@pytest.mark.parametrize(
    ("lines", "numbers"),
    [
        ("s,m,1 s,m,1 s,m,2 s,m,2 t,n,1 t,n,2", [1, 2, 1, 2, 1, 1]),
        ("s,m,1 t,m,1 t,m,2 s,m,2", [1, 2, 2, 1]),
        ("s,m,2 t,m,1 t,m,2", [1, 2, 2]),
        ("s,m,1 s,m,2 t,n,1 t,n,2", None),
        ("s,m,1 s,m,1", None),
    ],
)
def test_repeated_fractions_are_numbered_in_sets(tmp_path, lines, numbers):
    rows = [f"r{at},x,{line}\n" for at, line in enumerate(lines.split())]
    (tmp_path / "d.csv").write_text("run,condition,sample,replicate,fraction\n" + "".join(rows))
    runs, _ = _runs(read_design(tmp_path / "d.csv"))
    assert runs.to_dict(as_series=False).get("TechReplicate") == numbers
