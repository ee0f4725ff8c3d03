"""Looking in the spectra for a partner that is no feature.

First every feature claims the most that its isotopes could hold, so that the tail of a light
envelope is never taken for a heavy one. In what is left, each of the partner's highest isotopes
must beat two rivals: scattered noise, and the trace of an unrelated ion.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import FWHM_PER_SIGMA
from isotrace.core.kernels import inner, kernel
from isotrace.detect.lcms.instrument import Instrument, ppm_unit, variance_at
from isotrace.detect.lcms.ion_map import ABSENT, IonMap, extract, point_density
from isotrace.detect.lcms.patterns import Patterns, mass_row, ratio_sigma, spacing_sigma
from isotrace.detect.lcms.seed import SHARED, UNSEEN_LEVEL, Profile, Seed, compare_shapes
from isotrace.detect.lcms.traces import FEWEST_POINTS, Smoother, fill_gaps, smooth_profile

CLAIM_ALLOWANCE = 1.25
LEAST_CLAIM = 0.1  # floors
LEAST_SHARE_LEFT = 0.35
WINDOW_WIDTHS = 1.3  # on each side of the apex
MOST_WIDTHS = 3.0  # of the run's usual width; a streak has no width of its own
ISOTOPES_PROBED = 3
BEST_RECORDING_CHANCE = 0.9
WORST_EVIDENCE = -4.0  # an undetected ion may lie on any one isotope
# An unrelated envelope that supplies one isotope supplies the next too.
MOST_FURTHER_EVIDENCE = 1.5
LEAST_SHARE_BELOW = 0.5  # of the monoisotope, for a trace below it to count against it
CHANCE_RATIO_SIGMA = 1.2
CLUSTERING = 2.0  # traces are denser where peptides lie than over the whole m/z axis
LIMIT_ALLOWANCE = 1.4
ROOT_TWO_PI = 2.5066

PROBE = np.dtype([("anchor", "i8")] + [(name, "f8") for name in ("mz", "lag", "lag_sigma")])
# `ratio` is rough, and `limit` the most that it could be. Both are of the partner to the anchor.
EXTRACTION = np.dtype([(name, "f8") for name in ("evidence", "ratio", "limit", "lag")])


class Scene(NamedTuple):
    """A stretch of scans, from which all scan numbers here count."""

    points: IonMap
    instrument: Instrument
    patterns: Patterns
    smoother: Smoother
    anchor: Profile
    moved: Profile
    """The anchor's profile at the partner's time."""


def scratch(scans: int) -> Profile:
    found, companion = np.zeros((2, scans), np.int32)
    return Profile(found, np.zeros(scans), np.zeros(scans), companion)


@kernel
def probe_partners(
    scene: Scene, ions: NDArray[Any], probes: NDArray[Any], extractions: NDArray[Any]
) -> None:
    """Fill an EXTRACTION for each PROBE. Those of one anchor (a row of `ions`) are consecutive."""
    for ion in ions:
        _claim(scene, ion)
    loaded, first, last = -1, 0, 0
    for index in range(len(probes)):
        probe, extraction = probes[index], extractions[index]
        ion = ions[probe["anchor"]]
        if probe["anchor"] != loaded:
            loaded, (first, last) = probe["anchor"], _load(scene, ion)
        extraction["evidence"], extraction["ratio"], extraction["limit"] = 0.0, 1.0, np.inf
        extraction["lag"] = probe["lag"]
        tries = 3 if probe["lag_sigma"] > 0.1 * ion["fwhm"] else 1
        for attempt in range(tries):
            lag = probe["lag"] + (0.0, 1.0, -1.0)[attempt] * probe["lag_sigma"]
            seed = _move(scene, ion, first, last, lag)
            evidence, ratio, limit = _examine(scene, ion, seed, probe["mz"])
            evidence -= 0.5 * min(attempt, 1)
            if attempt == 0:
                extraction["limit"] = limit
            if attempt == 0 or evidence > extraction["evidence"]:
                extraction["evidence"], extraction["ratio"], extraction["lag"] = (
                    evidence,
                    ratio,
                    lag,
                )
            if ratio == 0:
                break


@inner
def _find(scene: Scene, mz: float, spread: float, first: int, last: int, found: Any) -> None:
    tolerance = scene.instrument.tolerance_ppm * ppm_unit(scene.instrument, mz)
    extract(scene.points, mz, tolerance + spread, first, last, found)


@inner
def _load_heights(scene: Scene, ion: Any, first: int, last: int) -> float:
    """Put the ion's highest isotope into the anchor's profile, and return its greatest height."""
    top = scene.patterns.tops[mass_row(scene.patterns, ion["mz"] * ion["charge"])]
    mz, found = ion["mz"] + scene.patterns.offsets[top] / ion["charge"], scene.anchor.found
    _find(scene, mz, spacing_sigma(top) / ion["charge"], first, last, found)
    highest = 0.0
    for scan in range(first, last + 1):
        height = 0.0 if found[scan] == ABSENT else scene.points.points[found[scan]]["intensity"]
        scene.anchor.heights[scan], highest = height, max(highest, height)
    fill_gaps(scene.anchor.heights, scene.instrument.floors, first, last)
    return highest


@inner
def _claim(scene: Scene, ion: Any) -> None:
    first, last = max(ion["start"], 0), min(ion["end"], scene.points.scans - 1)
    patterns, found = scene.patterns, scene.anchor.companion
    row = mass_row(patterns, ion["mz"] * ion["charge"])
    top, highest = patterns.tops[row], _load_heights(scene, ion, first, last)
    for isotope in range(len(patterns.offsets)):
        share = CLAIM_ALLOWANCE * max(
            patterns.shares[row, isotope] / patterns.shares[row, top],
            patterns.ceilings[row, isotope] / patterns.ceilings[row, top],
        )
        if isotope > top and share * highest < LEAST_CLAIM * scene.instrument.floors[first]:
            break
        mz = ion["mz"] + patterns.offsets[isotope] / ion["charge"]
        _find(scene, mz, 2 * spacing_sigma(isotope) / ion["charge"], first, last, found)
        for scan in range(first, last + 1):
            if found[scan] != ABSENT:
                point = scene.points.points[found[scan]]
                point["left"] = max(point["left"] - share * scene.anchor.heights[scan], 0.0)


@inner
def _load(scene: Scene, ion: Any) -> tuple[int, int]:
    reach = 1 + WINDOW_WIDTHS * min(ion["fwhm"], MOST_WIDTHS * scene.instrument.width_scans)
    first = max(ion["start"], int(ion["apex"] - reach + 0.5), 0)
    last = min(ion["end"], int(ion["apex"] + reach + 0.5), scene.points.scans - 1)
    _load_heights(scene, ion, first, last)
    smooth_profile(scene.smoother, scene.anchor.heights, first, last, scene.anchor.smooth)
    return first, last


@inner
def _move(scene: Scene, ion: Any, first: int, last: int, lag: float) -> Seed:
    """Delay the anchor's profile. Its flicker belongs to the scan, and stays where it was."""
    anchor, moved = scene.anchor, scene.moved
    low = max(int(np.ceil(first + lag)), 0)
    high = min(int(np.floor(last + lag)), scene.points.scans - 1)
    for scan in range(low, high + 1):
        before = int(scan - lag)
        step = anchor.smooth[min(before + 1, last)] - anchor.smooth[before]
        moved.smooth[scan] = anchor.smooth[before] + (scan - lag - before) * step
        moved.heights[scan] = anchor.heights[scan] if lag == 0 else moved.smooth[scan]
    centre = ion["apex"] + lag
    apex, spread = max(min(max(int(centre + 0.5), low), high), 0), ion["fwhm"] / FWHM_PER_SIGMA
    return Seed(0.0, 0.0, 0.0, 0, apex, low, high, low, high, centre, spread, True)


