"""What `core.run.tidy_scan` does, for many scans at once.

Scan by scan, the many short NumPy calls would keep threads waiting for the GIL.
"""

from itertools import pairwise

import numpy as np

from isotrace.core.run import tidy_scan
from isotrace.formats.scans import FormatError, Scan


def tidy_scans(scans: list[Scan]) -> list[Scan]:
    """Each scan as float64 m/z in order and float32 intensity, less the points without signal."""
    offsets = np.cumsum([0, *(len(scan.mz) for scan in scans)])
    try:
        # An overflow would turn the tallest point into infinity, which is then dropped.
        with np.errstate(all="ignore", over="raise"):
            mz = np.concatenate([scan.mz for scan in scans], dtype=np.float64)
            intensity = np.concatenate([scan.intensity for scan in scans], dtype=np.float32)
    except FloatingPointError:
        raise FormatError("an intensity is too large to be a measurement") from None

    if len(mz) and not all(
        values.min() > 0 and values.max() < np.inf for values in (mz, intensity)
    ):
        kept = np.flatnonzero((intensity > 0) & (intensity < np.inf) & (mz > 0) & (mz < np.inf))
        mz, intensity, offsets = mz[kept], intensity[kept], np.searchsorted(kept, offsets)

    tidy = [
        Scan(scan.header, mz[start:stop], intensity[start:stop])
        for scan, (start, stop) in zip(scans, pairwise(offsets.tolist()), strict=True)
    ]
    drops = np.flatnonzero(mz[1:] < mz[:-1]) + 1
    owners = np.searchsorted(offsets, drops, side="right") - 1
    for index in set(owners[drops != offsets[owners]].tolist()):
        header, positions, heights = tidy[index]
        tidy[index] = Scan(header, *tidy_scan(positions, heights))
    return tidy
