import pytest
from formats.identifications.search_results import MATCHES, discoverer, saved, tsv

from isotrace.core.errors import InputError
from isotrace.pipeline.identifications.loading import load_identifications


def load(folder, rows):
    same = {"Annotated Sequence": "AK", "Modifications": "", "Charge": 2, "RT [min]": 9}
    return load_identifications([saved(folder, tsv([same | row for row in rows]))], None)


@pytest.mark.parametrize(
    ("written", "listed", "peptide"),
    [
        ("[-].mAcK.[A]", "N-Term(Prot)(Met-loss+Acetyl); C3(Carbamidomethyl)",
         "[Acetyl]-AC[Carbamidomethyl]K"),
        ("[-].mAK.[A]", "N-Term(Prot)(Met-loss)", "AK"),
        ("K.aDk.L", "N-Term(TMTpro); K3(TMTpro)", "[TMTpro]-ADK[TMTpro]"),
        ("ADk", "K3(Label:13C(6)15N(2))", "ADK[Label:13C(6)15N(2)]"),
        ("qDK", "N-Term(Gln->pyro-Glu); C-Term(Amidated)", "Q[Gln->pyro-Glu]DK-[Amidated]"),
        ("AxK", "X2(L)", "ALK"),
    ],
)  # fmt: skip
def test_modifications(written, listed, peptide, tmp_path):
    loaded = load(tmp_path, [{"Annotated Sequence": written, "Modifications": listed}])
    assert loaded.table["peptide"].item() == peptide


@pytest.mark.parametrize("listed", ["M2(Oxidation)", "K9(Acetyl)", "1xAcetyl [K2]"])
def test_modifications_that_do_not_fit_are_not_ignored(listed, tmp_path):
    with pytest.raises(InputError, match="cannot be used"):
        load(tmp_path, [{"Modifications": listed}])


def test_r_friendly_headings_and_their_masses(tmp_path):
    text = discoverer(MATCHES).replace("Theo. MH+ [Da]", "Theo MHplus in Da")
    text = text.replace("MH+ [Da]", "MHplus in Da").replace("RT [min]", "RT in min")
    path = saved(tmp_path, text.replace("C3(Carbamidomethyl)", ""))
    table = load_identifications([path], None).table
    assert table.select("peptide", "rt_s").rows() == [(m.proforma, m.rt_s) for m in MATCHES]


def test_its_own_choice_and_confidence_count(tmp_path):
    cases = [("Rejected", 1, "High"), ("Selected", 2, "High"), ("Unambiguous", 1, "Low")]
    rows = [{"PSM Ambiguity": a, "Rank": b, "Confidence": c} for a, b, c in cases]
    assert load(tmp_path, rows).rows["problem"].is_null().to_list() == [False, True, False]


def test_numbered_files_and_peptide_groups_are_refused(tmp_path):
    with pytest.raises(InputError, match="column Spectrum File"):
        load(tmp_path, [{"File ID": "F1"}, {"File ID": "F2"}])
    path = saved(tmp_path, "Annotated Sequence\tModifications\tRT [min]\nAK\t\t9\n")
    with pytest.raises(InputError, match="peptide groups"):
        load_identifications([path], None)
