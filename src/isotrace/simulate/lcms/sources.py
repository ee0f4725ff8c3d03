"""Anything that elutes and gives ions: a peptide at one charge, a contaminant, a lone trace."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from isotrace.chemistry.isotopes import isotope_pattern
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Floats, Ints
from isotrace.simulate.elution import draw_shapes
from isotrace.simulate.lcms.settings import LcmsSimulation

ISOTOPE_PEAKS = 12


@dataclass(frozen=True)
class Sources:
    """One row per source. `mz` and `share` have a column per isotope."""

    mz: Floats
    share: Floats
    charge: Ints
    apex_s: Floats
    fwhm_s: Floats
    tailing: Floats
    area: Floats
    """Ions per scan times seconds, over the whole envelope."""

    def __len__(self) -> int:
        return len(self.area)

    @classmethod
    def join(cls, parts: Sequence["Sources"]) -> "Sources":
        """The rows of all parts, in order."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def envelopes(compositions: Ints, charge: Ints) -> tuple[Floats, Floats]:
    """The m/z and share of each isotope of protonated molecules."""
    pattern = isotope_pattern(compositions, ISOTOPE_PEAKS)
    return pattern.mass / charge[:, None] + PROTON, pattern.abundance


def lone_peaks(mz: Floats) -> tuple[Floats, Floats]:
    """Envelopes that hold all their ions in one peak."""
    share = np.zeros((len(mz), ISOTOPE_PEAKS))
    share[:, 0] = 1
    return np.repeat(mz[:, None], ISOTOPE_PEAKS, axis=1), share


# What elutes besides the peptides, in every run: contaminant streaks and lone traces.


# Heights are ions per scan at the apex: a median, and a standard deviation in decades.
CONTAMINANT_HEIGHT = (25.0, 0.6)
LONE_STREAK_HEIGHT = (10.0, 0.35)
SINGLETON_HEIGHT = (14.0, 0.35)

CONTAMINANTS_PER_MZ, LONE_STREAKS_PER_MZ = 0.12, 0.25
SINGLETONS_PER_ION = 6
DOUBLY_CHARGED_SHARE = 0.1
PERSISTENT_SHARE = 0.5
# Widths of streaks, in gradient lengths.
PERSISTENT_WIDTHS, PASSING_WIDTHS = (1.0, 4.0), (0.1, 0.5)

# Contaminants span plasticisers, lipids and polyethers: atoms per carbon.
HYDROGEN_RATIOS, NITROGEN_RATIOS, OXYGEN_RATIOS = (1.2, 2.1), (0.0, 0.1), (0.05, 0.5)
NOMINAL_MASSES = np.array([12, 1, 14, 16, 32])

# Peptide masses cluster at whole multiples of this spacing.
PEPTIDE_MASS_SPACING = 1.000495
CLUSTER_SD_AT_1_DA = 0.0016
SINGLETON_CHARGES, SINGLETON_CHARGE_CHANCES = (1, 2, 3, 4), (0.15, 0.5, 0.28, 0.07)

# Ions thin out towards high m/z, by a factor of e over this distance.
MZ_FALLOFF = 400.0


def draw_contaminants(simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Streaks of small molecules, with true isotope envelopes."""
    count = _streak_count(CONTAMINANTS_PER_MZ, simulation)
    charge = 1 + (rng.random(count) < DOUBLY_CHARGED_SHARE).astype(np.int64)
    mz, share = envelopes(_compositions(draw_mz(count, simulation, rng) * charge, rng), charge)
    # Rounding to whole atoms moves a few out of range.
    kept = (mz[:, 0] >= simulation.min_mz) & (mz[:, 0] <= simulation.max_mz)
    return _streaks((mz[kept], share[kept]), charge[kept], CONTAMINANT_HEIGHT, simulation, rng)


def draw_lone_streaks(simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Streaks without isotopes."""
    count = _streak_count(LONE_STREAKS_PER_MZ, simulation)
    charge = np.ones(count, np.int64)
    peaks = lone_peaks(_peptide_like_mz(charge, simulation, rng))
    return _streaks(peaks, charge, LONE_STREAK_HEIGHT, simulation, rng)


def draw_singletons(ions: int, simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Traces that lie and elute like peptides but have no isotopes: chance assemblies use them."""
    count = SINGLETONS_PER_ION * ions if simulation.singletons is None else simulation.singletons
    charge = rng.choice(np.array(SINGLETON_CHARGES), count, p=SINGLETON_CHARGE_CHANCES)
    mz, share = lone_peaks(_peptide_like_mz(charge, simulation, rng))
    apex_s = rng.uniform(0, simulation.gradient_s, count)
    fwhm_s, tailing = draw_shapes(count, simulation.peak_width_s, rng)
    area = _heights(SINGLETON_HEIGHT, count, rng) * fwhm_s
    return Sources(mz, share, charge, apex_s, fwhm_s, tailing, area)


def draw_mz(count: int, simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    """Positions in the scanned range, crowded at its low end."""
    covered = -np.expm1(-(simulation.max_mz - simulation.min_mz) / MZ_FALLOFF)
    return np.asarray(simulation.min_mz - MZ_FALLOFF * np.log1p(-covered * rng.random(count)))


def _streak_count(per_mz: float, simulation: LcmsSimulation) -> int:
    return round(simulation.background * per_mz * (simulation.max_mz - simulation.min_mz))


def _streaks(
    peaks: tuple[Floats, Floats],
    charge: Ints,
    height: tuple[float, float],
    simulation: LcmsSimulation,
    rng: np.random.Generator,
) -> Sources:
    """A streak is a peak so wide that it swells and fades over much or all of the run."""
    count = len(charge)
    fwhm_s = simulation.gradient_s * np.where(
        rng.random(count) < PERSISTENT_SHARE,
        rng.uniform(*PERSISTENT_WIDTHS, count),
        rng.uniform(*PASSING_WIDTHS, count),
    )
    apex_s = rng.uniform(0, simulation.gradient_s, count)
    area = _heights(height, count, rng) * fwhm_s
    return Sources(*peaks, charge, apex_s, fwhm_s, np.ones(count), area)


def _heights(height: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    median, decades_sd = height
    return median * 10 ** rng.normal(0, decades_sd, count)


def _compositions(mass: Floats, rng: np.random.Generator) -> Ints:
    ranges = ((1, 1), HYDROGEN_RATIOS, NITROGEN_RATIOS, OXYGEN_RATIOS, (0, 0))
    ratios = np.column_stack([rng.uniform(low, high, len(mass)) for low, high in ranges])
    carbons = mass / (ratios * NOMINAL_MASSES).sum(axis=1)
    return np.asarray(np.rint(ratios * carbons[:, None]), np.int64)


def _peptide_like_mz(charge: Ints, simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    nominal = np.rint((draw_mz(len(charge), simulation, rng) - PROTON) * charge)
    mass = rng.normal(nominal * PEPTIDE_MASS_SPACING, CLUSTER_SD_AT_1_DA * np.sqrt(nominal))
    return np.asarray(mass / charge + PROTON)
