"""mzQC, checked against its schema and vocabulary."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from formats.exports.result_folders import (
    A1,
    B,
)

oms = pytest.importorskip("pyopenms")
SHARE = Path(oms.__file__).parent / "share" / "OpenMS"


def vocabulary():
    text = "".join(
        (SHARE / "CV" / name).read_text("utf-8") for name in ("psi-ms.obo", "unimod.obo")
    )
    return dict(re.findall(r"\nid: (\S+)\nname: (.*)", text))


def test_mzqc(out):
    content = json.loads((out / "quality.mzQC").read_bytes())["mzQC"]
    runs = {run["metadata"]["label"]: run["qualityMetrics"] for run in content["runQualities"]}
    own = unquote(content["controlledVocabularies"][-1]["uri"])
    names = vocabulary() | dict(re.findall(r"\nid: (\S+)\nname: (.*)", own))
    assert all(names[one["accession"]] == one["name"] for run in runs.values() for one in run)
    a1, b = ({one["accession"]: one["value"] for one in runs[run]} for run in (A1, B))
    assert (a1["MS:4000059"], a1["MS:4000102"], a1["MS:4000103"], a1["MS:4000153"]) == (
        70,
        3,
        2,
        90,
    )
    assert a1["MS:4000207"]["UO:0000191"] == pytest.approx([0, 2 / 3, 1 / 3], abs=1e-5)
    assert [b[term] for term in ("MS:4000103", "ISOTRACE:1", "ISOTRACE:2", "ISOTRACE:3")] == [
        1,
        2,
        1,
        1,
    ]


def test_mzqc_obeys_its_schema(out, labelled, shared_data):
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads((shared_data / "formats/other/mzqc_mzqc_schema.json").read_bytes())
    for folder in (out, labelled):
        jsonschema.validate(json.loads((folder / "quality.mzQC").read_bytes()), schema)
