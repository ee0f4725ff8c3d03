"""One spectrum, by equation 1 of Valkenborg et al. 2009.

Peptide and matrix peaks stand on a baseline, with periodic chemical noise and random noise.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.spread import FWHM_PER_SIGMA
from isotrace.simulate.maldi_settings import MaldiSimulation

BASELINE_FLOOR, BASELINE_HEIGHT, BASELINE_DECAY_MZ = 25.0, 260.0, 450.0
CHEMICAL_HEIGHT, CHEMICAL_DECAY_MZ, CHEMICAL_LOG_SD = 45.0, 600.0, 0.3
CHEMICAL_PERIOD = 1.0005
DECAY_FROM_MZ = 500.0
ELECTRONIC_VARIANCE, VARIANCE_PER_COUNT = 9.0, 1.0
NEIGHBOUR_SHARE = 0.5  # The digitiser is slow: this much of a point's noise is in the next.
SATURATION = 65_000.0
BEST_RESOLVED_MZ, FOCUS_LOG_WIDTH = 2000.0, 1.5  # Delayed extraction focuses one mass best.
TAIL_WIDENING = 1.15
SIGMAS_DRAWN = 5


class AxisError(NamedTuple):
    """A wrong calibration: the three terms of the flight-time law, each off a little."""

    constant_da: float = 0.0
    root_da: float = 0.0
    """This term and the next are given at the top of the recorded range."""
    linear_da: float = 0.0


class Spectrometer:
    """The m/z axis that the files show, and what stands on it."""

    def __init__(self, simulation: MaldiSimulation) -> None:
        self._simulation = simulation
        ends = np.sqrt([simulation.min_mz, simulation.max_mz])
        self._first_root, self._root_step = ends[0], (ends[1] - ends[0]) / (simulation.points - 1)
        self.mz: Floats = (ends[0] + self._root_step * np.arange(simulation.points)) ** 2
        self._baseline = _baseline(self.mz).astype(np.float32)
        self._chemical = _chemical(self.mz).astype(np.float32)

    def shown_mz(self, mz: Floats, error: AxisError) -> Floats:
        """Where ions of this true m/z appear."""
        part = mz / self._simulation.max_mz
        return mz + error.constant_da + error.root_da * np.sqrt(part) + error.linear_da * part

    def noise(self, mz: Floats, gain: Floats) -> Floats:
        """The standard deviation about the baseline, chemical noise included."""
        counted = VARIANCE_PER_COUNT * gain * (_baseline(mz) + _chemical(mz) / 2)
        return np.sqrt(ELECTRONIC_VARIANCE + counted + (gain * _chemical(mz)) ** 2 / 8)

    def record(
        self, mz: Floats, height: Floats, gain: float, error: AxisError, rng: np.random.Generator
    ) -> Floats32:
        """Whole counts for peaks of this true m/z and height. `gain` scales the background."""
        # The error is small and smooth, so taking it off again finds each point's true m/z.
        cycles = (2 * self.mz - self.shown_mz(self.mz, error)) / CHEMICAL_PERIOD
        nominal = np.rint(cycles).astype(np.int64)
        humps = rng.lognormal(0, CHEMICAL_LOG_SD, nominal[-1] + 1).astype(np.float32)[nominal]
        humps *= np.cos(np.float32(np.pi) * (cycles - nominal).astype(np.float32)) ** 2
        signal = np.float32(gain) * (self._baseline + self._chemical * humps)
        signal += self._peaks(self.shown_mz(mz, error), height)

        white = rng.standard_normal(len(signal) + 1, np.float32)
        noise = (white[1:] + NEIGHBOUR_SHARE * white[:-1]) / float(np.hypot(1, NEIGHBOUR_SHARE))
        signal += noise * np.sqrt(ELECTRONIC_VARIANCE + VARIANCE_PER_COUNT * signal)
        return np.asarray(np.rint(signal).clip(0, SATURATION), np.float32)

    def _peaks(self, mz: Floats, height: Floats) -> Floats32:
        points = self._simulation.points
        defocus = np.hypot(1, np.log(mz / BEST_RESOLVED_MZ) / FOCUS_LOG_WIDTH)
        resolution = self._simulation.resolution / defocus
        centre = (np.sqrt(mz) - self._first_root) / self._root_step
        sigma = np.sqrt(mz) / (2 * self._root_step * resolution * FWHM_PER_SIGMA)
        reach = int(SIGMAS_DRAWN * TAIL_WIDENING * sigma.max(initial=0)) + 1
        ticks = np.rint(centre).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
        away = (ticks - centre[:, None]) / sigma[:, None]
        away = np.where(away > 0, away / TAIL_WIDENING, away * TAIL_WIDENING)
        inside = (ticks >= 0) & (ticks < points)
        values = height[:, None] * np.exp(-0.5 * np.minimum(away**2, 80))
        return np.bincount(ticks[inside], values[inside], points).astype(np.float32)


def _baseline(mz: Floats) -> Floats:
    return BASELINE_FLOOR + BASELINE_HEIGHT * np.exp((DECAY_FROM_MZ - mz) / BASELINE_DECAY_MZ)


def _chemical(mz: Floats) -> Floats:
    return np.asarray(CHEMICAL_HEIGHT * np.exp((DECAY_FROM_MZ - mz) / CHEMICAL_DECAY_MZ))
