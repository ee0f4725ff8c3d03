"""TOF maps whose background and signal are known apart, for judging denoising."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from benchmarks.common.derived_runs import rolled_scans
from isotrace import Run
from isotrace.chemistry.isotopes import isotope_pattern, monoisotopic_mass
from isotrace.chemistry.masses import PROTON, RESIDUES, peptide_composition

FWHM_PER_SIGMA = 2.3548
ISOTOPES = 6
BAND_MZ = 0.25  # too narrow for two isotopes of charge 4 or less
NOMINAL_SPACING = 1.000495
TICK = 7e-5  # in the root of m/z
ION = 37.0
RESOLUTION = 25_000
PEAK_WIDTH_S = 14.0
HUMP_HEIGHT, STREAK_HEIGHT = 6.0, 8.0  # median ions per scan


class Clock(NamedTuple):
    """Tick `k` of scan `s` lies at m/z `(origin[s] + k * step[s]) ** 2`."""

    origin: np.ndarray
    step: np.ndarray
    ion: np.ndarray
    """The intensity of one ion in each scan."""
    resolution: float


class Peak(NamedTuple):
    """One isotope trace, Gaussian in both directions."""

    mz: float
    rt_s: float
    fwhm_s: float
    height: float
    """Ions per scan at the apex, over all ticks, in a scan of median sensitivity."""


def streaky_map(seed, scans=600, low=600.0, high=640.0, stray=0.01, streaks=1.5, uneven=0.0):
    """Background alone, and its clock: `stray` ions per tick, a hump at each nominal
    mass, and `streaks` narrow streaks per unit of m/z. All swell, fade and flicker.
    """
    rng = np.random.default_rng(seed)
    rt_s = np.cumsum(2.0 * (1 + uneven * np.sin(np.arange(scans) / 17) * rng.random(scans)))
    origin = np.sqrt(low) + TICK * rng.normal(0, 0.3, scans)
    clock = Clock(origin, TICK * rng.normal(1, 1e-6, scans), np.full(scans, ION), RESOLUTION)
    ticks = np.arange(int((np.sqrt(high) - np.sqrt(low)) / TICK))
    mz = (np.sqrt(low) + TICK * ticks) ** 2
    humps = np.arange(np.ceil(low), high - 1) * NOMINAL_SPACING
    narrow = rng.normal(rng.choice(humps, round(streaks * (high - low))), 0.12)
    centres = np.concatenate([humps, narrow])
    sigmas = np.concatenate([np.full(len(humps), 0.06), narrow / RESOLUTION / FWHM_PER_SIGMA])
    heights = np.concatenate(
        [
            HUMP_HEIGHT * rng.lognormal(0, 0.4, len(humps)),
            STREAK_HEIGHT * rng.lognormal(0, 1.0, len(narrow)),
        ]
    )
    periods = rng.uniform(400, 2400, len(centres))
    drift = 1 + 0.6 * np.sin(2 * np.pi * (rt_s[:, None] / periods + rng.random(len(centres))))
    flicker = rng.lognormal(0, 0.06, (scans, 1)) * rng.lognormal(0, 0.05, drift.shape)
    shapes = np.exp(-0.5 * ((mz - centres[:, None]) / sigmas[:, None]) ** 2)
    shapes /= np.maximum(shapes.sum(axis=1, keepdims=True), 1)
    spectra = []
    for scan, means in enumerate((heights * drift * flicker) @ shapes):
        ions = rng.poisson(means + stray)
        filled = np.flatnonzero(ions)
        spectra.append(((origin[scan] + clock.step[scan] * filled) ** 2, ION * ions[filled]))
    return Run.from_scans("streaks", rt_s, spectra), clock


def read_clock(run, rough_step, resolution):
    """The clock of a real map, from a line through each scan on its own."""
    lines, ions = [], []
    for mz, intensity in map(run.scan, range(run.scan_count)):
        gaps = np.diff(np.sqrt(mz))
        ticks = np.concatenate([[0], np.cumsum(np.rint(gaps / rough_step))])
        lines.append(np.polyfit(ticks, np.sqrt(mz), 1))
        lone = (gaps[1:] > 1.5 * rough_step) & (gaps[:-1] > 1.5 * rough_step)
        ions.append(np.median(intensity[1:-1][lone]))
    step, origin = np.transpose(lines)
    return Clock(origin, step, np.array(ions), resolution)


def add_peaks(run, clock, peaks, rng):
    """The run with the peaks' ions counted into it, and the area that each peak added."""
    centre, rt_s, fwhm_s, height = np.array(peaks).T
    spectra, added = [], np.zeros((run.scan_count, len(peaks)))
    for scan, (mz, intensity) in enumerate(map(run.scan, range(run.scan_count))):
        origin, step, ion = clock.origin[scan], clock.step[scan], clock.ion[scan]
        profile = np.exp(-0.5 * (FWHM_PER_SIGMA * (run.rt_s[scan] - rt_s) / fwhm_s) ** 2)
        place = (np.sqrt(centre) - origin) / step
        sigma = np.sqrt(centre) / (2 * clock.resolution * FWHM_PER_SIGMA * step)
        reach = int(4 * sigma.max()) + 1
        ticks = np.rint(place)[:, None] + np.arange(-reach, reach + 1)
        edges = (ticks - place[:, None]) / sigma[:, None]
        shares = ndtr(edges + 0.5 / sigma[:, None]) - ndtr(edges - 0.5 / sigma[:, None])
        new = ion * rng.poisson((height * profile * np.median(clock.ion) / ion)[:, None] * shares)
        added[scan] = new.sum(axis=1)
        all_ticks = np.concatenate([np.rint((np.sqrt(mz) - origin) / step), ticks[new > 0]])
        used, which = np.unique(all_ticks, return_inverse=True)
        sums = np.bincount(which, np.concatenate([intensity, new[new > 0]]))
        spectra.append(((origin + step * used) ** 2, sums))
    mixed = Run.from_scans(run.name, run.rt_s, spectra)
    return replace(mixed, declared_profile=True), np.gradient(run.rt_s) @ added


