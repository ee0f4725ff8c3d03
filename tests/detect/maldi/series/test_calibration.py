import numpy as np
import polars as pl
import pytest
from detect.maldi.series.peak_lists import STANDARDS, analyse, bell, crowd, standards_in
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from isotrace.core.errors import InputError
from isotrace.signal.calibration import axis_error, find_references, recalibrate_tof

KNOWN = np.array(STANDARDS)


def largest_ppm(found, masses):
    mz = found.peaks["mz"].to_numpy()
    return (abs(mz[:, None] / np.append(masses, KNOWN) - 1).min(axis=1) * 1e6).max()


def failed_from(rows, first, scatter=0.1):
    """From `first` on, each spot is off by most of a dalton, and each in its own way."""
    offsets = np.random.default_rng(1).normal(0.4, scatter, 1000)
    return [(f, mz + (f >= first) * (offsets[f] + 1e-4 * mz), c) for f, mz, c in rows]


def test_the_preset_holds_the_papers_standards():
    def protonated(sequence, gained=0.0):
        return mass.calculate_mass(sequence=sequence, charge=1) + gained

    water, oxygen = mass.calculate_mass(formula="H2O"), mass.calculate_mass(formula="O")
    expected = [
        protonated("RPPGF"),
        protonated("DRVYIHPF"),
        protonated("ELYENKPRRPYIL", -water),
        protonated("RPVKVYPNGAEDESAEAFPLEF"),
        protonated("FVNQHLCGSHLVEALYLVCGERGFFYTPKA", 6 * oxygen),
    ]
    np.testing.assert_allclose(KNOWN, expected, atol=2e-4)


@given(st.floats(-0.02, 0.02), st.floats(-3e-4, 3e-4), st.sampled_from([0, 1e-14, -4e-6, 4e-6]))
def test_the_flight_time_law_is_inverted_exactly(delay, stretch, bend):
    def shown(mz):
        return (bend * mz + (1 + stretch) * np.sqrt(mz) + delay) ** 2

    true = np.linspace(500, 4000, 30)
    np.testing.assert_allclose(recalibrate_tof(shown(true), shown(KNOWN), KNOWN), true, rtol=1e-9)


@given(st.tuples(*[st.floats(-1, 1)] * 3), st.integers(0, 1000))
def test_standards_are_found_among_other_peaks_on_any_smooth_axis(errors, seed):
    rng = np.random.default_rng(seed)
    true = np.sort(np.append(KNOWN, rng.integers(600, 3400, 60) * 1.0005 + 0.2))
    shown = true + np.polyval(np.polyfit([500, 2200, 4000], errors, 2), true)
    height = np.where(np.isin(true, KNOWN), 5.0, rng.lognormal(0, 1, len(true)))
    fit = find_references(shown, height, KNOWN, 5.0)
    assert true[fit.peak].tolist() == KNOWN.tolist()
    np.testing.assert_allclose(shown - axis_error(shown, fit.terms), true, rtol=20e-6)


def test_mass_differences_outweigh_a_nearer_and_stronger_peak():
    mz = np.sort(np.append(KNOWN + 0.9, KNOWN[2]))
    fit = find_references(mz, np.where(mz == KNOWN[2], 10.0, 1.0), KNOWN, 5.0)
    np.testing.assert_allclose(mz[fit.peak], KNOWN + 0.9)


def test_standards_are_sought_only_within_their_window():
    assert find_references(KNOWN + 4.5, np.ones(5), KNOWN, 5.0).found == 5
    assert find_references(KNOWN + 5.5, np.ones(5), KNOWN, 5.0).found == 0


def test_the_paper_corrects_only_beyond_100_ppm():
    rows = [*standards_in(range(2)), (0, 2000.0, 900.0), (1, 2000.0, 900.0)]
    rows = [(f, mz * (1 + (80e-6, 300e-6)[f]), c) for f, mz, c in rows]
    found = analyse(rows, 2, method="published", standards_mz=STANDARDS)
    assert found.fractions["ill_calibrated"].to_list() == [False, True]
    assert found.fractions["error_ppm"].to_list() == pytest.approx([80, 300])
    peptide = found.peaks.filter(intensity=900.0)["mz"].to_list()
    assert peptide == pytest.approx([2000.16, 2000.0], abs=1e-6)


