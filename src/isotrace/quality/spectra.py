"""Looking up a feature in centroided spectra: its strongest scans, and the peaks around it.

Each scan is indexed by buckets of m/z, so that the peaks at any m/z are found at once.
"""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Floats, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel

POINTS_PER_BUCKET = 3

SEARCHED_SCANS = 9  # A longer feature is searched in strides, then around the best.
ELUTION_SCANS = 7
# The isotopes of a faint feature come and go, so each point of its profile averages several scans.
FAINT, MOST_DEPTH = 6.0, 4
# A ladder has a rung at each isotope spacing from the feature's m/z, which is the anchor.
RUNGS, ANCHOR = 8, 3
HEIGHT, COSINE, LOG_RATIO, MZ_ERROR, MASKED = range(5)
# A rung is masked by a peak that towers over both its neighbours, or by one so close (in
# tolerances) that the two would have merged.
TOWERING, MERGING = 2.5, 3.0
NEIGHBOUR_SHARE = 0.03


class Spectra(NamedTuple):
    """The centroids of one channel."""

    mz: Floats
    intensity: Floats32
    offsets: Ints
    floors: Floats
    """By scan: the intensity below which a peak is seldom recorded."""
    tolerances: Floats
    """By whole m/z: how far from its place a peak may be recorded."""
    stride: int
    """Scans between the points of an elution profile. With 0, each scan stands alone."""
    buckets: Ints32
    """By scan and bucket of m/z: how many of the scan's points lie in lower buckets."""
    lowest_mz: float
    buckets_per_mz: float


class Places(NamedTuple):
    """Where features claim to be."""

    mz: Floats
    charge: Ints
    first: Ints
    last: Ints
    """The scans among which the apex is sought."""


def indexed(
    mz: Floats, intensity: Floats32, offsets: Ints, floors: Floats, tolerances: Floats, stride: int
) -> Spectra:
    filled = np.flatnonzero(np.diff(offsets))
    lowest = float(mz[offsets[filled]].min(initial=1e6))
    span = max(float(mz[offsets[filled + 1] - 1].max(initial=0.0)) - lowest, 1.0)
    count = 1 + len(mz) // (POINTS_PER_BUCKET * max(len(floors), 1))
    buckets = np.zeros((len(floors), count + 1), np.int32)
    spectra = Spectra(
        mz, intensity, offsets, floors, tolerances, stride, buckets, lowest, count / span
    )
    _fill_buckets(spectra)
    return spectra


@kernel
def find_anchors(
    spectra: Spectra, places: Places, reach_ppm: float, highest_charge: int
) -> tuple[Ints, Floats, Floats, Ints]:
    """For each place: the middle of its three strongest contiguous scans; the m/z of the peak
    there (NaN for none); the strength of its first two isotopes; and a bit for each charge at
    whose spacing the peak has a neighbour."""
    count = len(places.mz)
    apexes, anchors = np.empty(count, np.int64), np.empty(count)
    strengths, charges = np.empty(count), np.zeros(count, np.int64)
    for row in range(count):
        mz, step = places.mz[row], FIRST_STEP / places.charge[row]
        reach = max(_tolerance(spectra, mz), 1e-6 * reach_ppm * mz)
        apex = _apex(spectra, mz, step, reach, places.first[row], places.last[row])
        height = moment = second = 0.0
        for side in range(-1, 2):
            scan = beside(spectra, apex, side)
            point = first_point(spectra, scan, mz - reach)
            point, own, where = _strongest(spectra, scan, point, mz, reach)
            second += _strongest(spectra, scan, point, mz + step, reach)[1]
            height, moment = height + own, moment + own * where
        apexes[row], anchors[row] = apex, moment / height
        strengths[row] = max(height, second) / (3 * spectra.floors[apex])
        if height > 0:
            least = NEIGHBOUR_SHARE * height / 3
            charges[row] = _spacings(spectra, apex, anchors[row], least, highest_charge)
    return apexes, anchors, strengths, charges


