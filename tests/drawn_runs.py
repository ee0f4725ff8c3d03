"""Small runs drawn by hand, so that a test can place each ion exactly where it wants it."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import isotope_pattern, monoisotopic_mass
from isotrace.chemistry.masses import peptide_composition
from isotrace.core.run import Run

PROTON = 1.007276467
PEPTIDES = [
    "LVNELTEFAK",
    "YLYEIAR",
    "HLVDEPQNLIK",
    "AEFVEVTK",
    "LGEYGFQNALIVR",
    "DAFLGSFLYEYSR",
    "KVPQVSTPTLVEVSR",
]


class Ion(NamedTuple):
    peptide: str
    charge: int = 2
    rt_s: float = 60.0
    area: float = 1e8
    fwhm_s: float = 10.0
    at_mz: float | None = None

    @property
    def mz(self):
        return (
            self.at_mz
            or float(monoisotopic_mass(peptide_composition(self.peptide))) / self.charge + PROTON
        )


def some_ions():
    return [Ion(peptide, 2, 30 + 10 * k, 2e7 * (k + 1)) for k, peptide in enumerate(PEPTIDES)]


def draw_run(ions, *, times=None, noise=0.0, ppm=0.0, floor=1e3, name="drawn", seed=0):
    """Gaussian elution of exact isotope patterns. Points within 4 ppm merge, as in a spectrum."""
    rng = np.random.default_rng(seed)
    times = np.arange(0.0, 120.0) if times is None else times
    mz, heights = [], []
    for ion in ions:
        isotopes = max(24, len(ion.peptide) // 6)
        masses, shares = isotope_pattern(peptide_composition(ion.peptide), isotopes)
        sigma = ion.fwhm_s / 2.3548
        profile = np.exp(-0.5 * ((times - ion.rt_s) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        mz.append(ion.mz + (masses - masses[0])[shares > 1e-6] / ion.charge)
        heights.append(ion.area * np.outer(shares[shares > 1e-6], profile))
    mz, heights = np.concatenate(mz), np.concatenate(heights)
    order = np.argsort(mz)
    starts = np.flatnonzero(np.diff(mz[order], prepend=0) > 4e-6 * mz[order])
    merged = np.add.reduceat(heights[order], starts)
    centres = np.add.reduceat(heights[order] * mz[order, None], starts) / (merged + 1e-300)
    merged *= np.exp(noise * rng.normal(size=merged.shape))
    centres *= 1 + 1e-6 * ppm * rng.normal(size=merged.shape)
    scans = [(m[y > floor], y[y > floor]) for m, y in zip(centres.T, merged.T, strict=True)]
    return Run.from_scans(name, times, scans)


def as_profile(run, resolution=30_000, points_per_width=4):
    """Each centroid spread over an even grid in log m/z, keeping its sum."""
    step = 1 / (resolution * points_per_width)
    scans = []
    for scan in range(run.scan_count):
        mz, heights = run.scan(scan)
        centres = np.log(mz)[:, None] / step
        ticks = np.round(centres) + np.arange(-3 * points_per_width, 3 * points_per_width + 1)
        shape = np.exp(-0.5 * ((ticks - centres) * 2.3548 / points_per_width) ** 2)
        shape *= (shape > 1e-3) / shape.sum(axis=1, keepdims=True)
        grid, index = np.unique(ticks, return_inverse=True)
        values = np.bincount(index.ravel(), (shape * heights[:, None]).ravel(), len(grid))
        scans.append((np.exp(grid * step), values))
    return Run.from_scans(run.name, run.rt_s, scans)


def features_of(features, ion, ppm=5):
    return features.filter(
        pl.col("charge") == ion.charge,
        (pl.col("mz") / ion.mz - 1).abs() < ppm * 1e-6,
        (pl.col("rt_s") - ion.rt_s).abs() < ion.fwhm_s / 3,
    )
