"""Whether spectra are profiles, and how wide their peaks are in m/z and in time.

Few ions or an unsteady spray make spikes, whose width at half height is a point or two. So a peak
is chosen in one scan, and measured by its moments over the scans around that one.
"""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import FWHM_PER_SIGMA, Floats, Floats32, Ints, weighted_quantile
from isotrace.core.kernels import kernel
from isotrace.core.run import Run
from isotrace.signal.centroid import PeakWidth, looks_like_profile, measure_peak_width
from isotrace.signal.grid import Axis, find_ticks, sampled_scans, step_at

PEAKS_PER_SCAN = 12
NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
WIDEST_PPM = 400.0
FILLED = 0.6  # of the ticks around a peak, when it stands on a pedestal
# Humps of chemical noise and blends are wider than peaks, never narrower.
WIDTH_QUANTILE = 0.35
ROUNDS = 12
REACH_SCANS = 200
# A whole elution peak has fallen to this share of its height between these many sigmas out.
FOOT_SHARE = 0.2
FOOT_SIGMAS = (2.5, 5.0)
FEWEST_PEAKS = 3
LEADING_PEAKS = 10
LEAST_AREA = 30.0  # in weakest points; less may be a few stray ions
LONGEST_SCAN = 5.0  # in usual intervals; a longer one is a pause

COARSEST_TICK_PPM = 50.0  # a coarser even row of points may be the isotopes of a protein


class SpectrumKind(NamedTuple):
    ticks: Axis | None
    """The clock-tick grid of a TOF."""
    width: PeakWidth | None
    """None for centroids."""


def spectrum_kind(run: Run, spectra: str) -> SpectrumKind:
    """`spectra` is the setting: auto, profile or centroid."""
    drawn = spectra == "profile" or (spectra == "auto" and looks_like_profile(run))
    if spectra == "centroid" or (run.declared_profile is False and not drawn):
        return SpectrumKind(None, None)
    # A weak TOF run draws no smooth peak, and its spikes would pass for the width; it has ticks.
    ticks = find_ticks(run)
    if ticks and not drawn and step_at(ticks, run.mz[0]) > 1e-6 * COARSEST_TICK_PPM * run.mz[0]:
        ticks = None
    width = measure_tof_width(run, ticks) if ticks else None
    return SpectrumKind(ticks, width or (measure_peak_width(run) if drawn else None))


def measure_tof_width(run: Run, ticks: Axis) -> PeakWidth | None:
    """The width of the strong peaks, at constant resolution; None if no peak lasts two scans."""
    found = []
    for scan in sampled_scans(run):
        mz, intensity = run.scan(scan)
        others = [run.scan(scan + step) for step in NEIGHBOURS if 0 <= scan + step < run.scan_count]
        for centre in _tallest_apart(mz, intensity.astype(np.float64)):
            limits = centre * (1 + 1e-6 * WIDEST_PPM * np.array([-1, 1]))
            near = [(at, y, slice(*np.searchsorted(at, limits))) for at, y in others]
            offsets = np.concatenate([at[span] for at, _, span in near]) - centre
            heights = np.concatenate([y[span] for _, y, span in near], dtype=np.float64)
            tick = step_at(ticks, centre)
            if len(heights) > FILLED * len(others) * np.ptp(limits) / tick:
                heights -= np.median(heights)  # A pedestal would widen the window without end.
            strength, _, sigma = _moments(offsets, heights, tick)
            if strength > 0:
                found.append((strength, centre, FWHM_PER_SIGMA * sigma / centre))
    if not found:
        return None
    strengths, centres, widths = np.transpose(found)
    middle = _quantile_by_height(centres, strengths, 0.5)
    return PeakWidth(middle * _quantile_by_height(widths, strengths, WIDTH_QUANTILE), middle, 1.0)


