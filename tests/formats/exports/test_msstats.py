"""The table for MSstats."""

import csv

from formats.exports.result_folders import (
    MODIFIED,
    B,
)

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
