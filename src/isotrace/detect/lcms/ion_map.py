"""An m/z strip of a run, indexed so that any ion's chromatogram is one short, contiguous read.

Points are grouped into blocks of consecutive scans, and within a block into narrow m/z bins. Each
bin also has one bit per scan that says whether it holds a point, which settles most searches
without touching the points at all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.core.run import Run

BLOCK_SHIFT = 5
BLOCK_SCANS = 1 << BLOCK_SHIFT
BINS_PER_POINT = 1.5
DENSITY_REACH_MZ = 3.0  # spans several mass-defect bands, so that the score cannot see them
ABSENT = -1

# `mz` counts from the strip's low edge, which keeps float32 precise. `left` is the intensity
# that no envelope has yet explained.
POINT = np.dtype([("mz", "f4"), ("intensity", "f4"), ("left", "f4"), ("scan", "i4")], align=True)
BIN = np.dtype([("start", "u4"), ("scans", "u4")], align=True)


class IonMap(NamedTuple):
    points: NDArray[Any]
    directory: NDArray[Any]
    """A BIN for each block and m/z bin, flattened, and one more to end the last."""
    bins: int
    bins_per_mz: float
    low_mz: float
    high_mz: float
    scans: int


def index_strip(run: Run, low_mz: float, high_mz: float, scans: slice = slice(None)) -> IonMap:
    """The points of a centroided run with `low_mz <= m/z < high_mz`."""
    begin, end = (_first_at_or_above(run.mz, run.offsets, mz)[scans] for mz in (low_mz, high_mz))
    count, blocks = int((end - begin).sum()), -(-len(begin) // BLOCK_SCANS)
    bins = max(1, int(BINS_PER_POINT * count / blocks))
    ions = IonMap(
        np.empty(count, POINT),
        np.zeros(blocks * bins + 1, BIN),
        bins,
        bins / (high_mz - low_mz),
        float(low_mz),
        float(high_mz),
        len(begin),
    )
    _fill(ions, run.mz, run.intensity, begin, end)
    return ions


@kernel
def _first_at_or_above(mz: Floats, offsets: Ints, edge: float) -> Ints:
    found = np.empty(len(offsets) - 1, np.int64)
    for scan in range(len(found)):
        found[scan] = bisect(mz, offsets[scan], offsets[scan + 1], edge)
    return found


@inner
def bisect(values: Floats, low: int, high: int, wanted: float) -> int:
    """The first index in `low:high` whose value is at least `wanted`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low


@kernel
def _fill(ions: IonMap, mz: Floats, intensity: Floats32, begin: Ints, end: Ints) -> None:
    """A counting sort of each block by bin."""
    filled = 0
    for first in range(0, ions.scans, BLOCK_SCANS):
        stop, row = min(first + BLOCK_SCANS, ions.scans), (first >> BLOCK_SHIFT) * ions.bins
        for scan in range(first, stop):
            for source in range(begin[scan], end[scan]):
                entry = ions.directory[row + _bin(ions, mz[source] - ions.low_mz)]
                entry["start"] += 1
                entry["scans"] |= 1 << (scan - first)
        for position in range(row, row + ions.bins):
            filled += ions.directory[position]["start"]
            ions.directory[position]["start"] = filled
        # Each bin fills from its end, which leaves `start` at its beginning.
        for scan in range(stop - 1, first - 1, -1):
            for source in range(begin[scan], end[scan]):
                entry = ions.directory[row + _bin(ions, mz[source] - ions.low_mz)]
                entry["start"] -= 1
                point = ions.points[entry["start"]]
                point["mz"], point["scan"] = mz[source] - ions.low_mz, scan
                point["intensity"] = point["left"] = intensity[source]
    ions.directory[len(ions.directory) - 1]["start"] = filled


@inner
def _bin(ions: IonMap, offset: float) -> int:
    return min(max(int(offset * ions.bins_per_mz), 0), ions.bins - 1)


@inner
def _scan_bits(first: int, last: int, block: int) -> int:
    """The bits of a block's scans that lie in `first..last`, which must meet the block."""
    base = block << BLOCK_SHIFT
    return (2 << min(last - base, BLOCK_SCANS - 1)) - (1 << max(first - base, 0))