def measure_elution_width(
    run: Run, floors: Floats, width_ppm: float, on_baseline: bool
) -> float | None:
    """The width at half height of strong, whole elution peaks in seconds; None if they are few.

    A chromatogram takes in `width_ppm` on either side of its m/z. With `on_baseline` its median
    is taken off, which uncovers peaks on streaks but also lets the streaks' flicker through.
    """
    steps = np.diff(run.rt_s)
    scan_s = float(np.median(steps[steps > 0]))
    found = {}
    for scan in sampled_scans(run):
        mz, intensity = run.scan(scan)
        first, stop = max(scan - REACH_SCANS, 0), min(scan + REACH_SCANS, run.scan_count)
        times, offsets = run.rt_s[first:stop], run.offsets[first : stop + 1]
        durations = np.minimum(np.gradient(times), LONGEST_SCAN * scan_s)
        for centre in _tallest_apart(mz, intensity.astype(np.float64)):
            trace = _chromatogram(run.mz, run.intensity, offsets, centre, 1e-6 * width_ppm * centre)
            trace -= np.median(trace) if on_baseline else 0
            height, apex, sigma = _moments(times - run.rt_s[scan], trace * durations, scan_s)
            out = (times - run.rt_s[scan] - apex) / sigma
            feet = [
                trace[(side > FOOT_SIGMAS[0]) & (side < FOOT_SIGMAS[1])] for side in (out, -out)
            ]
            area = trace[abs(out) < FOOT_SIGMAS[0]].sum()
            if area > LEAST_AREA * floors[scan] and _stands_clear(height, feet):
                # A broad peak is met from several scans, and must count once.
                top = first + int(np.argmax(trace * (abs(out) < 1)))
                found[top, round(centre, 1)] = height, FWHM_PER_SIGMA * sigma
    if len(found) < FEWEST_PEAKS:
        return None
    heights, widths = np.transpose(list(found.values()))
    return _quantile_by_height(widths, heights, 0.5)


def _stands_clear(height: float, feet: list[Floats]) -> bool:
    return all(len(foot) and max(foot.mean(), foot.std()) < FOOT_SHARE * height for foot in feet)


def _quantile_by_height(values: Floats, heights: Floats, quantile: float) -> float:
    """Tall peaks weigh more, as blips of noise may outnumber them. No one peak may decide."""
    weights = np.minimum(heights, np.sort(heights)[-LEADING_PEAKS:][0])
    return weighted_quantile(values, weights, quantile)


@kernel
def _chromatogram(
    mz: Floats, intensity: Floats32, offsets: Ints, centre: float, reach: float
) -> Floats:
    trace = np.zeros(len(offsets) - 1)
    for scan in range(len(trace)):
        point = offsets[scan] + np.searchsorted(
            mz[offsets[scan] : offsets[scan + 1]], centre - reach
        )
        while point < offsets[scan + 1] and mz[point] <= centre + reach:
            trace[scan] += intensity[point]
            point += 1
    return trace


def _tallest_apart(mz: Floats, heights: Floats) -> list[float]:
    centres: list[float] = []
    while len(centres) < PEAKS_PER_SCAN and heights[top := heights.argmax()] > 0:
        centres.append(float(mz[top]))
        limits = mz[top] * (1 + 1e-6 * WIDEST_PPM * np.array([-1, 1]))
        heights[slice(*np.searchsorted(mz, limits))] = 0
    return centres


def _moments(offsets: Floats, heights: Floats, step: float) -> tuple[float, float, float]:
    """Height, centre and standard deviation of a peak near zero, under a window that adapts.

    A Gaussian window of the peak's own width halves the variance. The height is 0 for no peak.
    """
    centre, sigma, total = 0.0, 2 * step, 0.0
    for _ in range(ROUNDS):
        weights = heights * np.exp(-0.5 * ((offsets - centre) / sigma) ** 2)
        if not (total := float(weights.sum())) > 0:
            break
        centre = float(weights @ offsets) / total
        variance = 2 * float(weights @ (offsets - centre) ** 2) / total
        sigma = float(np.sqrt(max(variance, step**2 / 4)))
    return total / (sigma * float(np.sqrt(np.pi))), centre, sigma