@inner
def _examine(scene: Scene, ion: Any, seed: Seed, mz: float) -> tuple[float, float, float]:
    """The evidence, ratio and limit for a partner. The ratio is 0 if there is no trace of one."""
    patterns, charge = scene.patterns, ion["charge"]
    row, own_row = mass_row(patterns, mz * charge), mass_row(patterns, ion["mz"] * charge)
    top, own_share = patterns.tops[row], patterns.shares[own_row, patterns.tops[own_row]]
    evidence, ratio, limit = 0.0, 0.0, np.inf
    if seed.last - seed.first + 1 < FEWEST_POINTS:
        return evidence, ratio, limit
    # The highest isotope leads. Last comes the place below the monoisotope, which must be empty.
    for rank in range(ISOTOPES_PROBED + 1):
        isotope = top + rank if top == 0 or rank < 2 else top - 1
        below = rank == ISOTOPES_PROBED
        isotope = 0 if below else isotope
        where = mz + (-patterns.offsets[1] if below else patterns.offsets[isotope]) / charge
        if not scene.points.low_mz < where < scene.points.high_mz:
            continue
        share, spread = patterns.shares[row, isotope] / own_share, spacing_sigma(isotope) / charge
        points, masked, level, most = _gather(scene, seed, where, spread)
        limit = limit if below else min(limit, LIMIT_ALLOWANCE * most / share)
        leads = ratio == 0
        if masked or (below and (leads or level < LEAST_SHARE_BELOW * ratio * share)):
            continue
        if leads and points < FEWEST_POINTS:
            return WORST_EVIDENCE, 0.0, limit
        ratio = level / share if leads else ratio
        expected = level if below else ratio * share
        own, in_mass = _weigh_masses(
            scene, seed, where, np.hypot(ion["mz_sigma"], spread), expected
        )
        if points >= FEWEST_POINTS:
            shape, scatter = compare_shapes(
                scene.points, scene.instrument, seed, scene.moved, level
            )
            misfit, variance = np.log(level / expected), scatter + ratio_sigma(isotope - top) ** 2
            in_height = _log_normal(misfit, variance) - _log_normal(misfit, CHANCE_RATIO_SIGMA**2)
            own = min(own, in_mass + shape + (0.0 if leads or below else in_height))
        if below:
            evidence -= 2 * max(own, 0.0)
        elif leads or own < 0:
            evidence += max(own, WORST_EVIDENCE)
        else:
            evidence += min(own, MOST_FURTHER_EVIDENCE)
    return evidence, ratio, limit


