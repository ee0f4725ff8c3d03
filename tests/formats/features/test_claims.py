import pyopenms
import pytest

from isotrace.formats.features.claims import read_feature_table

ONE_FEATURE = {
    "msInspect": "# x=1\nscan|time|mz|mass|charge|scanFirst|scanLast\n5|90|500.25|1|2|3|7",
    "Dinosaur": "mz|mostAbundantMz|charge|rtStart|rtApex|rtEnd\n500.25|500.75|2|1|1.5|2",
    "MaxQuant": "Raw file|Charge|m/z|Retention time|Retention length\na|2|500.25|1.5|20",
    "plain": "Mass|z|RT (min)\n998,485447|2+|1,5",
}


def written(path, text):
    path.write_text(text.replace("|", "\t") + "\n", "utf-8")
    return path


@pytest.mark.parametrize("name", ONE_FEATURE)
def test_each_format_is_recognised_with_its_time_unit(tmp_path, name):
    table = read_feature_table(written(tmp_path / "a.tsv", ONE_FEATURE[name]))
    assert (table.format, table.unitless) == (name, ())
    assert table.claims.select("mz", "charge", "rt_s").row(0) == pytest.approx((500.25, 2, 90))


def test_feature_xml_reads_as_openms_wrote_it(tmp_path):
    features, feature, hull = pyopenms.FeatureMap(), pyopenms.Feature(), pyopenms.ConvexHull2D()
    for time in (80.0, 105.0):
        hull.addPointXY(time, 500.25)
    feature.setMZ(500.25), feature.setRT(90.0), feature.setCharge(2), feature.setIntensity(7.0)
    feature.setSubordinates([pyopenms.Feature()])
    feature.setConvexHulls([hull])
    feature.setMetaValue("note", "kept")
    features.push_back(feature)
    pyopenms.FeatureXMLFile().store(str(path := tmp_path / "a.featureXML"), features)
    table = read_feature_table(path)
    assert table.claims.rows() == [(None, 500.25, 2, 90.0, 80.0, 105.0, 7.0, None, None)]
    assert table.cells["note"].to_list() == ["kept"]


def test_real_tables_agree_with_each_other(shared_data):
    own, export = (
        read_feature_table(shared_data / f"formats/other/dinosaur_mini-sample.{kind}.tsv").claims
        for kind in ("features", "msInspect")
    )
    assert (own["rt_s"] - export["rt_s"]).abs().max() < 1e-6
    evidence = read_feature_table(shared_data / "tables/yeast-six-runs/evidence.txt.gz").claims
    assert (evidence["rt_s"] - evidence["rt_start_s"]).median() == pytest.approx(15, abs=14)
    assert evidence["run"].n_unique() == 6
