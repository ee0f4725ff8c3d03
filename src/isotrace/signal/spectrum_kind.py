"""Telling profile spectra from centroids, and measuring the peaks of profiles."""

from typing import NamedTuple

from isotrace.core.run import Run
from isotrace.signal.centroid import PeakWidth, looks_like_profile, measure_peak_width
from isotrace.signal.denoise.grid import Axis, find_ticks, step_at
from isotrace.signal.denoise.width import measure_tof_width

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