@inner
def _gather(scene: Scene, seed: Seed, mz: float, spread: float) -> tuple[int, bool, float, float]:
    """Find an isotope's points, as the moved profile's companion.

    Returns how many are unclaimed, whether features hide the top of the peak, and its height
    there as a share of the anchor's: as it seems, and at the most.
    """
    found, heights = scene.moved.companion, scene.moved.heights
    _find(scene, mz, spread, seed.first, seed.last, found)
    points, seen, most, free, whole = 0, 0.0, 0.0, 0.0, 0.0
    for scan in range(seed.first, seed.last + 1):
        floor = scene.instrument.floors[scan]
        left, height = UNSEEN_LEVEL * floor, floor
        if found[scan] != ABSENT:
            point = scene.points.points[found[scan]]
            left, height = point["left"], max(point["intensity"], floor)
            if left < LEAST_SHARE_LEFT * point["intensity"]:
                found[scan] = SHARED
            points += found[scan] != SHARED
        if scene.moved.smooth[scan] >= scene.moved.smooth[seed.apex] / 2:
            most, whole = most + height, whole + heights[scan]
            if found[scan] != SHARED:
                seen, free = seen + left, free + heights[scan]
    return points, free < whole / 2, seen / free, most / whole


@inner
def _weigh_masses(
    scene: Scene, seed: Seed, mz: float, sigma: float, expected: float
) -> tuple[float, float]:
    """Log-likelihood ratios of the points one by one, and of the mean m/z of their trace."""
    instrument, found = scene.instrument, scene.moved.companion
    density, unit = point_density(scene.points, mz, seed.apex), ppm_unit(instrument, mz)
    one_by_one, weights, moment = 0.0, 1e-30, 0.0
    for scan in range(seed.first, seed.last + 1):
        floor = instrument.floors[scan]
        cube = (expected * scene.moved.heights[scan] / floor) ** 3
        chance = BEST_RECORDING_CHANCE * cube / (1 + cube)
        if found[scan] == ABSENT:
            one_by_one += np.log(1 - chance)
        elif found[scan] != SHARED:
            point = scene.points.points[found[scan]]
            error = scene.points.low_mz + point["mz"] - mz
            variance = unit**2 * variance_at(instrument.noise.mass, point["intensity"], floor)
            likelihood = np.exp(_log_normal(error, variance + sigma**2))
            one_by_one += np.log(chance * likelihood / density + 1 - chance)
            weights, moment = weights + 1 / variance, moment + error / variance
    crowding = CLUSTERING * density
    return one_by_one, _log_normal(moment / weights, 1 / weights + sigma**2) - np.log(crowding)


@inner
def _log_normal(error: float, variance: float) -> float:
    return float(-0.5 * error**2 / variance - np.log(ROOT_TWO_PI * np.sqrt(variance)))
