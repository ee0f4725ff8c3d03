"""What `core.run.tidy_scan` does, for many scans at once.

Scan by scan, the many short NumPy calls would keep threads waiting for the GIL.
"""

from typing import Any, NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.run import tidy_scan
from isotrace.formats.scans import FormatError, Numbers, Scan, ScanHeader


class TidyScans(NamedTuple):
    """Scan `s` holds the points `offsets[s]:offsets[s + 1]`, as in a Run."""

    headers: list[ScanHeader]
    mz: Floats
    intensity: Floats32
    offsets: Ints


def tidy_scans(scans: list[Scan]) -> TidyScans:
    """Each scan as float64 m/z in order and float32 intensity, less the points without signal."""
    offsets = np.cumsum([0, *(len(scan.mz) for scan in scans)])
    try:
        # An overflow would turn the tallest point into infinity, which is then dropped.
        with np.errstate(all="ignore", over="raise"):
            mz = _joined([scan.mz for scan in scans], np.float64)
            intensity = _joined([scan.intensity for scan in scans], np.float32)
    except FloatingPointError:
        raise FormatError("an intensity is too large to be a measurement") from None

    if len(mz) and not all(
        values.min() > 0 and values.max() < np.inf for values in (mz, intensity)
    ):
        kept = np.flatnonzero((intensity > 0) & (intensity < np.inf) & (mz > 0) & (mz < np.inf))
        mz, intensity, offsets = mz[kept], intensity[kept], np.searchsorted(kept, offsets)

    drops = np.flatnonzero(mz[1:] < mz[:-1]) + 1
    owners = np.searchsorted(offsets, drops, side="right") - 1
    for index in set(owners[drops != offsets[owners]].tolist()):
        points = slice(offsets[index], offsets[index + 1])
        mz[points], intensity[points] = tidy_scan(mz[points], intensity[points])
    return TidyScans([scan.header for scan in scans], mz, intensity, offsets)


def _joined(arrays: list[Numbers], dtype: type[np.floating[Any]]) -> Numbers:
    stored = arrays[0].dtype
    if all(array.dtype == stored and array.flags.c_contiguous for array in arrays):
        # NumPy would give up the GIL, and wait for it, once for each array.
        joined = bytearray().join(array.data for array in arrays)
        return np.frombuffer(joined, stored).astype(dtype, copy=False)
    return np.concatenate(arrays, dtype=dtype)
