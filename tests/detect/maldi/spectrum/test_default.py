import numpy as np
import pytest
from detect.maldi.spectrum.drawn_spectra import (
    DEAMIDATION,
    distance_to_nearest,
    draw,
    envelope,
    random_envelopes,
    tof_axis,
)
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.detect.maldi.spectrum.profile import UnusableSpectrumError
from isotrace.detect.maldi.spectrum.scoring import DECOYS, q_values

MZ = tof_axis()
PEPTIDES = ["DRVYIHPF", "TGQAPGFSYTDANK", "GITWGEETLMEYLENPK", "RPVKVYPNGAEDESAEAFPLEF"]
ENVELOPES = [envelope(peptide) for peptide in PEPTIDES]
MONOISOTOPES = np.array([mz[0] for mz, _ in ENVELOPES])
BOTH_METHODS = pytest.mark.parametrize("method", ["default", "published"])


def spectrum(envelopes=ENVELOPES, ions=3e4, mz=MZ, **options):
    amounts = np.broadcast_to(ions, len(envelopes))
    return draw(np.random.default_rng(0), mz, envelopes, amounts, **options)


def peaks(intensity, mz=MZ, **settings):
    return find_peaks(mz, intensity, PeakSettings(**settings)).columns


@pytest.mark.parametrize("resolution", [6_000, 14_000, 25_000])
def test_mass_ion_count_and_resolution_are_recovered(resolution):
    ions = [1e4, 3e4, 1e5, 3e5]
    found = find_peaks(MZ, spectrum(ions=ions, resolution=resolution), PeakSettings())
    assert found.columns["mz"] == pytest.approx(MONOISOTOPES, rel=5e-6)
    assert found.columns["intensity"] == pytest.approx(ions, rel=0.08)
    assert found.resolution == pytest.approx(resolution, rel=0.15)
    assert not found.warnings


@pytest.mark.parametrize("shift", [DEAMIDATION, 2.016, 0.35])
@pytest.mark.parametrize("ratio", [0.7, 4.0])
def test_overlapping_envelopes_are_shared_out(shift, ratio):
    pairs = [envelope(peptide, move) for peptide in PEPTIDES for move in (0, shift)]
    ions = np.tile([3e4, 3e4 * ratio], len(PEPTIDES))
    found = peaks(spectrum(pairs, ions))
    assert found["mz"] == pytest.approx([mz[0] for mz, _ in pairs], abs=0.02)
    assert found["intensity"] == pytest.approx(ions, rel=0.3)


@pytest.mark.parametrize(("background", "chemical"), [(0.1, 0), (1, 0), (3, 2)])
def test_the_stated_rate_holds(background, chemical):
    rng = np.random.default_rng(1)
    q, chance, found = [], [], 0
    for _ in range(25):
        drawn = random_envelopes(rng, 50)
        ions = np.sqrt(background) * np.exp(rng.uniform(3, 10, len(drawn)))
        intensity = draw(rng, MZ, drawn, ions, background=background, chemical=chemical)
        table = peaks(intensity, q_value=0.1)
        isotopes = [mz[0] + 1.003 * step for mz, _ in drawn for step in (-1, 0, 1, 2)]
        q.extend(table["q_value"])
        chance.extend(distance_to_nearest(table["mz"], isotopes) > 0.15)
        sure = table["mz"][table["q_value"] <= 0.01]
        found += (distance_to_nearest([mz[0] for mz, _ in drawn], sure) < 0.08).sum()
    assert found > 0.65 * 25 * 50
    for level in (0.01, 0.05, 0.1):
        wrong = np.array(chance)[np.array(q) <= level]
        assert wrong.mean() < level + 2 * np.sqrt(level / len(wrong))
    assert wrong.mean() > 0.025  # nor is it far too cautious


@pytest.mark.parametrize(("background", "chemical"), [(0.01, 0), (1, 0), (5, 3)])
def test_noise_alone_seldom_yields_a_peak(background, chemical):
    rng = np.random.default_rng(2)
    blanks = (draw(rng, MZ, [], [], background=background, chemical=chemical) for _ in range(20))
    assert sum(len(peaks(blank)["mz"]) > 0 for blank in blanks) <= 2


def test_a_lone_peak_is_reported_and_a_rate_that_it_cannot_show_is_announced():
    intensity = spectrum(ENVELOPES[:1])
    usual = find_peaks(MZ, intensity, PeakSettings())
    assert usual.columns["mz"] == pytest.approx(MONOISOTOPES[:1], abs=0.01)
    assert not usual.warnings
    strict = find_peaks(MZ, intensity, PeakSettings(q_value=0.001))
    assert strict.columns["q_value"].tolist() == [1 / DECOYS]
    assert "too few peaks" in strict.warnings[0]


