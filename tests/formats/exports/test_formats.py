"""Each format, read back by another's reader or checked against its schema."""

import csv
import json
import math
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from formats.exports.result_folders import (
    A1,
    CELLS,
    IONS,
    MODIFIED,
    RUNS,
    B,
    labelled_tables,
    save,
    tables,
)
from lxml import etree

from isotrace.chemistry.modifications import COMMON
from isotrace.chemistry.proforma import proforma_mass
from isotrace.commands.export import export_results
from isotrace.formats.exports.notation import openms_sequence
from isotrace.formats.tables.reader import read_table

oms = pytest.importorskip("pyopenms")
mztab = pytest.importorskip("pyteomics.mztab")
SHARE = Path(oms.__file__).parent / "share" / "OpenMS"
FILE_B = "b, Ü & _1_"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = save(tmp_path_factory.mktemp("plain"), tables(), channels={"positive": {"scans": 70}})
    return export_results(folder, "all")[0].parent


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = save(tmp_path_factory.mktemp("labelled"), labelled_tables(), label="silac")
    return export_results(folder, "all")[0].parent


def features_in(path):
    features = oms.FeatureMap()
    oms.FeatureXMLFile().load(str(path), features)
    return list(features)


def rows_of(path, delimiter):
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle, delimiter=delimiter))


def mztab_in(folder):
    with (folder / "results.mzTab").open(encoding="utf-8") as handle:
        return mztab.MzTab(handle, table_format="dict")


def vocabulary():
    text = "".join(
        (SHARE / "CV" / name).read_text("utf-8") for name in ("psi-ms.obo", "unimod.obo")
    )
    return dict(re.findall(r"\nid: (\S+)\nname: (.*)", text))


@pytest.mark.parametrize("which", ["out", "labelled"])
def test_xml_obeys_the_schemas_of_openms(which, request):
    folder = request.getfixturevalue(which)
    for suffix, name in (("featureXML", "FeatureXML_1_9"), ("consensusXML", "ConsensusXML_1_7")):
        schema = etree.XMLSchema(file=str(SHARE / "SCHEMAS" / f"{name}.xsd"))
        files = list(folder.glob(f"*.{suffix}"))
        assert files
        for file in files:
            schema.assertValid(etree.fromstring(file.read_bytes()))


def test_feature_xml(out):
    first, second, lone = features_in(out / "a1.featureXML")
    assert (first.getRT(), first.getMZ(), first.getIntensity()) == (120, 284.1111, 1000)
    assert (first.getCharge(), first.getWidth(), len(first.getConvexHulls())) == (2, 6, 3)
    box = first.getConvexHulls()[1].getBoundingBox()
    assert list(box.minPosition()) == pytest.approx([114, 284.6126], abs=0.003)
    hit = first.getPeptideIdentifications()[0].getHits()[0]
    assert hit.getSequence().toString() == ".(Acetyl)AM(Oxidation)C(Carbamidomethyl)K"
    assert hit.getScore() == pytest.approx(0.001)
    shared = second.getPeptideIdentifications()[0].getHits()[0].getPeptideEvidences()
    assert {one.getProteinAccession() for one in shared} == {"P1", "=P2"}
    assert (lone.getCharge(), lone.getMetaValue("FAIMS_CV")) == (-3, -45)
    assert lone.getMetaValue("source") == "unidentified"


def test_an_extracted_cell_is_a_marked_feature(out, tmp_path):
    copy = tmp_path / "b.featureXML"
    copy.write_bytes((out / f"{FILE_B}.featureXML").read_bytes())
    _, extracted = features_in(copy)
    marks = [extracted.getMetaValue(name) for name in ("source", "extracted", "transfer_q")]
    assert (extracted.getIntensity(), marks) == (50, ["transferred", 1, 0.008])


def test_consensus_xml(out):
    ions = oms.ConsensusMap()
    oms.ConsensusXMLFile().load(str(out / "ions.consensusXML"), ions)
    read = [
        (ion.getMetaValue("ion"), RUNS[cell.getMapIndex()], cell.getIntensity(), source)
        for ion in ions
        for cell, source in zip(ion.getFeatureList(), ion.getMetaValue("source"), strict=True)
    ]
    assert read == [(ion, run, value, source) for ion, run, _, value, source, _ in CELLS]
    first = ions[0]
    assert (first.getRT(), first.getMZ(), first.getIntensity()) == (120, 284.1111, 1350)
    assert first.getMetaValue("extracted") == [0, 0, 1]
    assert first.getMetaValue("transfer_q") == pytest.approx([math.nan, 0.002, 0.008], nan_ok=True)
    assert [cell.getRT() for cell in first.getFeatureList()] == [120, 126, 132]
    linked = features_in(out / "a2.featureXML")[0]
    assert first.getFeatureList()[1].getUniqueId() == linked.getUniqueId()
    header = ions.getColumnHeaders()[2]
    assert (header.size, header.getMetaValue("condition")) == (2, "+drug")