@kernel
def measure_ladders(
    spectra: Spectra, mz: Floats, charge: Ints, apex: Ints, strength: Floats, upper_shift: float
) -> Floats32:
    """By quantity, ladder and rung: its HEIGHT over the floor; and of the step to the next rung,
    the COSINE of the elution profiles, the LOG_RATIO, and the MZ_ERROR in tolerances. A step
    passes over a rung that is MASKED, to the one after.

    With an `upper_shift`, each step leads to an unrelated place that far away: a chance step.
    """
    ladders = np.zeros((5, len(mz), RUNGS), np.float32)
    profiles, centres = np.empty((2, RUNGS, ELUTION_SCANS)), np.empty((2, RUNGS))
    upper = int(upper_shift != 0)
    for row in range(len(mz)):
        step, reach = FIRST_STEP / charge[row], _tolerance(spectra, mz[row])
        depth = min(max(spectra.stride, 1), MOST_DEPTH) if strength[row] < FAINT else 1
        for side in range(upper + 1):
            lowest = mz[row] - ANCHOR * step + side * upper_shift
            _climb(
                spectra, (apex[row], depth), (lowest, step, reach), profiles[side], centres[side]
            )
        for rung in range(RUNGS):
            ladders[HEIGHT, row, rung] = _highest(profiles[0, rung]) / spectra.floors[apex[row]]
        for rung in range(ANCHOR + 1, ANCHOR + 3 - 2 * upper):
            place = mz[row] + (rung - ANCHOR) * step
            if _is_masked(spectra, apex[row], place, reach, ladders[HEIGHT, row, rung - 1 :]):
                ladders[MASKED, row, rung] = 1
                break
        for rung in range(RUNGS - 1):
            to = rung + 1 + int(ladders[MASKED, row, rung + 1])
            cosine, log_ratio = _compare(profiles[0, rung], profiles[upper, to])
            ladders[COSINE, row, rung], ladders[LOG_RATIO, row, rung] = cosine, log_ratio
            ladders[MZ_ERROR, row, rung] = abs(centres[upper, to] - centres[0, rung]) / reach
    return ladders


@inner
def first_point(spectra: Spectra, scan: int, mz: float) -> int:
    """The scan's first point at or above an m/z, or its end."""
    bucket, row = _bucket(spectra, mz), np.uint64(scan)
    point = spectra.offsets[row] + spectra.buckets[row, bucket]
    stop = spectra.offsets[row] + spectra.buckets[row, bucket + np.uint64(1)]
    while point < stop and spectra.mz[np.uint64(point)] < mz:
        point += 1
    return int(point)


@inner
def beside(spectra: Spectra, scan: int, side: int) -> int:
    """The scan before (-1) or after (1), if there is one."""
    return min(max(scan + side * min(spectra.stride, 1), 0), len(spectra.floors) - 1)


@kernel
def _fill_buckets(spectra: Spectra) -> None:
    for scan in range(len(spectra.floors)):
        row, first = spectra.buckets[scan], spectra.offsets[scan]
        for point in range(first, spectra.offsets[scan + 1]):
            row[_bucket(spectra, spectra.mz[np.uint64(point)]) + np.uint64(1)] = point - first + 1
        below = 0
        for bucket in range(len(row)):
            below = row[bucket] = max(below, row[bucket])


@inner
def _bucket(spectra: Spectra, mz: float) -> np.uint64:
    place = (mz - spectra.lowest_mz) * spectra.buckets_per_mz
    return np.uint64(int(min(max(place, 0.0), spectra.buckets.shape[1] - 2.0)))


@inner
def _tolerance(spectra: Spectra, mz: float) -> float:
    return float(spectra.tolerances[min(int(mz), len(spectra.tolerances) - 1)])


@inner
def _strongest(
    spectra: Spectra, scan: int, point: int, mz: float, reach: float
) -> tuple[int, float, float]:
    """Walking up from `point`: where to go on, and the height and m/z of the best peak in reach."""
    stop, height, where = spectra.offsets[scan + 1], 0.0, 0.0
    while point < stop and spectra.mz[np.uint64(point)] < mz - reach:
        point += 1
    while point < stop and spectra.mz[np.uint64(point)] <= mz + reach:
        if spectra.intensity[point] > height:
            height, where = spectra.intensity[point], spectra.mz[point]
        point += 1
    return point, height, where


@inner
def _apex(spectra: Spectra, mz: float, step: float, reach: float, first: int, last: int) -> int:
    best = (first + last) // 2
    while first < last:
        stride = 1 + (last - first) // SEARCHED_SCANS
        before = middle = most = 0.0
        for scan in range(first, last + stride + 1, stride):
            now = 0.0
            if scan <= last:
                point = first_point(spectra, scan, mz - reach)
                point, now, _ = _strongest(spectra, scan, point, mz, reach)
                now += _strongest(spectra, scan, point, mz + step, reach)[1]
            # The middle scan counts a little more, to settle ties at a lone peak.
            total = before + 1.001 * middle + now
            if scan > first and total > most:
                best, most = scan - stride, total
            before, middle = middle, now
        if stride == 1:
            break
        first, last = max(first, best - stride), min(last, best + stride)
    return best