@given(*[st.lists(st.integers(1, 9), max_size=size) for size in (20, 400)])
def test_q_values_follow_their_definition(targets, decoys):
    def rate(cut):
        return (sum(d >= cut for d in decoys) + 1) / DECOYS / sum(t >= cut for t in targets)

    expected = [min(1, *(rate(cut) for cut in targets if cut <= score)) for score in targets]
    assert q_values(np.array(targets, float), np.array(decoys, float)) == pytest.approx(expected)


def test_a_peak_without_isotopes_is_no_peptide():
    lone = (np.array([1500.0]), np.array([1.0]))
    assert peaks(spectrum([*ENVELOPES, lone]))["mz"] == pytest.approx(MONOISOTOPES, abs=0.01)


def test_signal_to_noise_is_finite_without_noise():
    ratios = peaks(spectrum(background=0))["signal_to_noise"]
    assert len(ratios) == len(PEPTIDES)
    assert np.isfinite(ratios).all()


def test_saturated_peaks_are_flagged_and_measured_from_their_other_isotopes():
    ions = [5e3, 3e5, 5e3, 5e5]
    found = peaks(np.minimum(spectrum(ions=ions), 3000))
    assert found["mz"] == pytest.approx(MONOISOTOPES, abs=0.02)
    assert found["saturated"].tolist() == [False, True, False, True]
    assert found["intensity"] == pytest.approx(ions, rel=0.3)


def test_a_doubly_charged_ion_is_flagged():
    mz, shares = envelope("SYSMEHFRWGKPVGKKRRPVKVYP")
    found = peaks(spectrum([*ENVELOPES, ((mz + 1.007276) / 2, shares)]))
    assert found["mz"][found["doubly_charged"]] == pytest.approx([1466.80, 1467.30], abs=0.02)


@BOTH_METHODS
@pytest.mark.parametrize("unit", [1e-9, 3.7, 1e12])
def test_the_intensity_unit_does_not_matter(method, unit):
    intensity = spectrum(ions=[300, 1e3, 1e4, 1e5])
    plain, scaled = peaks(intensity, method=method), peaks(intensity * unit, method=method)
    assert len(plain["mz"]) >= 3
    scaled["intensity"] /= unit
    for name, values in plain.items():
        np.testing.assert_allclose(scaled[name], values, rtol=1e-4)


def test_omitted_zeros_reversed_order_and_rounded_mz_change_little():
    intensity = np.floor(spectrum(background=0.5))
    whole, kept = peaks(intensity), intensity > 0
    assert kept.mean() < 0.5
    for mz, values in ((MZ[kept], intensity[kept]), (MZ[::-1], intensity[::-1])):
        assert peaks(values, mz)["intensity"] == pytest.approx(whole["intensity"], rel=0.01)
    assert peaks(intensity, MZ.round(2))["mz"] == pytest.approx(whole["mz"], abs=0.005)


@BOTH_METHODS
@pytest.mark.parametrize(
    ("mz", "intensity", "words"),
    [
        (MZ[:0], MZ[:0], "empty"),
        (MZ, np.full(len(MZ), 7.0), "flat"),
        (MZ, np.where(MZ > 900, np.nan, 1), "unreadable"),
        (30_000 + 0.5 * np.arange(len(MZ)), spectrum(), "flight times"),
        (30 + 0.0005 * np.arange(len(MZ)), spectrum(), "flight times"),
        (MZ, spectrum(resolution=700, ions=3e5), "unresolved"),
        (MZ[::40], spectrum()[::40], "unresolved"),
        (np.sort(np.random.default_rng(0).uniform(800, 3000, 900)), MZ[:900], "peak list"),
        (np.tile(MZ, 2), np.tile(spectrum(), 2), "2 spectra"),
    ],
)
def test_an_unusable_spectrum_says_why(method, mz, intensity, words):
    with pytest.raises(UnusableSpectrumError, match=words):
        peaks(intensity, mz, method=method)


def test_a_partly_resolved_spectrum_says_where_it_ends():
    found = find_peaks(MZ, spectrum(resolution=2500, ions=3e5), PeakSettings())
    assert found.columns["mz"] == pytest.approx(MONOISOTOPES[:2], abs=0.05)
    assert "unresolved above" in found.warnings[0]


@BOTH_METHODS
@given(st.integers(0, 2**32 - 1), st.integers(64, 3000), st.floats(0.001, 0.3), st.floats(0, 1))
def test_odd_spectra_give_sound_numbers_or_a_reason(method, seed, points, step, empty):
    rng = np.random.default_rng(seed)
    mz = rng.uniform(1, 9000) + step * np.arange(points)
    intensity = rng.standard_cauchy(points) * (rng.random(points) > empty)
    try:
        found = peaks(intensity, mz, method=method, q_value=1.0)
    except UnusableSpectrumError:
        return
    assert ((found["mz"] > mz[0] - 1) & (found["mz"] < mz[-1] + 1)).all()
    assert (np.isfinite(found["intensity"]) & (found["intensity"] > 0)).all()
