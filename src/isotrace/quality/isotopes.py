"""Isotope Deviance (Piening et al. 2006, equations 2, 3 and 5), and its p-value.

A feature's spectrum is held against the mean of those of its charge and about its mass. The
published p-value is a chi-square's; the default reads it from the table's right features.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Bools, Floats, Floats32, Ints, evenly, take, weighted_quantile
from isotrace.core.kernels import inner, kernel
from isotrace.core.settings import QualitySettings
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.patterns import MASS_STEP
from isotrace.quality.readings import Anchors, Scene
from isotrace.quality.spectra import Spectra, beside, first_point, indexed

POINTS, BELOW_MZ, ABOVE_MZ = 217, 0.5, 3.0
POINT_MZ = (BELOW_MZ + ABOVE_MZ) / (POINTS - 1)
# A centroid is drawn as a triangle, this many points wide at half height, or as wide as it was.
LEAST_WIDTH_POINTS = 2.0
STRONG = 300.0
USUAL_CHARGES = (2, 3)
# A template gains nothing from more features, whose vectors would not fit the processor's cache.
LARGEST_GROUP = 8192
_LANES, _PADDED_POINTS = 32, 224

FEWEST_FEATURES = 40  # for a null distribution of the table's own
# What is assumed of a smaller table: the distance is log-normal.
USUAL_DISTANCE, USUAL_LOG_SD = 0.12, 0.6
# Strata grow in number as in size: 3 of 33 for a hundred features, 10 of 90 for nine hundred.
STRATA_PER_ROOT, MOST_STRATA = 1 / 3, 12
SAMPLED_FEATURES = 8000
_LEAST_DISTANCE, _LEAST_SPREAD = 1e-4, 0.02

HIGHEST_KIND = 4
# A few wrong features would make up the whole tail of the null, so even a slight error score
# excludes one. It is the score and not the probability, lest the null narrow as mistakes grow.
SLIGHT_SCORE, LEAST_SURE_SHARE = -7.0, 0.2


class Deviances(NamedTuple):
    distance: Floats
    empirical: Bools
    """Whether the template came from other features, and not from averagine."""
    crowding: Floats
    """The share of the signal that lies where none of its isotopes could, at a usual charge."""


class _Peers(NamedTuple):
    """For each feature of one charge, in order of mass: the rows whose masses are close to its."""

    first: Ints
    stop: Ints
    fewest: int
    weights: Floats


def isotope_deviances(
    scene: Scene,
    anchors: Anchors,
    resolution: float | None,
    settings: QualitySettings,
    workers: int | None,
) -> Deviances:
    """`anchors` in order of time are looked up fastest, and if many are grouped by time."""
    count, groups = len(anchors.mz), []
    for charge in np.flatnonzero(np.bincount(anchors.charge)):
        rows = np.flatnonzero(anchors.charge == charge)
        parts = 1 + len(rows) // LARGEST_GROUP if settings.method == "default" else 1
        groups += np.array_split(rows, parts)
    found = Deviances(np.zeros(count), np.zeros(count, np.bool_), np.zeros(count))

    def measure(rows: Ints) -> None:
        found.distance[rows], found.empirical[rows], found.crowding[rows] = _of_one_charge(
            scene, take(anchors, rows), resolution, settings
        )

    map_in_threads(measure, groups, workers)
    return found


def isotope_p(
    deviances: Deviances, anchors: Anchors, error_score: Floats | None
) -> tuple[Floats, dict[str, Any]]:
    """The p-values, and what they rest on. Without error scores, they are the published ones."""
    distance, empirical, crowding = deviances
    if len(distance) < FEWEST_FEATURES:
        return _assumed_p(distance), {"isotope_null": "assumed"}
    if error_score is None:
        p, freedom = chi_square_p(distance)
        return p, {"isotope_null": "chi-square", "degrees_of_freedom": round(freedom, 1)}
    kind = 2 * np.minimum(anchors.charge, HIGHEST_KIND) + empirical
    slight = max(SLIGHT_SCORE, float(np.quantile(error_score, LEAST_SURE_SHARE)))
    sure = 1 / (1 + np.exp(np.minimum(error_score - slight, 50)))
    p = _empirical_p(distance, anchors.strength, crowding, kind, sure)
    return p, {"isotope_null": "empirical"}


def _of_one_charge(
    scene: Scene, anchors: Anchors, resolution: float | None, settings: QualitySettings
) -> Deviances:
    count, charge = len(anchors.mz), int(anchors.charge[0])
    widths = np.maximum(anchors.mz / (resolution or np.inf) / POINT_MZ, LEAST_WIDTH_POINTS)
    vectors = np.empty((count, POINTS), np.float32)
    _draw_vectors(scene.spectra, anchors.mz, anchors.apex, widths, vectors)
    crowding = np.einsum("fp,p->f", vectors, _points_apart(charge))
    order = np.argsort(anchors.mz, kind="stable")
    masses, window = neutral_mass(anchors.mz[order], charge), settings.template_window_da
    first = np.searchsorted(masses, masses - window, "right")
    stop = np.searchsorted(masses, masses + window, "left")

    # Around a weak feature, most of the signal is of other molecules, and blurs a plain mean.
    weights = anchors.seen[order].astype(np.float64)
    if settings.method == "default":
        weights *= np.minimum(anchors.strength[order], STRONG)

    distance = np.empty(count)
    peers = _Peers(first, stop, settings.min_template_features, weights)
    distance[order] = _from_peers(vectors, order, peers)
    alone = np.isnan(distance)
    templates = _averagine_vectors(scene, anchors.mz[alone], charge, widths[alone])
    distance[alone] = np.sqrt(((vectors[alone] - templates) ** 2).sum(axis=1))
    return Deviances(distance, ~alone, crowding)


def _points_apart(charge: int) -> Floats32:
    """1 for each point that is no whole number of isotope steps from the feature."""
    offsets = POINT_MZ * np.arange(POINTS) - BELOW_MZ
    steps = FIRST_STEP / np.array([*USUAL_CHARGES, charge])[:, None]
    nearest = abs(offsets - steps * np.round(offsets / steps)).min(axis=0)
    return np.asarray(nearest > LEAST_WIDTH_POINTS * POINT_MZ, np.float32)


def _averagine_vectors(scene: Scene, mz: Floats, charge: int, widths: Floats) -> Floats32:
    """Ideal spectra, one scan for each feature, drawn as the real ones are."""
    shares = scene.patterns.shares
    shares = shares[:, : int(ABOVE_MZ * charge) + 1]
    rows = np.clip(neutral_mass(mz, charge) / MASS_STEP, 0, len(shares) - 1).astype(np.int64)
    scans = np.arange(len(mz))
    ideal = indexed(
        mz=(mz[:, None] + np.arange(shares.shape[1]) * FIRST_STEP / charge).ravel(),
        intensity=shares[rows].astype(np.float32).ravel(),
        offsets=np.arange(len(mz) + 1) * shares.shape[1],
        floors=np.ones(len(mz)),
        tolerances=scene.spectra.tolerances,
        stride=0,
    )
    vectors = np.empty((len(mz), POINTS), np.float32)
    _draw_vectors(ideal, mz, scans, widths, vectors)
    return vectors


@kernel
def _draw_vectors(
    spectra: Spectra, mz: Floats, apex: Ints, widths: Floats, vectors: Floats32
) -> None:
    """Fill each row from three scans, and scale it to a sum of 1 unless it stays empty."""
    vector = np.zeros(POINTS, np.float32)
    for row in range(len(mz)):
        low, width = mz[row] - BELOW_MZ, widths[row]
        margin, total = width * POINT_MZ, 0.0
        high = mz[row] + ABOVE_MZ + margin
        for side in range(-1, 2):
            scan = beside(spectra, apex[row], side)
            point, stop = first_point(spectra, scan, low - margin), spectra.offsets[scan + 1]
            while point < stop and spectra.mz[np.uint64(point)] < high:
                centre = (spectra.mz[np.uint64(point)] - low) * (1 / POINT_MZ)
                total += _draw_peak(vector, centre, width, spectra.intensity[np.uint64(point)])
                point += 1
        scale, out = np.float32(1 / total if total > 0 else 0), vectors[row]
        for at in range(POINTS):
            out[at] = vector[at] * scale
        for at in range(POINTS):
            vector[at] = 0


@inner
def _draw_peak(vector: Floats32, centre: float, width: float, height: float) -> float:
    if width == 2 and 1 <= centre < POINTS - 3:  # the usual case, without a loop
        left, upper = np.uint64(int(centre) - 1), height * (centre - int(centre))
        vector[left] += height - upper
        vector[left + np.uint64(1)] += 2 * height - upper
        vector[left + np.uint64(2)] += height + upper
        vector[left + np.uint64(3)] += upper
        return 4 * height
    total = 0.0
    for at in range(max(int(centre - width + 1), 0), min(int(centre + width) + 1, POINTS)):
        value = height * max(width - abs(at - centre), 0.0)
        vector[np.uint64(at)] += value
        total += value
    return total


@kernel
def _from_peers(vectors: Floats32, order: Ints, peers: _Peers) -> Floats:
    """Distances to the mean of the peers, the feature itself left out; NaN where they are few."""
    distances, sums = np.full(len(peers.first), np.nan), np.zeros(POINTS)
    squares = np.zeros(_PADDED_POINTS)
    first = stop = peers.first[0]
    members, total = 0, 0.0
    for row in range(len(distances)):
        while stop < peers.stop[row] or first < peers.first[row]:
            enters = stop < peers.stop[row]
            peer, sign = (stop, 1) if enters else (first, -1)
            weight, vector = sign * peers.weights[peer], vectors[order[peer]]
            for at in range(POINTS):
                sums[at] += weight * vector[at]
            members, total = members + sign * (weight != 0), total + weight
            first, stop = first + (not enters), stop + enters
        own, weight = vectors[order[row]], peers.weights[row]
        if members - (weight > 0) >= peers.fewest:
            scale = 1 / (total - weight)  # Each vector that has a weight sums to 1.
            for at in range(POINTS):
                squares[at] = (own[at] - scale * (sums[at] - weight * own[at])) ** 2
            distances[row] = np.sqrt(_total(squares))
    return distances


@inner
def _total(values: Floats) -> float:
    """By folding, which vectorises as a running sum does not. It spoils the first values."""
    for at in range(_LANES):
        for fold in range(1, _PADDED_POINTS // _LANES):
            values[at] += values[at + fold * _LANES]
    total = 0.0
    for at in range(_LANES):
        total += values[at]
    return total


def chi_square_p(distance: Floats) -> tuple[Floats, float]:
    """Equation 5, with the squared distance as the variable; and its degrees of freedom.

    Neighbouring points are correlated, so there are far fewer than 217. They are read from the
    ratio of the lower quartile to the median, on which wrong features have little effect.
    """
    from scipy.special import chdtrc, chdtri

    squares = np.maximum(distance, _LEAST_DISTANCE) ** 2
    quartile, median = np.quantile(squares, [0.25, 0.5])
    choices = np.geomspace(1, POINTS, 200)
    ratios = chdtri(choices, 0.75) / chdtri(choices, 0.5)
    freedom = float(np.interp(quartile / median, ratios, choices))
    return chdtrc(freedom, squares * chdtri(freedom, 0.5) / median), freedom


def _assumed_p(distance: Floats) -> Floats:
    from scipy.special import ndtr

    logs = np.log(USUAL_DISTANCE / np.maximum(distance, _LEAST_DISTANCE))
    return np.asarray(ndtr(logs / USUAL_LOG_SD))


def _empirical_p(
    distance: Floats, strength: Floats, crowding: Floats, kind: Ints, right: Floats
) -> Floats:
    """The share of right features, as strong, as crowded and of its kind, that lie farther out.

    `right` is each feature's weight, from 0 to 1.
    """
    right = np.maximum(right, 1e-9)
    right *= right.sum() / (right**2).sum()  # so that they add up to their effective number
    sample = evenly(len(distance), SAMPLED_FEATURES)
    by_crowding = _running_quantile(np.sqrt(crowding), right, sample)
    by_strength = _running_quantile(np.log1p(strength), right, sample)
    residual = np.log(np.maximum(distance, _LEAST_DISTANCE))
    residual -= by_crowding(residual, 0.5)
    for one in np.unique(kind[sample]):
        rows = sample[kind[sample] == one]
        trust = right[rows].sum() / (right[rows].sum() + FEWEST_FEATURES / 4)
        residual[kind == one] -= trust * weighted_quantile(residual[rows], right[rows], 0.5)
    for running in (by_strength, by_crowding):
        residual -= running(residual, 0.5)
    for running in (by_crowding, by_strength):
        residual /= np.maximum(running(residual, 0.9), _LEAST_SPREAD)
    order = np.argsort(-residual)
    beyond = np.empty(len(order))
    beyond[order] = np.cumsum(right[order]) - right[order]
    return np.asarray(np.minimum((beyond + 1) / (right.sum() + 1), 1.0))


def _running_quantile(
    level: Floats, weights: Floats, sample: Ints
) -> Callable[[Floats, float], Floats]:
    """A function that gives, for each feature, a quantile of the values at its level."""
    sample = sample[np.argsort(level[sample], kind="stable")]
    running = np.cumsum(weights[sample])
    count = int(np.clip(STRATA_PER_ROOT * np.sqrt(running[-1]), 1, MOST_STRATA))
    strata = np.split(sample, np.searchsorted(running, np.arange(1, count) * running[-1] / count))
    middles = [weighted_quantile(level[rows], weights[rows], 0.5) for rows in strata]

    def at_each_level(values: Floats, quantile: float) -> Floats:
        found = [weighted_quantile(values[rows], weights[rows], quantile) for rows in strata]
        return np.interp(level, middles, found)

    return at_each_level
