"""How the strong peaks of one centroided scan recur in the following ones."""

from dataclasses import replace

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.run import Run

SAMPLED_SCANS = 80
STRONG_POINTS = 60
FEWEST_PAIRS = 12
REACH_PPM = 60.0
HEIGHT_FACTOR = 3.0  # a peak that changes more than this between scans is another one
LEAST_JITTER_PPM = 1.0
JITTER_SCANS = 41  # slower changes are drift, which traces follow and alignment removes
LONGEST_CYCLE = 6


def nearest_points(mz: Floats, wanted: Floats) -> Ints:
    """For each wanted m/z, the index of the closest in a sorted scan that is not empty."""
    above = np.minimum(np.searchsorted(mz, wanted), len(mz) - 1)
    below = np.maximum(above - 1, 0)
    return np.where(abs(wanted - mz[below]) < abs(mz[above] - wanted), below, above)


def looks_interleaved(run: Run) -> bool:
    """Whether scans resemble a later one far more than the next, as when m/z windows take turns."""
    scans = _sample_scans(run, LONGEST_CYCLE)
    recurring = [
        sum(len(_moves_ppm(run, scan, scan + lag)) for scan in scans)
        for lag in range(1, LONGEST_CYCLE + 1)
    ]
    return max(recurring[1:]) > 2 * recurring[0] + 3 * FEWEST_PAIRS


def remove_jitter(run: Run) -> tuple[Run, float]:
    """The run less any jumps of its calibration from scan to scan, and their size in ppm.

    A steady run comes back as it is, with 0.
    """
    sample = [_moves_ppm(run, scan, scan + 1) for scan in _sample_scans(run, 1)]
    sample = [moves for moves in sample if len(moves) >= FEWEST_PAIRS]
    if len(sample) < FEWEST_PAIRS:
        return run, 0.0
    common = np.median([abs(np.median(moves)) for moves in sample])
    own = np.median([np.median(abs(moves - np.median(moves))) for moves in sample])
    if common < max(LEAST_JITTER_PPM, own):
        return run, 0.0

    position, known = np.zeros(run.scan_count), int(np.argmax(np.diff(run.offsets) > 0))
    for scan in range(known + 1, run.scan_count):
        moves = _moves_ppm(run, known, scan)
        position[scan] = position[known]
        if len(moves) >= FEWEST_PAIRS:
            position[scan] += np.median(moves)
        if len(moves) >= FEWEST_PAIRS or scan - known > LONGEST_CYCLE:
            known = scan
    window = np.hanning(JITTER_SCANS)
    padded = np.pad(position, JITTER_SCANS // 2, "reflect")
    jitter = position - np.convolve(padded, window / window.sum(), "valid")
    mz = np.repeat(1 - 1e-6 * jitter, np.diff(run.offsets))
    mz *= run.mz
    return replace(run, mz=mz), float(jitter.std())


def _sample_scans(run: Run, room: int) -> list[int]:
    # At random, as an even stride could fall in step with the method.
    scans = np.random.default_rng(0).permutation(max(run.scan_count - room, 0))
    return [int(scan) for scan in scans[:SAMPLED_SCANS]]


def _moves_ppm(run: Run, scan: int, later: int) -> Floats:
    """How far each strong peak that recurs has moved."""
    (mz, heights), (later_mz, later_heights) = run.scan(scan), run.scan(later)
    if not len(later_mz):
        return np.empty(0)
    strong = np.arange(len(heights))
    if len(heights) > STRONG_POINTS:
        strong = np.argpartition(heights, -STRONG_POINTS)[-STRONG_POINTS:]
    partner = nearest_points(later_mz, mz[strong])
    moves = 1e6 * (later_mz[partner] / mz[strong] - 1)
    alike = abs(np.log(later_heights[partner]) - np.log(heights[strong])) < np.log(HEIGHT_FACTOR)
    return moves.compress(alike & (abs(moves) < REACH_PPM))
