"""Mass analysers: how arriving ions become noisy peaks, and where a profile is sampled.

Until a scan is stored, the unit of signal is what one singly charged ion gives.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from isotrace.chemistry.masses import PEPTIDE_UNIT
from isotrace.core.arrays import FWHM_PER_SIGMA, Floats, Ints
from isotrace.simulate.lcms.sample import draw_mz
from isotrace.simulate.lcms.settings import LcmsSimulation

REFERENCE_MZ = 400.0
# Profile points across the half height of a peak at the reference m/z.
POINTS_PER_FWHM = 3.0
PROFILE_REACH_SIGMAS = 4.0


class Analyser(ABC):
    """What all analysers share. Peak width goes as m/z to `width_power`."""

    default_resolution: float
    width_power: float
    grid_power: float
    """Profile points are evenly spaced in m/z to this power."""
    intensity_per_ion: float
    threshold: float
    """The weakest centroid that is stored."""
    counts_ions: bool
    """Whether a profile holds every ion, and not just the peaks that pass the threshold."""
    precision_ppm: float
    """The m/z scatter that no amount of signal removes."""

    def __init__(self, simulation: LcmsSimulation) -> None:
        self.simulation = simulation
        self._reference_fwhm = REFERENCE_MZ / (simulation.resolution or self.default_resolution)
        slope = self.grid_power * REFERENCE_MZ ** (self.grid_power - 1)
        self._grid_step = slope * self._reference_fwhm / POINTS_PER_FWHM

    def fwhm(self, mz: Floats) -> Floats:
        """The width of a peak at half height, in m/z."""
        return self._reference_fwhm * (mz / REFERENCE_MZ) ** self.width_power

    def profile(self, mz: Floats, ions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Peaks spread over the native grid so that each one's points sum to its signal."""
        if not len(mz):
            return mz, ions
        place = self._grid_place(mz)
        sigma = self._grid_place(mz + self.fwhm(mz) / FWHM_PER_SIGMA) - place
        reach = int(np.ceil(PROFILE_REACH_SIGMAS * sigma.max()))
        ticks = np.rint(place).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
        offset = ticks - place[:, None]
        shares = ndtr((offset + 0.5) / sigma[:, None]) - ndtr((offset - 0.5) / sigma[:, None])
        signal = self._spread(ions, shares / shares.sum(axis=1, keepdims=True), rng)
        used, which = np.unique(ticks[signal > 0], return_inverse=True)
        points = np.bincount(which, signal[signal > 0]).astype(np.float64)
        return (used * self._grid_step) ** (1 / self.grid_power), self._digitise(points, rng)

    def _grid_place(self, mz: Floats) -> Floats:
        return np.asarray(mz**self.grid_power / self._grid_step)

    def _noise_count(self, per_mz: float, rng: np.random.Generator) -> int:
        span = self.simulation.max_mz - self.simulation.min_mz
        return int(rng.poisson(self.simulation.noise * per_mz * span))

    @abstractmethod
    def exposure(self, load: float) -> float:
        """The share of the arriving ions that a scan takes in, given how many arrive."""

    @abstractmethod
    def noise_peaks(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The m/z and signal of one scan's peaks that belong to no source."""

    @abstractmethod
    def respond(self, expected: Floats, charge: Ints, rng: np.random.Generator) -> Floats:
        """The signal of each peak in one scan, given its mean over many."""

    @abstractmethod
    def scatter(self, signal: Floats) -> Floats:
        """The standard deviation of a peak's position, in peak widths."""

    @abstractmethod
    def _spread(self, ions: Floats, shares: Floats, rng: np.random.Generator) -> Floats:
        """Peak by grid point: the signal that falls there."""

    @abstractmethod
    def _digitise(self, points: Floats, rng: np.random.Generator) -> Floats:
        """The stored value of each profile point; zero is omitted."""


class FourierTransform(Analyser):
    """An orbital trap: electronic noise, a threshold above it, and a fill that follows the load."""

    default_resolution = 60_000.0
    width_power = 1.5
    grid_power = -0.5
    intensity_per_ion = 1000.0
    threshold = 6.0
    counts_ions = False
    precision_ppm = 0.25

    ELECTRONIC_NOISE = 1.5
    # The load that halves the fill, and so doubles the threshold in stored units.
    CAPACITY = 200_000.0
    SPIKES_PER_MZ = 0.2
    SPIKE_EXCESS = 1.5
    SCATTER_AT_ONE_ION = 1.1
    POINT_NOISE = 0.1
    POINT_THRESHOLD = 0.4

    def exposure(self, load: float) -> float:
        return 1 / (1 + load / self.CAPACITY)

    def noise_peaks(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        count = self._noise_count(self.SPIKES_PER_MZ, rng)
        heights = self.threshold + rng.exponential(self.SPIKE_EXCESS, count)
        return draw_mz(count, self.simulation, rng), heights

    def respond(self, expected: Floats, charge: Ints, rng: np.random.Generator) -> Floats:
        # The image current goes with charge, so a higher charge means fewer ions for one signal.
        return rng.normal(charge * rng.poisson(expected / charge), self.ELECTRONIC_NOISE)

    def scatter(self, signal: Floats) -> Floats:
        # Noise pulls at a peak in proportion to 1 / signal.
        return self.SCATTER_AT_ONE_ION / np.maximum(signal, self.threshold / 2)

    def _spread(self, ions: Floats, shares: Floats, rng: np.random.Generator) -> Floats:
        return ions[:, None] * shares

    def _digitise(self, points: Floats, rng: np.random.Generator) -> Floats:
        noisy = points + rng.normal(0, self.POINT_NOISE, len(points))
        return np.where(noisy >= self.POINT_THRESHOLD, noisy, 0)


class TimeOfFlight(Analyser):
    """An ion counter: no electronic noise, but stray ions humped at every nominal mass."""

    default_resolution = 20_000.0
    width_power = 1.0
    grid_power = 0.5
    intensity_per_ion = 20.0
    threshold = 3.0
    counts_ions = True
    precision_ppm = 1.5

    TRANSMISSION = 0.5
    STRAY_IONS_PER_MZ = 3.0
    HUMPED_SHARE = 0.75
    HUMP_SD = 0.09

    def exposure(self, load: float) -> float:
        return self.TRANSMISSION

    def noise_peaks(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        count = self._noise_count(self.STRAY_IONS_PER_MZ, rng)
        anywhere = draw_mz(count, self.simulation, rng)
        humped = rng.normal(np.rint(anywhere) * PEPTIDE_UNIT, self.HUMP_SD)
        return np.where(rng.random(count) < self.HUMPED_SHARE, humped, anywhere), np.ones(count)

    def respond(self, expected: Floats, charge: Ints, rng: np.random.Generator) -> Floats:
        return rng.poisson(expected).astype(np.float64)

    def scatter(self, signal: Floats) -> Floats:
        # The standard error of the mean arrival time.
        return 1 / (FWHM_PER_SIGMA * np.sqrt(signal))

    def _spread(self, ions: Floats, shares: Floats, rng: np.random.Generator) -> Floats:
        return rng.multinomial(ions.astype(np.int64), shares).astype(np.float64)

    def _digitise(self, points: Floats, rng: np.random.Generator) -> Floats:
        return points


def choose_analyser(simulation: LcmsSimulation) -> Analyser:
    """The analyser that the settings name."""
    return (FourierTransform if simulation.instrument == "ft" else TimeOfFlight)(simulation)


def absorbing_peaks(mz: Floats, signal: Floats, fwhm: Floats) -> Ints:
    """For peaks in m/z order, the peak under whose summit each one ends up.

    Each joins the strongest within one width of it. Unlike joining all close neighbours, this
    keeps two strong peaks apart when a trail of weak ones lies between them.
    """
    parent = np.arange(len(mz))
    left = np.arange(len(mz))
    for distance in range(1, len(mz)):
        left = left[left + distance < len(mz)]
        left = left[mz[left + distance] - mz[left] < fwhm[left]]
        if not len(left):
            break
        for peak, other in ((left, left + distance), (left + distance, left)):
            rival, held = signal[other], signal[parent[peak]]
            # Ties go to the lower m/z, so that no two peaks join each other.
            wins = (rival > held) | ((rival == held) & (other < parent[peak]))
            parent[peak[wins]] = other[wins]
    while (parent[parent] != parent).any():
        parent = parent[parent]
    return parent