@inner
def _occupied(ions: IonMap, low: int, high: int) -> int:
    """The scans with a point in directory entries `low..high`; mostly these are one or two."""
    bits = int(ions.directory[low]["scans"] | ions.directory[high]["scans"])
    for position in range(low + 1, high):
        bits |= ions.directory[position]["scans"]
    return bits


@inner
def may_hold(ions: IonMap, mz: float, tolerance: float, first: int, last: int, scans: int) -> bool:
    """False if it is certain that fewer than `scans` (1 or 2) scans have a point near `mz`."""
    offset, count = mz - ions.low_mz, 0
    low, high = _bin(ions, offset - tolerance), _bin(ions, offset + tolerance)
    for block in range(first >> BLOCK_SHIFT, (last >> BLOCK_SHIFT) + 1):
        row = block * ions.bins
        bits = _occupied(ions, row + low, row + high) & _scan_bits(first, last, block)
        count += (bits != 0) + (bits & (bits - 1) != 0)
    return count >= scans


@inner
def extract(
    ions: IonMap, mz: float, tolerance: float, first: int, last: int, found: Ints32
) -> None:
    """Set `found[first:last + 1]` to each scan's best point near `mz`, or to ABSENT."""
    for scan in range(first, last + 1):
        found[np.uint64(scan)] = ABSENT  # unsigned: no check for counting from the end
    offset = mz - ions.low_mz
    low, high = _bin(ions, offset - tolerance), _bin(ions, offset + tolerance)
    for block in range(first >> BLOCK_SHIFT, (last >> BLOCK_SHIFT) + 1):
        row = block * ions.bins
        if not _occupied(ions, row + low, row + high) & _scan_bits(first, last, block):
            continue
        for index in range(
            ions.directory[row + low]["start"], ions.directory[row + high + 1]["start"]
        ):
            point = ions.points[index]
            scan = point["scan"]
            if (abs(point["mz"] - offset) <= tolerance) & (scan >= first) & (scan <= last):
                rival = found[np.uint64(scan)]
                if rival == ABSENT or _appeal(point, offset, tolerance) > _appeal(
                    ions.points[rival], offset, tolerance
                ):
                    found[np.uint64(scan)] = index


@inner
def _appeal(point: Any, offset: float, tolerance: float) -> float:
    """Near the centre the stronger point wins; towards the edge, the nearer."""
    return float(point["intensity"] / (1 + (3 * (point["mz"] - offset) / tolerance) ** 4))


@inner
def count_points(
    ions: IonMap, mz: float, tolerance: float, first: int, last: int, taken: bool
) -> int:
    """The points near `mz` in these scans that have intensity left, or with `taken` all."""
    offset, count = mz - ions.low_mz, 0
    low, high = _bin(ions, offset - tolerance), _bin(ions, offset + tolerance)
    for block in range(first >> BLOCK_SHIFT, (last >> BLOCK_SHIFT) + 1):
        row = block * ions.bins
        for index in range(
            ions.directory[row + low]["start"], ions.directory[row + high + 1]["start"]
        ):
            point = ions.points[index]
            inside = (point["scan"] >= first) & (point["scan"] <= last)
            count += (
                inside & (abs(point["mz"] - offset) <= tolerance) & ((point["left"] > 0) | taken)
            )
    return count


@inner
def points_between(ions: IonMap, low_mz: float, high_mz: float, scan: int) -> range:
    """The points of the scan's whole block, in the bins that these m/z values span."""
    row = (scan >> BLOCK_SHIFT) * ions.bins
    low, high = _bin(ions, low_mz - ions.low_mz), _bin(ions, high_mz - ions.low_mz) + 1
    return range(int(ions.directory[row + low]["start"]), int(ions.directory[row + high]["start"]))


@inner
def point_density(ions: IonMap, mz: float, scan: int) -> float:
    """Points per scan and unit of m/z around here."""
    low, high = max(mz - DENSITY_REACH_MZ, ions.low_mz), min(mz + DENSITY_REACH_MZ, ions.high_mz)
    scans = min(BLOCK_SCANS, ions.scans - (scan & -BLOCK_SCANS))
    width = max(high - low, 0.0) + 1 / ions.bins_per_mz
    return (len(points_between(ions, low, high, scan)) + 1) / (width * scans)
