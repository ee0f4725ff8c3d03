"""The m/z axis of a map: a scale on which chromatograms lie one apart."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run

SAMPLED_SCANS = 40


class Axis(NamedTuple):
    """A cubic in `straighten(mz) - centre`, which each scan may shift and stretch."""

    power: float
    """The step grows with m/z to this power: 0.5 for TOF ticks, 1.5 in an Orbitrap, 2 in ICR."""
    centre: float
    terms: tuple[float, float, float]
    shift: Floats
    stretch: Floats


def even_axis(scans: int, mz: float, step: float, power: float) -> Axis:
    """An axis whose step is `step` at `mz`. The power is rounded to a half."""
    power = float(np.clip(round(2 * power) / 2, 0, 2))
    centre = float(np.log(mz) if power == 1 else mz ** (1 - power) / (1 - power))
    return Axis(power, centre, (float(mz**power / step), 0.0, 0.0), np.zeros(scans), np.ones(scans))


def coarsen(axis: Axis, factor: float) -> Axis:
    """The axis with steps that many times as long."""
    return axis._replace(shift=axis.shift / factor, stretch=axis.stretch / factor)


def step_at(axis: Axis, mz: float) -> float:
    """The distance in m/z from one chromatogram to the next."""
    nudge = 1e-6 * mz
    return float(nudge / np.diff(positions(axis, 0, np.array([mz, mz + nudge])))[0])


def mz_limits(run: Run) -> Floats:
    """The lowest and highest m/z of a run that has points."""
    filled = np.flatnonzero(np.diff(run.offsets))
    return np.array([run.mz[run.offsets[filled]].min(), run.mz[run.offsets[filled + 1] - 1].max()])


def sampled_scans(run: Run) -> list[int]:
    """Scans with several points, spread over the run."""
    filled = np.flatnonzero(np.diff(run.offsets) > 1)
    return [int(scan) for scan in filled[:: 1 + len(filled) // SAMPLED_SCANS]]


@kernel
def positions(axis: Axis, scan: int, mz: Floats) -> Floats:
    """Where these points of one scan lie on the axis."""
    places = np.empty(len(mz))
    for point in range(len(mz)):
        places[point] = position(axis, scan, mz[point])
    return places


@inner
def position(axis: Axis, scan: int, mz: float) -> float:
    x = _straighten(mz, axis.power) - axis.centre
    linear, square, cube = axis.terms
    place: float = axis.shift[scan] + axis.stretch[scan] * x * (linear + x * (square + x * cube))
    return place


@inner
def _straighten(mz: float, power: float) -> float:
    """The integral of `mz ** -power`, spelled out because a general power is slow."""
    if power == 0.5:
        return float(2 * np.sqrt(mz))
    if power == 1:
        return float(np.log(mz))
    if power == 1.5:
        return float(-2 / np.sqrt(mz))
    return mz if power == 0 else -1 / mz