def test_calibration_passes_through_fractions_that_lost_their_standards():
    masses, rows = crowd(60, 300)
    rows = failed_from(rows + standards_in([*range(25), *range(40, 60)]), 20)
    found = analyse(rows, 60, standards_mz=STANDARDS)
    assert largest_ppm(found, masses) < 20
    assert found.fractions["calibration"][25:40].unique().to_list() == ["neighbours"]
    assert found.fractions["ill_calibrated"].to_list() == [False] * 20 + [True] * 40
    assert len(found.features) == len(masses)
    assert ["40 of its fractions (21-60)" in text for text in found.warnings] == [True]
    assert largest_ppm(analyse(rows, 60, standards_mz=STANDARDS, method="published"), masses) > 200


def test_a_spot_that_shares_nothing_takes_its_neighbours_calibration():
    rows = failed_from([*standards_in([0, 1, 2, 4, 5]), (3, 1500.7, 900.0)], 0, scatter=0)
    found = analyse(rows, 6, standards_mz=STANDARDS)
    assert found.fractions["calibration"][3] == "carried"
    assert found.peaks.filter(fraction=4)["mz"].item() == pytest.approx(1500.7, abs=0.01)


def test_absent_standards_are_reported_and_change_no_mass():
    _, rows = crowd(200, 500)
    found = analyse(rows, 200, standards_mz=STANDARDS)
    assert "were not found within 5 Da" in found.warnings[0]
    assert (found.peaks["correction_ppm"] == 0).all()
    assert found.fractions["ill_calibrated"].null_count() == 200
    with pytest.raises(InputError, match="none were found"):
        analyse(rows, 200, standards_mz=STANDARDS, weights="standards")


def test_without_standards_the_background_holds_the_series_together():
    masses, rows = crowd(60, 200)
    found = analyse(failed_from(rows + standards_in(range(60)), 45), 60)
    assert largest_ppm(found, masses) < 20
    assert [text[:14] for text in found.warnings] == ["Ill calibrated"]


def test_neutral_masses_given_as_standards_draw_a_warning():
    found = analyse(standards_in(range(6)), 6, standards_mz=tuple((KNOWN - 1.00728).tolist()))
    assert any("[M+H]+" in text for text in found.warnings)


def test_calibration_can_be_switched_off_and_still_flags():
    found = analyse(
        failed_from(standards_in(range(4)), 2), 4, standards_mz=STANDARDS, calibrate=False
    )
    assert (found.peaks["correction_ppm"] == 0).all()
    assert found.fractions.filter(pl.col("ill_calibrated"))["fraction"].to_list() == [3, 4]


def test_peptides_of_like_mass_that_elute_in_turn_are_no_background():
    _, rows = crowd(24, 100)
    for mz in (1002.5, 1502.7, 2103.0):
        for apex, ppm in ((3, -22), (11, 0), (19, 22)):
            rows += bell(mz * (1 + ppm * 1e-6), apex, 5e4)
    found = analyse(rows, 24)
    assert (found.peaks["correction_ppm"] == 0).all()
    assert found.warnings == []


def test_background_that_wanders_corrects_only_the_spots_that_it_helps():
    masses, rows = crowd(40, 300)
    wander = np.random.default_rng(2).normal(1, 12e-6, 40)
    rows += [(f, mz * wander[f], c) for f, mz, c in standards_in(range(40))]
    assert (analyse(rows, 40).peaks["correction_ppm"] == 0).all()
    found = analyse([(f, mz * (1 + (f == 20) * 3e-4), c) for f, mz, c in rows], 40)
    assert found.peaks.filter(pl.col("correction_ppm") != 0)["fraction"].unique().to_list() == [21]
    assert largest_ppm(found, masses) < 50


@pytest.mark.parametrize("spotted", [(904.4681, 1570.6768, 2465.1983), STANDARDS])
def test_a_mistyped_standard_is_pointed_out(spotted):
    def said(slip):
        rows = [(f, mz * (1 + 4e-5), c) for f, mz, c in standards_in(range(12), spotted)]
        typed = (spotted[0], spotted[1] + slip, *spotted[2:])
        return " ".join(analyse(rows, 12, standards_mz=typed).warnings)

    # Four good standards outvote the fifth, but two cannot.
    assert ("do not fit one calibration" if len(spotted) == 3 else "never found") in said(0.1)
    assert f"{spotted[1] - 9:.4f} was never found" in said(-9)
    assert "--standards" not in said(0)
