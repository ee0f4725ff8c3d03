"""The one estimator of quantity: the area of an ion's whole envelope between two scans.

In each scan, the ions' amounts are the non-negative fit of their isotope patterns to the points,
with counting-noise weights. Ions that share points are fitted together, by multiplicative updates.
The fitted pattern supplies isotopes too weak to be recorded, so that a weak and a strong peak of
one ion are measured on the same scale.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.instrument import Instrument, ppm_unit
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract
from isotrace.detect.lcms.patterns import MASS_STEP, Patterns, spacing_sigma
from isotrace.detect.lcms.traces import Smoother, fill_gaps, smooth_profile, smoother_for

LEAST_SHARE = 0.02  # of the highest isotope, for an isotope to be part of the fit
MAJOR_SHARE = 0.3
OVERLAID_RATIO = 1.6  # a point this far above what the other isotopes allow holds another ion
MOST_ROUNDS = 40
SETTLED = 0.002
APEX_LEVEL = 0.7

QUANTITY = np.dtype([("intensity", "f8"), ("apex", "f8"), ("fwhm", "f8"), ("scans", "i8")])
_ION = np.dtype(
    [("mz", "f8")]
    + [(name, "i8") for name in ("charge", "start", "scans", "row", "low", "isotopes")]
    + [(name, "i8") for name in ("first_cell", "first_amount")]
)


class _Fit(NamedTuple):
    ions: IonMap
    instrument: Instrument
    heights: Floats
    """The patterns, relative to their highest isotope."""
    offsets: Floats
    cells: Ints32
    """For each ion, isotope and scan: its point in the map."""
    amounts: Floats
    """For each ion and scan: the height of its highest isotope."""
    fitted: Floats32
    """For each point of the map."""
    users: NDArray[np.uint8]


def quantify(
    ions: IonMap, instrument: Instrument, patterns: Patterns, wanted: NDArray[Any], spans_s: Floats
) -> NDArray[Any]:
    """A QUANTITY record for each record with `mz`, `charge`, and `start` and `end` scans.

    `spans_s` is the time that each scan stands for. Apex and width are in scans.
    """
    top_share = patterns.shares.max(axis=1)
    heights = patterns.shares / top_share[:, None]
    visible = heights >= LEAST_SHARE
    plan = np.zeros(len(wanted), _ION)
    for name in ("mz", "charge", "start"):
        plan[name] = wanted[name]
    plan["scans"] = wanted["end"] - wanted["start"] + 1
    plan["row"] = np.minimum(plan["mz"] * plan["charge"] / MASS_STEP, len(heights) - 1)
    plan["low"] = visible.argmax(axis=1)[plan["row"]]
    plan["isotopes"] = visible.sum(axis=1)[plan["row"]]
    sizes = plan["scans"] * plan["isotopes"]
    plan["first_cell"], plan["first_amount"] = _starts(sizes), _starts(plan["scans"])
    fit = _Fit(
        ions,
        instrument,
        heights,
        patterns.offsets,
        np.empty(sizes.sum(), np.int32),
        np.zeros(plan["scans"].sum()),
        np.zeros(len(ions.points), np.float32),
        np.zeros(len(ions.points), np.uint8),
    )
    _fit_amounts(fit, plan)
    quantities = np.empty(len(plan), QUANTITY)
    _summarise(fit, plan, smoother_for(instrument), spans_s, quantities)
    quantities["intensity"] /= top_share[plan["row"]]
    return quantities


def _starts(sizes: Ints) -> Ints:
    return np.cumsum(sizes) - sizes


@kernel
def _fit_amounts(fit: _Fit, plan: NDArray[Any]) -> None:
    found = np.empty(fit.ions.scans, np.int32)
    for ion in plan:
        _gather(fit, ion, found)
    moving = np.empty(len(plan), np.bool_)
    for index in range(len(plan)):
        moving[index] = _first_estimate(fit, plan[index])
    for round_ in range(MOST_ROUNDS):
        for index in range(len(plan)):
            if moving[index]:
                moving[index] = _update(fit, plan[index]) > SETTLED or round_ == 0


@inner
def _gather(fit: _Fit, ion: Any, found: Ints32) -> None:
    tolerance = fit.instrument.tolerance_ppm * ppm_unit(fit.instrument, ion["mz"])
    cell, start = ion["first_cell"], ion["start"]
    for isotope in range(ion["low"], ion["low"] + ion["isotopes"]):
        mz = ion["mz"] + fit.offsets[isotope] / ion["charge"]
        reach = tolerance + spacing_sigma(isotope - ion["low"]) / ion["charge"]
        extract(fit.ions, mz, reach, start, start + ion["scans"] - 1, found)
        for scan in range(start, start + ion["scans"]):
            fit.cells[cell] = found[scan]
            cell += 1
            if found[scan] != ABSENT:
                fit.users[found[scan]] = min(fit.users[found[scan]] + 1, 2)


@inner
def _first_estimate(fit: _Fit, ion: Any) -> bool:
    """Fit the ion as if alone, drop points that cannot be its own, and say if it shares any."""
    shares, counting = False, fit.instrument.noise.intensity.counting
    for step in range(ion["scans"]):
        floor = fit.instrument.floors[ion["start"] + step]
        ceiling, major, major_share = np.inf, 0.0, 0.0
        for k in range(ion["isotopes"]):
            point = fit.cells[ion["first_cell"] + k * ion["scans"] + step]
            share = fit.heights[ion["row"], ion["low"] + k]
            if point != ABSENT and share >= MAJOR_SHARE:
                height = fit.ions.points[point]["intensity"]
                ceiling = min(ceiling, (height + 3 * np.sqrt(counting * floor * height)) / share)
                major, major_share = major + height, major_share + share
        heights, total_share = 0.0, 0.0
        for k in range(ion["isotopes"]):
            cell = ion["first_cell"] + k * ion["scans"] + step
            point, share = fit.cells[cell], fit.heights[ion["row"], ion["low"] + k]
            if point == ABSENT:
                continue
            height = fit.ions.points[point]["intensity"]
            # An isotope due at the floor is recorded only when noise lifts it, which would bias.
            faint = share < MAJOR_SHARE and share * major <= 2 * floor * major_share
            overlaid = height > OVERLAID_RATIO * share * ceiling
            if faint or (overlaid and fit.users[point] < 2):
                fit.cells[cell] = ABSENT
            else:
                heights, total_share = heights + height, total_share + share
                shares |= fit.users[point] > 1
        if total_share > 0:
            _add_amount(fit, ion, step, heights / total_share)
    return shares


@inner
def _update(fit: _Fit, ion: Any) -> float:
    """Refit the ion with the others held still, and return the share by which it moved."""
    moved, total = 0.0, 0.0
    for step in range(ion["scans"]):
        gain, total_share = 0.0, 0.0
        for k in range(ion["isotopes"]):
            point = fit.cells[ion["first_cell"] + k * ion["scans"] + step]
            if point != ABSENT and fit.fitted[point] > 0:
                share = fit.heights[ion["row"], ion["low"] + k]
                gain += share * fit.ions.points[point]["intensity"] / fit.fitted[point]
                total_share += share
        if total_share > 0:
            amount = fit.amounts[ion["first_amount"] + step]
            _add_amount(fit, ion, step, amount * (gain / total_share - 1))
            moved, total = moved + amount * abs(gain / total_share - 1), total + amount
    return moved / total


@inner
def _add_amount(fit: _Fit, ion: Any, step: int, change: float) -> None:
    fit.amounts[ion["first_amount"] + step] += change
    for k in range(ion["isotopes"]):
        point = fit.cells[ion["first_cell"] + k * ion["scans"] + step]
        if point != ABSENT:
            fit.fitted[point] += change * fit.heights[ion["row"], ion["low"] + k]


@kernel
def _summarise(
    fit: _Fit, plan: NDArray[Any], smoother: Smoother, spans_s: Floats, out: NDArray[Any]
) -> None:
    profile, smooth = np.empty(fit.ions.scans, np.float64), np.empty(fit.ions.scans, np.float64)
    for index in range(len(plan)):
        ion, quantity = plan[index], out[index]
        first, last, seen, area = ion["start"], ion["start"] + ion["scans"] - 1, 0, 0.0
        for scan in range(first, last + 1):
            profile[scan] = fit.amounts[ion["first_amount"] + scan - first]
            seen += profile[scan] > 0
        fill_gaps(profile, fit.instrument.floors, first, last)
        for scan in range(first, last + 1):
            area += profile[scan] * spans_s[scan]
        smooth_profile(smoother, profile, first, last, smooth)
        quantity["intensity"], quantity["scans"] = area if seen else 0.0, seen
        quantity["apex"], quantity["fwhm"] = _apex_and_width(profile, smooth, first, last)


@inner
def _apex_and_width(profile: Floats, smooth: Floats, first: int, last: int) -> tuple[float, float]:
    """The centre of the peak's top, and the width that a Gaussian of its area and height has."""
    height, area = 0.0, 0.0
    for scan in range(first, last + 1):
        height, area = max(height, smooth[scan]), area + profile[scan]
    weights, moment, top = 0.0, 0.0, 0.0
    for scan in range(first, last + 1):
        weight = max(smooth[scan] - APEX_LEVEL * height, 0.0)
        weights += weight
        moment += weight * scan
        top += weight * profile[scan]
    # The top's mean height is about 0.93 of the apex, and a Gaussian's area 1.06 width x height.
    return moment / weights, min(0.88 * area * weights / top, last - first + 1.0)
