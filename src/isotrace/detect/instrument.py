"""Everything that the detector learns from a run before it looks for features."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.detect_settings import DetectSettings
from isotrace.core.kernels import inner
from isotrace.core.run import Run
from isotrace.detect.noise import SAMPLED_POINTS, Noise, Scatter, measure_noise, scan_floors
from isotrace.detect.peak_width import measure_width_scans

# The tolerance is this many standard deviations of a weak point. Where single ions crowd the
# spectrum it is narrowed, though never so far as to lose strong points.
TOLERANCE_SIGMAS = 3.5
WEAK_STRENGTH, STRONG_STRENGTH = 2.0, 25.0
LEAST_TOLERANCE_PPM = 5.0
USUAL_WIDTH_S = 15.0
LEAST_WIDTH_SCANS = 2.0
HIGHEST_MZ = 10_000
STRENGTH_BINS = 40
BINS_PER_LOG = 3.0


class Instrument(NamedTuple):
    noise: Noise
    tolerance_ppm: float
    """How far a point may lie from its trace, at `noise.mz`."""
    width_scans: float
    floors: Floats
    units: Floats
    """By whole m/z: see `ppm_unit`."""
    strength_density: Floats
    """How the run's points are spread over log strength: what chance has to offer."""


def learn_instrument(run: Run, settings: DetectSettings) -> tuple[Instrument, list[str]]:
    """The run's noise, tolerance and peak width, and a warning for each that had to be assumed."""
    warnings = []
    floors = scan_floors(run)
    noise = measure_noise(run, floors)
    weak, strong = (
        TOLERANCE_SIGMAS * float(np.sqrt(noise.mass.base + noise.mass.counting / strength))
        for strength in (WEAK_STRENGTH, STRONG_STRENGTH)
    )
    tolerance = min(weak, max(noise.crowding_ppm, strong))
    if settings.tolerance_ppm is not None:
        if not noise.measured:
            scale = (settings.tolerance_ppm / tolerance) ** 2
            noise = noise._replace(mass=Scatter(*(scale * part for part in noise.mass)))
        tolerance = settings.tolerance_ppm
    else:
        tolerance = max(tolerance, LEAST_TOLERANCE_PPM)
        if not noise.measured:
            warnings.append(
                "Too few peaks recur from scan to scan to measure the m/z precision, so "
                f"{tolerance:.0f} ppm was assumed. Set detect.tolerance_ppm if that is wrong."
            )

    interval = scan_interval_s(run)
    if settings.peak_width_s is not None:
        width: float | None = settings.peak_width_s / interval
    else:
        width = measure_width_scans(run, floors, tolerance)
    if width is None:
        width = min(USUAL_WIDTH_S / interval, run.scan_count)
        warnings.append(
            "Too few whole elution peaks to measure their width, so "
            f"{width * interval:.0f} s was assumed. Set detect.peak_width_s if that is wrong."
        )
    width = float(np.clip(width, LEAST_WIDTH_SCANS, max(run.scan_count, LEAST_WIDTH_SCANS)))
    units = 1e-6 * ((np.arange(HIGHEST_MZ) + 0.5) / noise.mz) ** noise.mz_power
    density = _strength_density(run, floors)
    return Instrument(noise, tolerance, width, floors, units, density), warnings


def scan_interval_s(run: Run) -> float:
    """The usual time between scans. A mean over points, as idle scans follow each other faster."""
    gaps = np.diff(run.rt_s)
    usual = gaps <= 10 * np.quantile(gaps, 0.75)
    return float(np.average(gaps[usual], weights=1 + np.diff(run.offsets)[:-1][usual]))


def _strength_density(run: Run, floors: Floats) -> Floats:
    points = np.arange(0, len(run.mz), 1 + len(run.mz) // SAMPLED_POINTS)
    strength = run.intensity[points] / floors[np.searchsorted(run.offsets, points, "right") - 1]
    bins = np.clip(np.log(strength) * BINS_PER_LOG, 0, STRENGTH_BINS - 1).astype(np.int64)
    density = np.bincount(bins, minlength=STRENGTH_BINS) * BINS_PER_LOG / len(points)
    # No strength is so rare that meeting it proves anything by itself.
    return np.maximum(density, 0.01)


@inner
def ppm_unit(instrument: Instrument, mz: float) -> float:
    """The m/z distance that is, at this m/z, as precise as 1 ppm is at the reference m/z."""
    return mz * float(instrument.units[min(int(mz), len(instrument.units) - 1)])


@inner
def variance_at(scatter: Scatter, intensity: float, floor: float) -> float:
    return scatter.base + scatter.counting * floor / intensity


@inner
def chance_of_strength(instrument: Instrument, strength: float) -> float:
    """The density, per unit of log strength, of unrelated points as strong as this."""
    position = int(np.log(max(strength, 1.0)) * BINS_PER_LOG)
    return float(instrument.strength_density[min(position, STRENGTH_BINS - 1)])