def test_openms_gives_every_peptide_our_mass():
    spell = {"n": "[{}]-PEPK", "c": "PEPK-[{}]"}
    peptides = [
        spell.get(site, f"{site}[{{0}}]AG{site}[{{0}}]").format(name)
        for name, sites in COMMON.items()
        for site in sites
    ]
    peptides += ["[Phospho]?[Acetyl]-ASK", "AK[GG][Label:13C(6)]", "AX[+101.5]U", "AS[Biotin]K"]
    for peptide in peptides:
        read = oms.AASequence.fromString(openms_sequence(peptide))
        assert read.getMonoWeight() == pytest.approx(proforma_mass(peptide), abs=2e-4), peptide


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


def test_labels_are_marked_on_features(labelled):
    light, heavy, _ = features_in(labelled / "a1.featureXML")
    assert [one.getMetaValue("isotrace_label") for one in (light, heavy)] == ["light", "heavy"]
    rows = rows_of(labelled / "a1.features.tsv", "\t")
    assert [(row["label"], row["ratio"]) for row in rows[1:]] == [("heavy", "4.0"), ("", "")]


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


def test_dinosaur(out):
    first, _, lone = rows_of(out / "a1.features.tsv", "\t")
    assert [float(first[name]) for name in ("rtStart", "rtApex", "rtEnd", "fwhm")] == [
        1.9,
        2,
        2.2,
        0.1,
    ]
    assert float(first["massCalib"]) == pytest.approx(566.207647, abs=2e-6)
    times = np.linspace(-60, 60, 2001)
    peak = float(first["intensityApex"]) * 0.5 ** ((times / 3) ** 2)
    assert np.trapezoid(peak, times) == pytest.approx(float(first["intensitySum"]), rel=1e-5)
    assert float(lone["mass"]) == pytest.approx(2703.392197, abs=2e-6)
    assert float(lone["mostAbundantMz"]) == pytest.approx(900.4578, abs=1e-3)
    assert (lone["FAIMS"], lone["charge"]) == ("-45.0", "3")
    extracted = rows_of(out / f"{FILE_B}.features.tsv", "\t")[-1]
    assert (extracted["source"], extracted["extracted"]) == ("transferred", "true")


def test_dinosaur_has_the_columns_of_dinosaur(out, shared_data):
    theirs = rows_of(shared_data / "formats/other/dinosaur_mini-sample.features.tsv", "\t")[0]
    assert list(rows_of(out / "a1.features.tsv", "\t")[0])[: len(theirs)] == list(theirs)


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


@pytest.mark.filterwarnings("error::UserWarning")
def test_anndata(out, labelled):
    anndata = pytest.importorskip("anndata")
    data = anndata.read_h5ad(out / "ions.h5ad")
    expected = np.full((len(RUNS), len(IONS)), np.nan)
    for ion, run, _, intensity, _, _ in CELLS:
        expected[RUNS.index(run), ion - 1] = intensity
    np.testing.assert_array_equal(data.X, expected)
    assert (list(data.obs_names), list(data.obs["condition"])) == (RUNS, ["ctrl", "ctrl", "+drug"])
    assert (data.var["peptide"]["1"], data.var["rt_s"]["2"]) == (MODIFIED, 300)
    assert list(data.var["protein"].isna()) == [False, False, True, False]
    sources = data.uns["source_codes"][data.layers["source"][2]]
    assert list(sources) == ["transferred", "missing", "missing", "identified"]
    assert data.layers["extracted"].sum() == data.layers["extracted"][2, 0] == 1
    assert data.layers["transfer_q"][2, 0] == pytest.approx(0.008)
    data = anndata.read_h5ad(labelled / "ions.h5ad")
    assert list(data.uns["label_codes"][data.layers["label"][0]]) == [
        "light",
        "heavy",
        "none",
        "none",
    ]