@inner
def _spacings(spectra: Spectra, scan: int, mz: float, least: float, highest_charge: int) -> int:
    reach, bits = _tolerance(spectra, mz), 0
    point = first_point(spectra, scan, mz - FIRST_STEP - reach)
    while point < spectra.offsets[scan + 1] and spectra.mz[point] <= mz + FIRST_STEP + reach:
        distance = abs(spectra.mz[point] - mz)
        if spectra.intensity[point] >= least and distance * (highest_charge + 0.5) > FIRST_STEP:
            charge = max(int(FIRST_STEP / distance + 0.5), 1)
            if abs(distance - FIRST_STEP / charge) <= reach:
                bits |= 1 << charge
        point += 1
    return bits


@inner
def _climb(
    spectra: Spectra,
    scans: tuple[int, int],
    rungs: tuple[float, float, float],
    profiles: Floats,
    centres: Floats,
) -> None:
    """Fill in each rung's elution profile, and how far its peaks lie from its place."""
    (apex, depth), (lowest, step, reach) = scans, rungs
    for rung in range(RUNGS):
        centres[rung] = 0.0
        for column in range(ELUTION_SCANS):
            profiles[rung, column] = 0.0
    share, per_step, highest = 1 / depth, 1 / step, lowest + (RUNGS - 1) * step + reach
    for column in range(ELUTION_SCANS):
        first = apex + (column - ELUTION_SCANS // 2) * spectra.stride - depth // 2
        for scan in range(max(first, 0), min(first + depth, len(spectra.floors))):
            point, stop = first_point(spectra, scan, lowest - reach), spectra.offsets[scan + 1]
            while point < stop and spectra.mz[np.uint64(point)] <= highest:
                above = spectra.mz[np.uint64(point)] - lowest
                nearest = min(max(int(above * per_step + 0.5), 0), RUNGS - 1)
                error = above - nearest * step
                height = share * spectra.intensity[np.uint64(point)] * (abs(error) <= reach)
                profiles[np.uint64(nearest), column] += height
                centres[np.uint64(nearest)] += height * error
                point += 1
    for rung in range(RUNGS):
        total = 1e-30
        for column in range(ELUTION_SCANS):
            total += profiles[rung, column]
        centres[rung] /= total


@inner
def _is_masked(spectra: Spectra, scan: int, mz: float, reach: float, heights: Floats32) -> bool:
    """`heights` are those of the rung below, the rung itself, and the one above."""
    below, own, above = heights[0], heights[1], heights[2]
    if below == 0:
        return False
    point = first_point(spectra, scan, mz - MERGING * reach)
    _, close, where = _strongest(spectra, scan, point, mz, MERGING * reach)
    beside_it = abs(where - mz) > reach and close > spectra.floors[scan] * max(below, own)
    return bool(beside_it or own > TOWERING * max(below, above))


@inner
def _highest(profile: Floats) -> float:
    """Of the three middle points: beyond them, a neighbour in time may stand higher."""
    middle = ELUTION_SCANS // 2
    return float(max(profile[middle - 1], profile[middle], profile[middle + 1]))


@inner
def _compare(lower: Floats, upper: Floats) -> tuple[float, float]:
    """The cosine of two profiles, and their log ratio where both were recorded. 0 if nowhere."""
    if _highest(upper) == 0 or _highest(lower) == 0:
        return 0.0, 0.0
    product = lower_square = upper_square = lower_sum = upper_sum = 0.0
    for column in range(ELUTION_SCANS):
        # The flanks count less, so that another peak that elutes close by does not spoil all.
        weight = 1.0 - abs(column - ELUTION_SCANS // 2) / (ELUTION_SCANS // 2 + 1)
        one, other = weight * lower[column], weight * upper[column]
        product += one * other
        lower_square += one * one
        upper_square += other * other
        lower_sum += one * (other > 0)
        upper_sum += other * (one > 0)
    if product == 0:
        return 0.0, 0.0
    return product / np.sqrt(lower_square * upper_square), np.log(upper_sum / lower_sum)
