"""Ions above the usual charges: found by default, and named where a limit was given."""

import pytest
from drawn_runs import PEPTIDES, Ion, as_profile, draw_run, features_of, some_ions
from polars.testing import assert_frame_equal

from isotrace import DetectSettings, detect_features


def heavy(charge, rt_s=60.0, area=1e8):
    """Near m/z 900."""
    return Ion(("".join(PEPTIDES) * 9)[charge : 9 * charge], charge, rt_s, area)


def run_of(ions):
    return draw_run(ions, noise=0.05, ppm=1)


def about_charges(found):
    return [warning for warning in found.warnings if "--max-charge" in warning]


@pytest.mark.parametrize("charges", [(9,), (11,), (10, 12, 14), (16, 21)])
@pytest.mark.parametrize("area", [2e6, 1e9])
def test_high_charges_are_learned(charges, area):
    ions = some_ions() + [heavy(z, 40 + 15 * k, area) for k, z in enumerate(charges)]
    found = detect_features(run_of(ions))
    assert sorted(found.features["charge"]) == sorted(ion.charge for ion in ions)
    for ion in ions:
        assert features_of(found.features, ion)["intensity"].item() == pytest.approx(ion.area, 0.15)
    assert not about_charges(found)


def test_they_are_learned_from_profiles_too():
    run = as_profile(run_of([*some_ions(), heavy(12)]), resolution=60_000)
    assert len(features_of(detect_features(run).features, heavy(12))) == 1


def test_an_ordinary_run_is_searched_as_with_the_usual_limit():
    # The last two interleave, and so look like one ion of charge 10.
    twin = heavy(5)._replace(at_mz=heavy(5).mz + 0.1003, rt_s=64.0)
    run = run_of([*some_ions(), heavy(8), heavy(5), twin])
    learned, firm = detect_features(run), detect_features(run, DetectSettings(max_charge=8))
    assert_frame_equal(learned.features, firm.features, check_exact=True)
    assert learned.summary["positive"]["max_charge"] == 8
    assert not about_charges(learned) and not about_charges(firm)


@pytest.mark.parametrize(("limit", "charge"), [(8, 12), (4, 6), (10, 13)])
def test_a_given_limit_is_obeyed_with_a_warning(limit, charge):
    run = run_of([*some_ions(), heavy(charge)])
    found = detect_features(run, DetectSettings(max_charge=limit))
    assert found.features["charge"].max() <= limit
    assert f"--max-charge {charge}." in about_charges(found)[0]
    assert not about_charges(detect_features(run, DetectSettings(max_charge=charge)))


@pytest.mark.parametrize("area", [1e8, 1e9])
def test_a_protein_keeps_its_charge_but_its_mass_is_doubted(area):
    found = detect_features(run_of([*some_ions(), heavy(28, area=area)]))
    assert set(found.features["charge"]) == {2, 28}
    assert any("heavier than 20,000 Da" in warning for warning in found.warnings)


def test_ions_beyond_every_limit_draw_a_warning():
    found = detect_features(run_of([*some_ions(), heavy(34)]))
    assert "above the limit of 30, up to 34" in about_charges(found)[0]
