import pytest
from formats.identifications import search_results as written
from formats.identifications.search_results import MATCHES, PROTON, saved, tsv

from isotrace.formats.identifications.reading import read_identifications

MATCH = MATCHES[0]


def first(folder, text, *columns):
    return read_identifications(saved(folder, text)).matches.select(columns).row(0)


@pytest.mark.parametrize(
    ("write", "proteins"),
    [
        (written.comet, "P2,DECOY_P7"),
        (written.percolator, "P2\tDECOY_P7"),
        (written.sage, "rev_P7;P2"),
        (written.maxquant, "P2;REV__P7"),
        (written.fragpipe, "P2, rev_sp|P7|X"),
        (written.discoverer, "P2; XXX_P7"),
        (written.plain, "DECOY_P7,P2"),
        (written.plain, "sp|P7_REVERSED|X;P2;DECOY0_P8"),
    ],
)
def test_a_target_loses_its_decoy_proteins(write, proteins, tmp_path):
    text = write([MATCH._replace(protein=proteins)])
    assert first(tmp_path, text, "protein", "decoy") == ("P2", False)


def test_a_comma_in_a_decoys_description_makes_no_target(tmp_path):
    text = written.plain([MATCH._replace(protein="DECOY_Keratin 1, type 2")])
    assert first(tmp_path, text, "decoy") == (True,)


def test_decoy_proteins_that_only_the_format_marks(tmp_path):
    both = [MATCH, MATCH._replace(protein="Q9")]
    mzid = written.mzidentml(both).replace('"D1" isDecoy="false"', '"D1" isDecoy="true"')
    mzid = mzid.replace('ref="E0"/>', 'ref="E0"/><PeptideEvidenceRef peptideEvidence_ref="E1"/>')
    idxml = written.idxml(both).replace('refs="HP1"', 'refs="HP1 HQ9"')
    mark = '<UserParam name="target_decoy" value="decoy"/>'
    idxml = idxml.replace('"Q9"/>', f'"Q9">{mark}</ProteinHit>')
    mztab = written.mztab(both).replace("\tpre", "\topt_global_decoy")
    mztab = mztab.replace("\tK\n", "\t0\n", 1).replace("\tK\n", "\t1\n")
    for text in (mzid, idxml, mztab):
        assert first(tmp_path, text, "protein", "decoy") == ("P1", False)


HEAVY = MATCH.mass + 8.014199


@pytest.mark.parametrize(
    "stated",
    [
        {"Calculated mass": HEAVY},
        {"Mass": HEAVY},
        {"Theo. MH+ [Da]": HEAVY + PROTON},
        {"theoretical m/z": HEAVY / 2 + PROTON},
        {"Observed m/z": HEAVY / 2 + PROTON},
        {"precursor_mass": HEAVY},
    ],
)
def test_any_mass_in_a_plain_table_is_checked(stated, tmp_path):
    text = tsv([{"peptide": MATCH.sequence, "charge": 2, "rt_s": 9} | stated])
    assert first(tmp_path, text, "peptide", "problem") == ("LVNELTEFAK[Label:13C(6)15N(2)]", None)


@pytest.mark.parametrize("write", [written.mzidentml, written.mztab])
def test_masses_show_the_sign_that_a_charge_lacks(write, tmp_path):
    mz = MATCH.mz - 2 * PROTON
    text = write([MATCH]).replace(f"{MATCH.mz:.5f}", f"{mz:.5f}")
    assert first(tmp_path, text, "charge", "mz", "problem") == (-2, pytest.approx(mz), None)
