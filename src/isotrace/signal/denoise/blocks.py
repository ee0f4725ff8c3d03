"""A sparse run as dense blocks of chromatograms, one at a time, and back.

A method says what share of each cell is signal. Every point keeps its m/z and that share of its
intensity, so no method can make a point up, raise one, or turn one negative.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints, Ints32
from isotrace.core.kernels import inner, kernel
from isotrace.core.progress import Progress
from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads
from isotrace.signal.grid import Axis, mz_limits, position, positions

CELLS_PER_BLOCK = 100_000
NARROWEST_BLOCK = 80
BLOCKS_PER_TASK = 16
# Columns on either side that a method may read, and that blocks therefore share.
HALO = 4

Method = Callable[[Floats32], Floats32]
"""From a block of ion counts, one row per time, to the share of each cell that is signal."""


class Layout(NamedTuple):
    """Where the points of a run fall in its map."""

    axis: Axis
    interpolate: bool
    """Whether a point is split between the two columns around it, or goes to the nearest."""
    row: Ints
    """Of each scan."""
    ions_per_intensity: Floats
    """In each scan."""


class _Points(NamedTuple):
    mz: Floats
    intensity: Floats32
    offsets: Ints


class _Kept(NamedTuple):
    """Points in scan order."""

    scan: Ints32
    point: Ints32
    """Its index within the scan."""
    intensity: Floats32


def column_range(run: Run, axis: Axis) -> range:
    """The columns that the points of a run can fall in."""
    limits = mz_limits(run)
    ends = np.array([positions(axis, scan, limits) for scan in range(run.scan_count)])
    return range(int(np.floor(ends.min())) - 1, int(np.ceil(ends.max())) + 1)


def filter_map(
    run: Run, layout: Layout, method: Method, workers: int | None, progress: Progress
) -> Run:
    """The run with each point cut to the share that `method` gives its cell."""
    points = _Points(run.mz, run.intensity, run.offsets)
    rows = int(layout.row[-1]) + 1
    width = max(CELLS_PER_BLOCK // rows // 16 * 16, NARROWEST_BLOCK)
    firsts = column_range(run, layout.axis)[:: width - 2 * HALO]

    def work(task: int) -> list[_Kept]:
        kept = []
        starts, stops = run.offsets[:-1].copy(), run.offsets[:-1].copy()
        for first in firsts[task : task + BLOCKS_PER_TASK]:
            block = np.zeros((rows, width), np.float32)
            if _gather(points, layout, first - HALO, starts, stops, block):
                share = method(block)
                scan, point, value = _collect(points, layout, first - HALO, starts, stops, share)
                kept.append(_Kept(scan.copy(), point.copy(), value.copy()))
        return kept

    tasks = map_in_threads(work, range(0, len(firsts), BLOCKS_PER_TASK), workers, progress)
    return _join(run, [part for parts in tasks for part in parts])


def _join(run: Run, parts: list[_Kept]) -> Run:
    counts = np.zeros(run.scan_count + 1, np.int64)
    for part in parts:
        counts[1:] += np.bincount(part.scan, minlength=run.scan_count)
    offsets = np.cumsum(counts)
    joined = _Points(np.empty(offsets[-1]), np.empty(offsets[-1], np.float32), offsets.copy())
    for part in parts:
        _append(_Points(run.mz, run.intensity, run.offsets), part, joined)
    return replace(run, mz=joined.mz, intensity=joined.intensity, offsets=offsets)


@kernel
def _gather(
    points: _Points, layout: Layout, first: int, starts: Ints, stops: Ints, block: Floats32
) -> int:
    """Add up the points from column `first` on, and count them.

    `starts` and `stops` come as each scan's points in an earlier block, and leave as those in this.
    """
    last, count = block.shape[1] - 1, 0
    for scan in range(len(starts)):
        end = points.offsets[scan + 1]
        point = starts[scan] = _first_from(points.mz, layout.axis, scan, starts[scan], end, first)
        cells, gain = block[layout.row[scan]], layout.ions_per_intensity[scan]
        while point < end:
            place = position(layout.axis, scan, points.mz[point]) - first
            if place >= last:
                break
            column, beyond = _split(place, layout.interpolate)
            ions = points.intensity[point] * gain
            cells[column] += ions * (1 - beyond)
            cells[column + 1] += ions * beyond
            point += 1
        stops[scan] = point
        count += point - starts[scan]
    return count


@kernel
def _collect(
    points: _Points, layout: Layout, first: int, starts: Ints, stops: Ints, share: Floats32
) -> tuple[Ints32, Ints32, Floats32]:
    """What is left of the points that lie inside the halo."""
    most = 0
    for scan in range(len(starts)):
        most += stops[scan] - starts[scan]
    scans, indices = np.empty(most, np.int32), np.empty(most, np.int32)
    values, count = np.empty(most, np.float32), 0
    for scan in range(len(starts)):
        cells, filled = share[layout.row[scan]], False
        for column in range(len(cells)):
            filled |= cells[column] > 0
        if not filled:
            continue  # Most rows are empty, and their points are slow to fetch.
        for point in range(starts[scan], stops[scan]):
            place = position(layout.axis, scan, points.mz[point])
            if first + HALO <= place < first + len(cells) - HALO:
                column, beyond = _split(place - first, layout.interpolate)
                kept = cells[column] * (1 - beyond) + cells[column + 1] * beyond
                scans[count], indices[count] = scan, point - points.offsets[scan]
                values[count] = points.intensity[point] * min(kept, 1.0)
                count += values[count] > 0
    return scans[:count], indices[:count], values[:count]


@kernel
def _append(source: _Points, kept: _Kept, joined: _Points) -> None:
    """`joined.offsets` holds the next free place of each scan."""
    for point in range(len(kept.scan)):
        scan = kept.scan[point]
        place = joined.offsets[scan]
        joined.mz[place] = source.mz[source.offsets[scan] + kept.point[point]]
        joined.intensity[place] = kept.intensity[point]
        joined.offsets[scan] += 1


@inner
def _split(place: float, interpolate: bool) -> tuple[int, float]:
    """The column at or below a place, and the share of a point that goes to the next."""
    column = int(place)
    beyond = place - column
    return column, beyond if interpolate else np.float64(beyond >= 0.5)


@inner
def _first_from(mz: Floats, axis: Axis, scan: int, low: int, end: int, column: int) -> int:
    """The first point at or past a column. It is mostly near `low`, so the search widens."""
    reach = 8
    while low + reach < end and position(axis, scan, mz[low + reach]) < column:
        low += reach
        reach *= 2
    high = min(low + reach, end)
    while low < high:
        middle = (low + high) // 2
        if position(axis, scan, mz[middle]) < column:
            low = middle + 1
        else:
            high = middle
    return low
