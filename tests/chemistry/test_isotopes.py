import numpy as np
import pyopenms
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.chemistry.isotopes import (
    RESIDUE,
    RESIDUE_MASS,
    averagine_patterns,
    isotope_offsets,
    isotope_pattern,
    monoisotopic_mass,
)
from isotrace.chemistry.masses import ELEMENTS, ISOTOPES

compositions = st.tuples(*(st.integers(0, most) for most in (250, 400, 70, 80, 6)))


def fine_structure(formula):
    fine = formula.getIsotopeDistribution(pyopenms.FineIsotopePatternGenerator(1e-10, False, False))
    return sorted((peak.getMZ(), peak.getIntensity()) for peak in fine.getContainer())


@pytest.mark.parametrize(
    "composition",
    [(2, 5, 1, 2, 0), (50, 71, 13, 12, 0), (40, 70, 10, 12, 4), (254, 377, 65, 75, 6)],
)
def test_pattern_equals_the_summed_fine_structure_of_pyopenms(composition, monkeypatch):
    # Published abundances differ a little, so both sides use the same ones here.
    for element in ELEMENTS:
        atom = pyopenms.EmpiricalFormula(element)
        peaks = fine_structure(atom)
        table = tuple((round(m - atom.getMonoWeight()), m, chance) for m, chance in peaks)
        monkeypatch.setitem(ISOTOPES, element, table)
    formula = pyopenms.EmpiricalFormula(
        "".join(f"{element}{count}" for element, count in zip(ELEMENTS, composition, strict=True))
    )
    mass, chance = np.array(fine_structure(formula)).T
    neutrons = np.rint(mass - formula.getMonoWeight()).astype(int)
    abundance = np.bincount(neutrons, chance, 8)[:8]
    seen = abundance > 1e-3

    pattern = isotope_pattern(composition, 8)

    assert pattern.abundance == pytest.approx(abundance, abs=2e-5)
    centroids = np.bincount(neutrons, chance * mass, 8)[:8][seen] / abundance[seen]
    assert pattern.mass[0] == pytest.approx(mass[0], rel=1e-7)
    assert pattern.mass[seen] - pattern.mass[0] == pytest.approx(centroids - mass[0], abs=1e-6)


@given(compositions)
def test_a_long_pattern_holds_every_molecule_and_has_the_average_mass(composition):
    atomic_weights = [12.010736, 1.007941, 14.006703, 15.999405, 32.064787]
    pattern = isotope_pattern(composition, 40)
    assert pattern.abundance.sum() == pytest.approx(1)
    assert pattern.abundance @ pattern.mass == pytest.approx(np.dot(composition, atomic_weights))


@given(st.lists(compositions, min_size=1, max_size=4), st.integers(1, 6))
def test_neither_batching_nor_truncation_changes_a_peak(batch, peaks):
    together = isotope_pattern(batch, peaks)
    for row, composition in enumerate(batch):
        alone = isotope_pattern(composition)
        assert together.abundance[row] == pytest.approx(alone.abundance[:peaks], rel=1e-12)
        assert together.mass[row] == pytest.approx(alone.mass[:peaks], rel=1e-12)


def test_a_peak_that_cannot_occur_is_empty_but_has_a_place():
    pattern = isotope_pattern((0, 0, 0, 0, 1), 5)
    assert pattern.abundance[3] == 0
    assert (np.diff(pattern.mass) > 0.9).all()


@pytest.mark.parametrize("composition", [(1, 2, 3), (-1, 0, 0, 0, 0), (1.5, 0, 0, 0, 0), 7])
def test_a_bad_composition_is_refused(composition):
    with pytest.raises(ValueError, match="composition"):
        monoisotopic_mass(composition)


@pytest.mark.parametrize("residues", [24, 48, 120])
@pytest.mark.parametrize("extra_sulphur", [0, 3])
def test_patterns_agree_with_openms(residues, extra_sulphur):
    counts = {element: round(count * residues) for element, count in RESIDUE.items()}
    counts["S"] += extra_sulphur
    formula = pyopenms.EmpiricalFormula("".join(f"{e}{n}" for e, n in counts.items()))
    peaks = formula.getIsotopeDistribution(pyopenms.CoarseIsotopePatternGenerator(30))
    expected = [peak.getIntensity() for peak in peaks.getContainer()]
    ours = averagine_patterns(np.array([residues * RESIDUE_MASS]), 30, extra_sulphur)[0]
    assert ours == pytest.approx(expected, abs=0.003)


def test_offsets_agree_with_a_real_peptide():
    formula = pyopenms.AASequence.fromString("LGEYGFQNALIVR").getFormula()
    fine = formula.getIsotopeDistribution(pyopenms.FineIsotopePatternGenerator(1e-6)).getContainer()
    above = np.array([peak.getMZ() for peak in fine]) - formula.getMonoWeight()
    shares, number = np.array([peak.getIntensity() for peak in fine]), above.round().astype(int)
    centres = np.bincount(number, shares * above) / np.bincount(number, shares)
    assert isotope_offsets(4) == pytest.approx(centres[:4], abs=3e-4)
