"""Everything that the detector learns from a run before it looks for features."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints, weighted_quantile
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run
from isotrace.core.settings import DetectSettings
from isotrace.detect.lcms.ion_map import bisect
from isotrace.detect.lcms.noise import SAMPLED_POINTS, Noise, Scatter, measure_noise, scan_floors

# The usual width of a run's elution peaks, measured on its strongest ions.


SAMPLED_SCANS = 200
IONS_PER_SCAN = 15
LEAST_STRENGTH = 4.0
CLEAR_STRENGTH = 100.0
FEWEST_PEAKS = 3
LONGEST_WALK = 500  # scans; an ion that stays high for longer is background


def measure_width_scans(run: Run, floors: Floats, tolerance_ppm: float) -> float | None:
    """The median width at half height, in scans; None when the run shows too few whole peaks."""
    scans = np.flatnonzero(np.diff(run.offsets))
    scans = scans[:: 1 + len(scans) // SAMPLED_SCANS]
    starts = []
    for scan in scans:
        heights = run.scan(scan)[1]
        top = np.argsort(heights)[-IONS_PER_SCAN:]
        starts.append(run.offsets[scan] + top[heights[top] > LEAST_STRENGTH * floors[scan]])
    start_scan = np.repeat(scans, [len(points) for points in starts])
    peaks = _climb_peaks(
        run.mz, run.intensity, run.offsets, np.concatenate(starts), start_scan, tolerance_ppm * 1e-6
    )
    # Broad peaks are met from many scans; each may count only once.
    apexes, distinct = np.unique(peaks[:, 0].astype(np.int64), return_index=True)
    widths = peaks[distinct, 1]
    strength = run.intensity[apexes] / floors[np.searchsorted(run.offsets, apexes, "right") - 1]
    whole = np.flatnonzero(widths > 0)
    if len(whole) < FEWEST_PEAKS:
        return None
    # A median in which strong peaks weigh more, as a crop may hold few of them and many blips.
    return weighted_quantile(widths[whole], np.minimum(strength[whole], CLEAR_STRENGTH), 0.5)


@kernel
def _climb_peaks(
    mz: Floats, intensity: Floats32, offsets: Ints, points: Ints, scans: Ints, tolerance: float
) -> Floats:
    """For each point: the apex point of its peak, and the width there (0 if not seen whole)."""
    peaks = np.zeros((len(points), 2))
    heights = np.zeros(len(offsets) - 1)
    for row in range(len(points)):
        centre, apex, apex_point = mz[points[row]], scans[row], points[row]
        heights[apex] = intensity[apex_point]
        whole = True
        for side in (-1, 1):
            scan, low_scans = scans[row] + side, 0
            while low_scans < 2 and 0 <= scan < len(heights):
                if abs(scan - scans[row]) > LONGEST_WALK:
                    break
                point = _strongest_near(mz, intensity, offsets, scan, centre, tolerance * centre)
                heights[scan] = intensity[point] if point >= 0 else 0.0
                if heights[scan] > heights[apex]:
                    apex, apex_point = scan, point
                low_scans = low_scans + 1 if heights[scan] < 0.45 * heights[apex] else 0
                scan += side
            whole &= low_scans == 2
        peaks[row, 0] = apex_point
        if whole:
            peaks[row, 1] = _width_at_half(heights, apex)
    return peaks


@inner
def _strongest_near(
    mz: Floats, intensity: Floats32, offsets: Ints, scan: int, centre: float, tolerance: float
) -> int:
    low = bisect(mz, offsets[scan], offsets[scan + 1], centre - tolerance)
    best = -1
    while low < offsets[scan + 1] and mz[low] <= centre + tolerance:
        if best < 0 or intensity[low] > intensity[best]:
            best = low
        low += 1
    return best


@inner
def _width_at_half(heights: Floats, apex: int) -> float:
    """A single low scan does not end a peak, and a single high scan is no peak."""
    if heights[apex - 1] == 0 and heights[apex + 1] == 0:
        return 0.0
    half = 0.45 * heights[apex]  # noise lifts the highest point above the true apex
    width = 0.0
    for side in (-1, 1):
        scan = apex
        while heights[scan + side] >= half or heights[scan + 2 * side] >= half:
            scan += side
        width += abs(scan - apex) + (heights[scan] - half) / (heights[scan] - heights[scan + side])
    return width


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
