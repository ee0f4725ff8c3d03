"""mzTab, read back by others' readers and checked against its specification."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from formats.exports.result_folders import (
    B,
)

oms = pytest.importorskip("pyopenms")
mztab = pytest.importorskip("pyteomics.mztab")
SHARE = Path(oms.__file__).parent / "share" / "OpenMS"


def mztab_in(folder):
    with (folder / "results.mzTab").open(encoding="utf-8") as handle:
        return mztab.MzTab(handle, table_format="dict")


def vocabulary():
    text = "".join(
        (SHARE / "CV" / name).read_text("utf-8") for name in ("psi-ms.obo", "unimod.obo")
    )
    return dict(re.findall(r"\nid: (\S+)\nname: (.*)", text))


def test_mztab(out):
    file = mztab_in(out)
    assert (file.version, file.mode, file.type) == ("1.0.0", "Summary", "Quantification")
    assert unquote(file.metadata["ms_run[3]-location"]) == f"file:///C:/my data/{B}.mzML.gz"
    assert file.metadata["study_variable[2]-description"] == "'+drug"
    first, *shared, nameless, odd = file.peptide_table["rows"]
    assert (first["sequence"], first["retention_time"], first["charge"]) == ("AMCK", 120, 2)
    assert first["modifications"] == "0-UNIMOD:1,2-UNIMOD:35,3-UNIMOD:4"
    assert [first[f"peptide_abundance_assay[{n}]"] for n in (1, 2, 3)] == [1000, 3000, 50]
    spread = [
        first[f"peptide_abundance_{kind}study_variable[1]"] for kind in ("", "stdev_", "std_error_")
    ]
    assert spread == pytest.approx([2000, np.std([1000, 3000], ddof=1), 1000])
    marks = [first[f"opt_assay[3]_{name}"] for name in ("source", "extracted", "transfer_q")]
    assert marks == ["transferred", 1, 0.008]
    assert [(row["accession"], row["unique"]) for row in shared] == [("P1", 0), ("'=P2", 0)]
    assert (nameless["sequence"], nameless["charge"]) == (None, -3)
    assert odd["modifications"] == "3-CHEMMOD:+12.3456"
    protein = file.protein_table["rows"][0]
    assert (protein["accession"], protein["ambiguity_members"]) == ("P1", "P9")
    assert protein["protein_abundance_study_variable[1]"] == 20


@pytest.mark.parametrize("which", ["out", "labelled"])
def test_mztab_obeys_its_specification(which, request):
    path = request.getfixturevalue(which) / "results.mzTab"
    oms.MzTabFile().load(str(path))
    lines = [line.split("\t") for line in path.read_text("utf-8").splitlines() if line]
    metadata = {line[1]: line[2] for line in lines if line[0] == "MTD"}
    mandatory = {"description", "ms_run[1]-location", "fixed_mod[1]", "variable_mod[1]"}
    mandatory |= {"peptide_search_engine_score[1]", "peptide-quantification_unit"}
    assert mandatory | {"study_variable[1]-description"} <= metadata.keys()
    terms = re.findall(r"\[(?:MS|UNIMOD), (\S+), (.*), ", "\n".join(metadata.values()))
    names = vocabulary()
    assert terms == [(accession, names[accession]) for accession, _ in terms]
    for header, row in (("PRH", "PRT"), ("PEH", "PEP")):
        assert len({len(line) for line in lines if line[0] in (header, row)}) <= 1
    assert all(all(line) for line in lines)


def test_labels_are_assays_of_mztab(labelled):
    file = mztab_in(labelled)
    (row,) = file.peptide_table["rows"]
    values = [row[f"peptide_abundance_assay[{n}]"] for n in range(1, 7)]
    assert values == [10, 40, None, None, 10, 40]
    assert [row[f"opt_assay[{n}]_extracted"] for n in (1, 2, 5, 6)] == [0, 0, 1, 0]
    assert row["opt_assay[6]_source"] == "transferred"
    assert file.metadata["assay[6]-ms_run_ref"] == "ms_run[3]"
    assert file.metadata["assay[6]-quantification_reagent"] == "SILAC heavy reagent"
    assert file.metadata["assay[6]-quantification_mod[2]"] == "Label:13C(6)15N(4)"
