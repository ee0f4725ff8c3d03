import pytest

from isotrace.simulate.lcms.settings import LcmsSimulation


@pytest.mark.parametrize(
    "settings",
    [
        {"peptide": 10},
        {"replicates": 0},
        {"conditions": ()},
        {"conditions": ("a", "A")},
        {"conditions": ("a/b",)},
        {"min_mz": 900, "max_mz": 500},
        {"gradient_s": 5},
        {"noise": float("nan")},
        {"instrument": "quadrupole"},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        LcmsSimulation(**settings)
