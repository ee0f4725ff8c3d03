import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from isotrace.chemistry.modifications import COMMON, PeptideError, modification_mass
from isotrace.chemistry.notations import respell
from isotrace.chemistry.proforma import (
    canonical_proforma,
    parse_proforma,
    proforma_mass,
    respell_maxquant,
)

SEQUENCES = st.text("ACDEFGHIKLMNPQRSTVWYUO", min_size=1, max_size=30)


@given(SEQUENCES)
def test_masses_agree_with_pyteomics(sequence):
    assert proforma_mass(sequence) == pytest.approx(mass.fast_mass(sequence), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("Oxidation", "O"),
        ("UNIMOD:21", "HPO3"),
        ("MOD:01060", "C2H3NO"),
        ("ICAT-C", "C10H17N3O3"),
        ("ICAT-C:13C(9)", "CC[13]9H17N3O3"),
        ("ICAT-D:2H(8)", "C20H26H[2]8N4O5S"),
        ("Dimethyl:2H(6)13C(2)", "H-2H[2]6C[13]2"),
        ("Lys8", "C-6C[13]6N-2N[15]2"),
        ("Formula:[13C2]C-2H2", "C[13]2C-2H2"),
        ("Glycan:HexNAc2Hex", "C22H36N2O15"),
    ],
)
def test_modification_masses_agree_with_formulas(name, formula):
    assert modification_mass(name) == pytest.approx(mass.calculate_mass(formula=formula), abs=1e-4)


SPELLINGS = {
    "[Acetyl]-M[Oxidation]C[Carbamidomethyl]K": [
        "[UNIMOD:1]-M[U:oxidation]C[+57.02]K/2",
        "[+42]-M[+16]C[+57.000000]K",
        "M[+58.0055]C[Obs:+57.0214|INFO:any]K",
        "<[Carbamidomethyl]@C>M[Acetyl][MOD:00719]CK",
        "R.n[43]M[147]C[160]K.-",
        "-.n[42.0106]M[15.9949]C[57.0215]K.A",
        ".(Acetyl)M(Oxidation)C(UniMod:4)K.",
        "_(Acetyl (Protein N-term))M(Oxidation (M))C(cam)K_",
        "+42.011M+15.995C+57.021K",
        "[UniProt:N-acetylmethionine on M]M[Common Variable:Oxidation on M]"
        "C[Common Fixed:Carbamidomethyl on C]K",
    ],
    "Q[Gln->pyro-Glu]AK-[Amidated]": ["[-17.0265]-QAK[-0.984]", "Q[Ammonia-loss]AKc[16.0187]"],
    "AK[Acetyl][Label:13C(6)15N(2)]": ["AK[+50.0248]", "AK[Label:13C(6)15N(2)+Acetyl]"],
    "AK[Label:13C(6)15N(2)]": ["AK(Label:13C(6)15N(2))", "AK(+8.014)", "AK[136]"],
    "[Dimethyl:2H(4)]-AK[Dimethyl:2H(4)]": ["A[+32.0564]K[+32.06]"],
    "AC[ICAT-C:13C(9)]C[ICAT-D]K": ["AC[+236.157]C[+442.225]K"],
    "[Phospho]?ASTK": ["A(ST)[+79.9663]K", "{Phospho}ASTK"],
    "AS[Phospho]TK": ["AS[Phospho#g1(0.9)]T[#g1(0.1)]K", "_ApSTK_"],
    "AD[Cation:Fe[III]]K": ["AD[Metal:Cation:Fe[III] on D]K"],
    "AK[+1234.5678]": ["AK[+1234.56781]"],
}


@pytest.mark.parametrize(("ours", "others"), SPELLINGS.items())
def test_one_peptide_has_one_spelling(ours, others):
    assert [canonical_proforma(respell(text)) for text in others] == [ours] * len(others)
    assert canonical_proforma(respell(ours)) == ours


@pytest.mark.parametrize(("name", "sites"), COMMON.items())
def test_an_exact_mass_finds_its_own_name_and_not_a_neighbour(name, sites):
    form = {"n": "[{}]-AGA", "c": "AGA-[{}]"}.get(sites[0], f"A{sites[0]}[{{}}]A")
    assert canonical_proforma(form.format(f"{modification_mass(name):+.4f}")) == form.format(name)


def test_positions_count_from_the_terminus():
    peptide = parse_proforma("[Acetyl]-AM[+15.995]K-[Amidated]")
    assert peptide.sequence == "AMK"
    assert [each[:2] for each in peptide.modifications] == [
        (0, "Acetyl"),
        (2, "Oxidation"),
        (4, "Amidated"),
    ]


def test_maxquant_abbreviations_depend_on_their_residue():
    assert canonical_proforma(respell_maxquant("_(gl)QAK(gl)R_")) == "Q[Gln->pyro-Glu]AK[GG]R"


@pytest.mark.parametrize(
    "text",
    ["", "pep", "AXK", "ABK", "AM[Oxidation", "AM[Nonsense]K", "AM[147]K", "AM(O)K", "<15N>AK",
     "AK[+138.07#XL1]", "AK+AR", "AM[UNIMOD:999999]K", "AM[Formula:Zz]K", "AM[]K"],
)  # fmt: skip
def test_what_has_no_definite_mass_is_refused(text):
    with pytest.raises(PeptideError):
        parse_proforma(text)


@given(SEQUENCES, st.data())
def test_respelling_keeps_the_mass_and_is_stable(sequence, data):
    place = data.draw(st.integers(1, len(sequence)))
    shift = data.draw(st.integers(-1_000_000, 4_000_000).filter(lambda n: n % 10_000)) / 1e4
    ours = canonical_proforma(f"{sequence[:place]}[{shift:+.4f}]{sequence[place:]}")
    assert proforma_mass(ours) == pytest.approx(mass.fast_mass(sequence) + shift, abs=0.0021)
    assert canonical_proforma(ours) == ours


PIECES = [*"AMKXcn[](){}<>-+.?^@|#/_:1", "Oxidation", "15.99", " on ", "Formula:", "[+16]"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_read_or_refused(text):
    try:
        ours = canonical_proforma(respell(text))
    except PeptideError:
        return
    assert canonical_proforma(ours) == ours


@pytest.mark.parametrize(
    ("written", "ours"),
    [
        ("AC[+227.126991][+9.030193]K", "AC[ICAT-C:13C(9)]K"),
        ("AC[+8.05][ICAT-D]C[ICAT-D]K", "AC[ICAT-D:2H(8)]C[ICAT-D]K"),
        ("[+28.0313][+4.0251]-AK[+28.0313][+4.0251]", "[Dimethyl:2H(4)]-AK[Dimethyl:2H(4)]"),
        ("[+8.0444][Dimethyl]-AR", "[Dimethyl:2H(6)13C(2)]-AR"),
        ("[Acetyl]-AK[Dimethyl][+6.0318]", "[Acetyl]-AK[Dimethyl:2H(4)13C(2)]"),
        ("AK[Dimethyl][Lys4]", "AK[Dimethyl][Label:2H(4)]"),
        ("[Dimethyl]-AK[Dimethyl][Lys6]", "[Dimethyl]-AK[Dimethyl][Label:13C(6)]"),
    ],
)
def test_a_fixed_light_tag_and_a_variable_difference_are_the_heavy_tag(written, ours):
    assert canonical_proforma(written) == canonical_proforma(ours) == ours
