"""Centroided spectra, indexed so that the peaks at any m/z are found at once."""

from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel

POINTS_PER_BUCKET = 3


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
