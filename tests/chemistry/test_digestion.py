import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser

from isotrace.chemistry.digestion import Modification, Protocol, digest_masses

RULES = {
    "trypsin": r"[KR](?!P)",
    "trypsin/p": r"[KR]",
    "asp-n": r"\w(?=D)",
    "chymotrypsin": r"[FWYL](?!P)",
}


def distinct(masses):
    masses = np.sort(masses)
    return masses[np.diff(masses, prepend=0) > 1e-5]


@given(
    st.lists(st.text("ACDEFGHIKLMNPQRSTVWYKRPX*", min_size=1, max_size=60), min_size=1, max_size=4),
    st.sampled_from(sorted(RULES)),
    st.integers(0, 3),
)
def test_the_digest_agrees_with_pyteomics(proteins, enzyme, missed):
    expected = [
        mass.fast_mass(peptide)
        for piece in "*".join(proteins).split("*")
        for peptide in parser.cleave(piece, RULES[enzyme], missed, regex=True)
        if peptide and "X" not in peptide
    ]
    found = digest_masses(proteins, Protocol(enzyme, missed))
    assert distinct(found) == pytest.approx(distinct(expected), abs=1e-4)


def test_a_modification_of_the_proteins_start_spares_other_peptides():
    protocol = Protocol(missed_cleavages=0, fixed=(Modification("^", 42.0),))
    expected = [mass.fast_mass("GR"), mass.fast_mass("AK") + 42]
    assert digest_masses(["AKGR"], protocol) == pytest.approx(expected, abs=1e-4)
