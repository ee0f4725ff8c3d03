import numpy as np
import pytest
from detect.maldi.spectrum.drawn_spectra import envelope, tof_axis
from hypothesis import given
from hypothesis import strategies as st
from pyopenms import CoarseIsotopePatternGenerator

from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.peaks import find_peaks
from isotrace.detect.maldi.spectrum.published import chi_square, expected_ratios, reduce_maxima

MZ = tof_axis(800, 1300, 25_000)
PLACES, SHARES = (values[:4] for values in envelope("TGPNLHGLFGR"))


def bells(places, heights):
    distance = (MZ[:, None] - places) / 0.04
    return 1000 * (np.exp(-0.5 * distance**2) * (np.abs(distance) < 5)) @ heights


def published(intensity, **settings):
    plain = {"method": "published", "wavelet_threshold": 0.0}
    return find_peaks(MZ, intensity, PeakSettings(**plain | settings))


def found(intensity, **settings):
    """Clusters in the rounding dust between the bells are left aside."""
    columns = published(intensity, **settings).columns
    return columns["mz"][columns["intensity"] > 1].round(1).tolist()


@pytest.mark.parametrize(("mass", "sulphur"), [(900, 0), (2000, 1), (3500, 2)])
def test_expected_ratios_agree_with_openms(mass, sulphur):
    pattern = CoarseIsotopePatternGenerator(4).estimateFromPeptideWeightAndS(mass * 1.0006, sulphur)
    shares = np.array([peak.getIntensity() for peak in pattern.getContainer()])
    ours = expected_ratios(np.array([mass + 1.007]), sulphur)[0]
    assert ours == pytest.approx(shares[1:] / shares[:-1], rel=0.03)


def test_chi_square_is_equation_2_at_the_best_sulphur_count():
    mz = np.array([1500.0])
    ratios = expected_ratios(mz, 1)[0]
    heights = np.cumprod([[50, *(ratios + np.array([0.1, 0, 0]))]], axis=1)
    assert chi_square(mz, heights, 2) == pytest.approx(0.1**2 / ratios[0])
    assert chi_square(mz, heights, 0) > chi_square(mz, heights, 2)


@given(st.integers(0, 2**32 - 1))
def test_reduction_keeps_the_tallest_in_each_window(seed):
    rng = np.random.default_rng(seed)
    mz, heights = np.sort(rng.uniform(0, 20, 80)), rng.permutation(80).astype(np.float32)
    tallest = [i for i in range(80) if heights[i] == heights[np.abs(mz - mz[i]) <= 0.475].max()]
    assert reduce_maxima(mz, heights, 0.95).tolist() == tallest


def test_a_cluster_needs_its_spacing_within_100_ppm():
    def moved(ppm):
        return bells(PLACES * (1 + 1e-6 * ppm * np.array([0, 0, 1, 1])), SHARES)

    assert found(moved(80)) == [1168.6]
    assert found(moved(125)) == []
    assert found(moved(125), tolerance_ppm=150.0) == [1168.6]


def test_a_cluster_needs_its_ratios():
    wrong = bells(PLACES, SHARES * [1, 1.7, 1, 1])
    assert found(wrong) == []
    assert found(wrong, max_chi_square=1.0) == [1168.6]


def test_noise_is_the_tallest_point_beside_the_cluster():
    def beside(share):
        return bells(np.append(PLACES, PLACES[0] - 1.2), np.append(SHARES, share * SHARES[0]))

    assert published(beside(0.5)).columns["signal_to_noise"].max() == pytest.approx(2, rel=0.05)
    assert found(beside(0.6)) == [1168.6]
    assert found(beside(0.72)) == []


def test_the_three_peak_variants():
    # A taller peak near the fourth place hides whatever is there.
    three = bells(np.append(PLACES[:3], PLACES[3] + 0.3), SHARES)
    three += bells(PLACES[:1] - 100, SHARES[:1])
    assert found(three) == []
    assert found(three, fourth_peak="ignored") == [1168.6]
    assert found(three, fourth_peak="zero", max_chi_square=0.4) == [1168.6]
    penalised = published(three, fourth_peak="zero", max_chi_square=0.4).columns
    missing_ratio = expected_ratios(PLACES[:1], 0)[0, 2]
    penalty = penalised["chi_square"][penalised["intensity"].argmax()]
    assert penalty == pytest.approx(missing_ratio, abs=0.02)


def test_ion_count_and_the_three_normalisations():
    peptide = bells(PLACES, SHARES)
    low, high = bells(np.array([850.0]), np.array([2.0])), bells(np.array([1250.0]), np.ones(1))
    totals = {"tic": peptide + low + high, "partial_tic": peptide + high, "peptides": peptide}
    for normalisation, total in totals.items():
        columns = published(20 + totals["tic"], normalisation=normalisation).columns
        row = columns["intensity"].argmax()
        assert columns["intensity"][row] == pytest.approx(peptide.sum(), rel=0.01)
        assert columns["intensity_tic"][row] == pytest.approx(peptide.sum() / total.sum(), rel=0.01)


def test_denoising_and_the_greedy_baseline_each_lower_the_ion_count_of_noise():
    noisy = 100 + np.random.default_rng(0).normal(0, 5, len(MZ)) + bells(PLACES, SHARES)
    raw = published(noisy).tic
    assert published(noisy, baseline="minimum").tic > 1.5 * raw
    assert published(noisy, wavelet_threshold=3.0).tic < 0.5 * raw
