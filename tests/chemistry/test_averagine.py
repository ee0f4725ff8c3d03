import numpy as np
import pytest

from isotrace.chemistry.isotopes import RESIDUE, RESIDUE_MASS, averagine_patterns, isotope_offsets

pyopenms = pytest.importorskip("pyopenms")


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
