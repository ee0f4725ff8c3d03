"""MALDI spectra with known content, drawn ion by ion. They share no model with the detector."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from isotrace.chemistry.isotopes import isotope_pattern
from isotrace.chemistry.masses import PROTON, peptide_composition

RESIDUES = list("AAAACDDDEEEEFFGGGGHIIILLLLLMNNPPPQQSSSSTTTVVVVWYY")
DEAMIDATION = 0.984016


def tof_axis(low=800.0, high=3200.0, points=85_000):
    return np.linspace(np.sqrt(low), np.sqrt(high), points) ** 2


def envelope(sequence, shift=0.0):
    """The m/z and the share of each isotope."""
    pattern = isotope_pattern(peptide_composition(sequence))
    return pattern.mass + PROTON + shift, pattern.abundance


def random_envelopes(rng, count, low=820.0, high=3150.0, apart=0.0):
    sequences = ["".join(rng.choice(RESIDUES, n)) + "R" for n in rng.integers(6, 28, 3 * count)]
    patterns = isotope_pattern([peptide_composition(sequence) for sequence in sequences])
    envelopes = []
    for mz, shares in zip(patterns.mass + PROTON, patterns.abundance, strict=True):
        if low < mz[0] < high and all(abs(mz[0] - other[0]) > apart for other, _ in envelopes):
            envelopes.append((mz, shares))
    return envelopes[:count]


def draw(rng, mz, envelopes, ions, resolution=14_000, background=1.0, chemical=0.0):
    """Each ion leaves a pulse of random size, 1 on average.

    `background` is in ions per point. `chemical` adds a hump at every nominal mass.
    """
    rate = background * (0.3 + 2 * np.exp((mz[0] - mz) / 600))
    nominal = np.rint(mz / 1.0005)
    humps = rng.lognormal(0, 0.3, int(nominal[-1]) + 1)[nominal.astype(int)]
    rate *= 1 + chemical * humps * np.exp(-0.5 * ((mz - 1.0005 * nominal) / 0.12) ** 2)
    step = np.gradient(mz)
    for (places, shares), amount in zip(envelopes, ions, strict=True):
        near = slice(*np.searchsorted(mz, [places[0] - 3, places[-1] + 3]))
        sigma = places[0] / resolution / 2.3548
        bells = np.exp(-0.5 * np.minimum(((mz[near, None] - places) / sigma) ** 2, 200))
        rate[near] += amount * step[near] * (bells @ shares) / (sigma * np.sqrt(2 * np.pi))
    return gaussian_filter1d(rng.gamma(2.0 * rng.poisson(rate), 0.5), 0.7)


def distance_to_nearest(values, others):
    return np.abs(np.subtract.outer(values, others)).min(axis=1, initial=np.inf)
