import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from isotrace.chemistry.masses import ELEMENTS, lightest_mass, peptide_composition

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


def peptide_mass(sequence, **options):
    return lightest_mass(peptide_composition(sequence, **options))


@pytest.mark.parametrize("residue", AMINO_ACIDS)
def test_each_amino_acid_has_the_atoms_that_pyteomics_gives(residue):
    expected = mass.Composition(sequence=residue)
    assert list(peptide_composition(residue)) == [expected[element] for element in ELEMENTS]


@given(st.text(AMINO_ACIDS, min_size=1, max_size=60))
def test_mass_agrees_with_pyteomics(sequence):
    assert peptide_mass(sequence) == pytest.approx(mass.calculate_mass(sequence=sequence), abs=1e-5)


def test_alkylation_adds_to_each_cysteine():
    gain = peptide_mass("ACDCK", carbamidomethyl=True) - peptide_mass("ACDCK")
    assert gain == pytest.approx(2 * 57.021464, abs=1e-5)


@pytest.mark.parametrize(("sequence", "cause"), [("", "at least one"), ("PEXTIDEb", "X, b")])
def test_a_bad_sequence_is_refused(sequence, cause):
    with pytest.raises(ValueError, match=cause):
        peptide_mass(sequence)
