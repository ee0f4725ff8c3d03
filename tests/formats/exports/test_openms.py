"""featureXML and consensusXML, read back by OpenMS and checked against its schemas."""

import csv
import math
from pathlib import Path

import pytest
from formats.exports.result_folders import (
    CELLS,
    RUNS,
)
from lxml import etree

from isotrace.chemistry.modifications import COMMON
from isotrace.chemistry.proforma import proforma_mass
from isotrace.formats.exports.notation import openms_sequence

oms = pytest.importorskip("pyopenms")
SHARE = Path(oms.__file__).parent / "share" / "OpenMS"
FILE_B = "b, Ü & _1_"


def features_in(path):
    features = oms.FeatureMap()
    oms.FeatureXMLFile().load(str(path), features)
    return list(features)


def rows_of(path, delimiter):
    with path.open(encoding="utf-8", newline="") as handle:
        return list(csv.DictReader(handle, delimiter=delimiter))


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


def test_openms_finds_the_run_of_each_identification(out):
    ions = oms.ConsensusMap()
    oms.ConsensusXMLFile().load(str(out / "ions.consensusXML"), ions)
    files = ions.getProteinIdentifications()[0].getMetaValue("spectra_data")
    matches = [match for ion in ions for match in ion.getPeptideIdentifications()]
    assert len({match.getMetaValue("map_index") for match in matches}) > 1
    for match in matches:
        own = ions.getColumnHeaders()[match.getMetaValue("map_index")].getMetaValue("run")
        assert own == RUNS[match.getMetaValue("id_merge_index")]
    assert len(files) == len(RUNS) and "a1" in str(files[0]) and "a2" in str(files[1])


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


def test_labels_are_marked_on_features(labelled):
    light, heavy, _ = features_in(labelled / "a1.featureXML")
    assert [one.getMetaValue("isotrace_label") for one in (light, heavy)] == ["light", "heavy"]
    rows = rows_of(labelled / "a1.features.tsv", "\t")
    assert [(row["label"], row["ratio"]) for row in rows[1:]] == [("heavy", "4.0"), ("", "")]