def scramble(run, clock, rng):
    """The map with each narrow band of m/z rolled along time by a distance of its own."""
    moved = rolled_scans(run, ((run.mz - run.mz.min()) / BAND_MZ).astype(int), rng)
    spectra = []
    for scan, (origin, step) in enumerate(zip(clock.origin, clock.step, strict=True)):
        own = moved == scan
        ticks, which = np.unique(
            np.rint((np.sqrt(run.mz[own]) - origin) / step), return_inverse=True
        )
        spectra.append(((origin + step * ticks) ** 2, np.bincount(which, run.intensity[own])))
    return replace(Run.from_scans(run.name, run.rt_s, spectra), declared_profile=True)


def draw_peptides(run, count, fwhm_s, rng):
    """Random tryptic peptides that fit in the map and miss each other: (m/z, charge, time, peaks),
    with the tallest isotope at a height of one."""
    letters, found = sorted(set(RESIDUES) & set("ADEFGHILMNPQSTVWY")), []
    low, high = run.mz.min(), run.mz.max()
    while len(found) < count:
        charge = int(rng.choice([2, 2, 3]))
        length = round(rng.uniform(low, high) * charge / 120)
        sequence = "".join(rng.choice(letters, length - 1)) + rng.choice(["K", "R"])
        mz = float(monoisotopic_mass(peptide_composition(sequence))) / charge + PROTON
        rt_s = rng.uniform(run.rt_s[0] + 2 * fwhm_s, run.rt_s[-1] - 2 * fwhm_s)
        if not low + 0.5 < mz < high - 2.5:
            continue
        if any(abs(mz - other[0]) < 2 and abs(rt_s - other[2]) < 2 * fwhm_s for other in found):
            continue
        masses, shares = isotope_pattern(peptide_composition(sequence), ISOTOPES)[:2]
        width = fwhm_s * rng.lognormal(0, 0.2)
        peaks = [
            Peak(mass / charge + PROTON, rt_s, width, share / shares.max())
            for mass, share in zip(masses, shares, strict=True)
        ]
        found.append((mz, charge, rt_s, peaks))
    return found


def peak_area(run, peak, resolution=RESOLUTION):
    """The area of a run within one and a half widths of a peak, in both directions."""
    scans = np.repeat(np.arange(run.scan_count), np.diff(run.offsets))
    near = abs(run.mz - peak.mz) < 1.5 * peak.mz / resolution
    near &= abs(run.rt_s[scans] - peak.rt_s) < 1.5 * peak.fwhm_s
    return float(run.intensity[near] @ np.gradient(run.rt_s)[scans[near]])
