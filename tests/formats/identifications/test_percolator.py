import pytest
from formats.identifications.search_results import MATCHES, PROTON, saved, tsv

from isotrace.core.errors import InputError
from isotrace.pipeline.identifications.loading import load_identifications

BARE = [m._replace(modifications={}) for m in MATCHES]
WRITERS = {
    "Sage": lambda mass, charge: mass,
    "Comet": lambda mass, charge: mass + PROTON,
    "msgf2pin": lambda mass, charge: mass / charge + PROTON,
}


def load(folder, rows):
    same = {"SpecId": "a_5_2_1", "Label": 1, "ScanNr": 5, "q-value": 0}
    text = tsv([same | row | {"Proteins": "P1"} for row in rows])
    return load_identifications([saved(folder, text, "a.pin")], {"a": None})


def pin(shift, writer, headings):
    return [
        {"SpecId": f"a_{m.scan}_{m.charge}_1", "Peptide": f"K.{m.sequence}.A"}
        | dict.fromkeys(headings, f"{WRITERS[writer](m.mass + shift(m), m.charge):.5f}")
        for m in BARE
    ]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("headings", [("ExpMass", "CalcMass"), ("ExpMass",)])
@pytest.mark.parametrize(
    ("site", "name", "mass"),
    [("K", "", 0), ("K", "[Label:13C(6)15N(2)]", 8.014199), ("C", "[Carbamidomethyl]", 57.021464)],
)
def test_its_masses_show_the_fixed_modifications(site, name, mass, headings, writer, tmp_path):
    loaded = load(tmp_path, pin(lambda m: mass * m.sequence.count(site), writer, headings))
    expected = [m.sequence.replace(site, site + name) for m in BARE]
    assert loaded.rows.select("peptide", "problem").rows() == [(text, None) for text in expected]
    assert (loaded.warnings, len(loaded.notes)) == ((), bool(name))


def test_results_without_masses_say_so(tmp_path):
    loaded = load(tmp_path, [{"Peptide": "K.AMK.A"}])
    assert "no masses" in loaded.notes[0]
    assert not loaded.sources[0]["masses_checked"]


def test_masses_that_nothing_explains_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not have the mass"):
        load(tmp_path, pin(lambda m: 12.9, "Comet", ["CalcMass"]))


@pytest.mark.parametrize(
    ("written", "peptide", "charge"),
    [
        ("R.AMK2.A", "AMK", 2),
        ("-.n[42.0106]AMK[8.0142]12.-", "[Acetyl]-AMK[Label:13C(6)15N(2)]", 12),
        ("R.AMKc[-0.9840]3.A", "AMK-[Amidated]", 3),
        ("AMK2", "AMK", 2),
        ("R.AMK+8.014.A", "AMK[Label:13C(6)15N(2)]", 2),
    ],
)
def test_msfragger_appends_the_charge(written, peptide, charge, tmp_path):
    table = load(tmp_path, [{"SpecId": "a.5.5.2_1", "Peptide": written}]).table
    assert table.select("peptide", "charge").row(0) == (peptide, charge)


def test_sage_has_a_column_for_other_charges(tmp_path):
    rows = [
        {"SpecId": 0, "z=2": two, "z=other": other, "Peptide": "AMK"}
        for two, other in ((1, 0), (0, 1), (0, 7))
    ]
    assert load(tmp_path, rows).table["charge"].to_list() == [1, 2, 7]


def test_mokapot_labels_in_words(tmp_path):
    rows = [{"Label": label, "Peptide": "AMK"} for label in (True, False)]
    assert load(tmp_path, rows).rows["decoy"].to_list() == [False, True]
