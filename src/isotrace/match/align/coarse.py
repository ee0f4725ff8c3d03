"""A first, rough alignment from the strongest features, and the test of whether it is real.

Pairs of equal mass are mostly wrong, but the right ones lie on a ridge in the plane of the two
times. A vote finds the ridge's straight course, and dynamic programming follows its bends.
"""

import math
from dataclasses import dataclass

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.core.settings import MatchSettings
from isotrace.match.align.curves import TimeMap
from isotrace.match.align.points import DECOY_SHIFTS_DA, PPM, Points, as_decoys, near_in_mass

STRONGEST = 3000
VERY_STRONGEST = 1000
LEAST_DEPTH = 100

LARGEST_OFFSET_PPM = 80
HALF_WIDTHS_PPM = (2, 4, 8, 16, 32)
CLUSTER_PPM = 40.0
UNSEARCHED_PPM = 20.0  # The mass window when pairs are too few to show one.

CELLS = 200  # Over the template's span of time.
RIDGE_CELLS = 2.0
BACKGROUND_CELLS = 12.0
CORRIDOR_CELLS = 4.0
SLOPES = np.exp(np.linspace(-1.5, 1.5, 75))
SLOPE_COST = 2.0  # Per unit of log slope: few pairs are better explained by equal gradients.
MOST_STEPS = 40
PAIRS_PER_STEP = 10
STEP_COST = 0.15  # Per cell off the straight course; one stray pair earns less than 1.
STEEPEST = 4.0  # Times the straight course's slope.

FEWEST_ANCHORS = 3
SIGNIFICANCE = 1e-3
LEAST_RATIO = 2.0  # Decoys model chance only roughly, so large counts need more than significance.
SMALL_RUN_SHARE = 0.25
OVERWHELMING_RATIO, OVERWHELMING_SUPPORT = 10, 300  # Further decoys could not change the verdict.


@dataclass(frozen=True, eq=False)
class CoarseAlignment:
    """A rough alignment, and the corridor about it that holds most true pairs."""

    run: Points
    template: Points
    """The points of each side that were used."""
    time: TimeMap
    offset_ppm: float
    corridor_s: float
    corridor_ppm: float
    support: int
    """The number of features with a partner in the corridor."""
    searched: bool


def align_coarsely(
    run: Points, template: Points, settings: MatchSettings
) -> CoarseAlignment | None:
    """The rough alignment of a run, or None if decoys do about as well. Both ascend in key."""
    widths = list(HALF_WIDTHS_PPM)
    if settings.tolerance_ppm and settings.tolerance_ppm > 2 * widths[-1]:
        widths.append(round(settings.tolerance_ppm / 2))
    depths = [(STRONGEST, STRONGEST)]
    if (larger := max(len(run), len(template))) > VERY_STRONGEST:
        # Fewer features make fewer chance pairs, which helps a crop or a blank to stand out.
        share = VERY_STRONGEST / larger
        depths.append((math.ceil(share * len(run)), math.ceil(share * len(template))))
    for run_depth, template_depth in depths:
        ours = run.strongest(max(run_depth, LEAST_DEPTH))
        theirs = template.strongest(max(template_depth, LEAST_DEPTH))
        coarse = _search(ours, theirs, widths, settings)
        if coarse.support < FEWEST_ANCHORS:
            continue
        same_width = [round(coarse.corridor_ppm / 2)]
        chance = 0
        for decoys in _decoys(ours):
            chance += _search(decoys, theirs, same_width, settings).support
            if coarse.support >= max(OVERWHELMING_RATIO * chance, OVERWHELMING_SUPPORT):
                return coarse
        if _beats_chance(coarse.support, chance) or _is_plain(coarse, chance, run, template):
            return coarse
    coarse = _take_as_is(run, template, settings)
    chance = sum(_take_as_is(decoys, template, settings).support for decoys in _decoys(run))
    return coarse if _is_plain(coarse, chance, run, template) else None


def _decoys(run: Points) -> list[Points]:
    return [as_decoys(run, shift_da) for shift_da in DECOY_SHIFTS_DA]


def _is_plain(coarse: CoarseAlignment, chance: int, run: Points, template: Points) -> bool:
    """A handful of features can never be significant; they pass if no decoy finds a partner."""
    return chance == 0 and coarse.support >= SMALL_RUN_SHARE * min(len(run), len(template))


def _beats_chance(targets: int, decoys: int) -> bool:
    """A one-sided binomial test of the targets against all sets of decoys together."""
    sets, total = len(DECOY_SHIFTS_DA), targets + decoys
    if targets * sets < LEAST_RATIO * decoys:
        return False
    log_scale = math.lgamma(total + 1) - total * math.log(sets + 1)
    tail = sum(
        math.exp(log_scale + k * math.log(sets) - math.lgamma(k + 1) - math.lgamma(total - k + 1))
        for k in range(decoys + 1)
    )
    return tail < SIGNIFICANCE


def _take_as_is(run: Points, template: Points, settings: MatchSettings) -> CoarseAlignment:
    corridor_ppm = settings.tolerance_ppm or UNSEARCHED_PPM
    corridor_s = settings.tolerance_s or CORRIDOR_CELLS * _cell_s(template)
    left, right = near_in_mass(run.key, template.key, corridor_ppm)
    near = abs(run.rt_s[left] - template.rt_s[right]) <= corridor_s
    support = _distinct(left[near], right[near])
    return CoarseAlignment(
        run, template, TimeMap.identity(), 0.0, corridor_s, corridor_ppm, support, searched=False
    )


def _search(
    run: Points, template: Points, widths: list[int], settings: MatchSettings
) -> CoarseAlignment:
    reach_ppm = LARGEST_OFFSET_PPM + 3 * widths[-1]
    left, right = near_in_mass(run.key, template.key, reach_ppm)
    ppm = (run.key[left] - template.key[right]) / PPM
    offset_ppm, corridor_ppm = _mass_window(ppm, _pair_weights(left, right), widths, reach_ppm)
    near = abs(ppm - offset_ppm) <= corridor_ppm
    left, right = left[near], right[near]

    x, y, cell_s = run.rt_s[left], template.rt_s[right], _cell_s(template)
    time, corridor_s = TimeMap.identity(), CORRIDOR_CELLS * cell_s
    if not settings.align:
        corridor_s = max(corridor_s, settings.tolerance_s or 0)
    elif len(x):
        time = _follow_ridge(x, y, _pair_weights(left, right), cell_s)
    near = abs(time(x) - y) <= corridor_s
    support = _distinct(left[near], right[near])
    return CoarseAlignment(
        run, template, time, offset_ppm, corridor_s, corridor_ppm, support, searched=True
    )


def _cell_s(template: Points) -> float:
    return max(float(np.ptp(template.rt_s)) / CELLS, template.peak_width_s / 2)


def _distinct(left: Ints, right: Ints) -> int:
    return min(len(np.unique(left)), len(np.unique(right)))


def _pair_weights(left: Ints, right: Ints) -> Floats:
    """One vote for each feature, or a background ion in many pieces would outvote the rest."""
    return 1.0 / np.maximum(np.bincount(left)[left], np.bincount(right)[right])


def _mass_window(
    ppm: Floats, weight: Floats, widths: list[int], reach_ppm: int
) -> tuple[float, float]:
    """The centre and half width of the window that stands out most from its two flanks."""
    edges = np.arange(-reach_ppm, reach_ppm + 1)
    below = np.append(0, np.cumsum(np.histogram(ppm, edges, weights=weight)[0]))
    offsets = np.array(sorted(range(-LARGEST_OFFSET_PPM, LARGEST_OFFSET_PPM + 1), key=abs))
    centre, width = offsets + reach_ppm, np.array(widths)[:, None]
    inside = below[centre + width] - below[centre - width]
    flank = (below[centre + 3 * width] - below[centre - 3 * width] - inside) / 2
    # Peptide masses cluster about whole numbers, so even chance pairs form a broad hump.
    flank *= np.minimum(1 + (width / CLUSTER_PPM) ** 2, 2)
    contrast = (inside - flank) / np.sqrt(inside + flank + 1)
    best_width, best_offset = np.unravel_index(np.argmax(contrast), contrast.shape)
    # The window of best contrast holds only the core of the peak.
    return float(offsets[best_offset]), 2.0 * widths[best_width]


def _follow_ridge(x: Floats, y: Floats, weight: Floats, cell_s: float) -> TimeMap:
    votes = [
        _contrast(np.bincount(_cells(y - slope * x, cell_s), weight)).max() for slope in SLOPES
    ]
    slope = SLOPES[np.argmax(votes - SLOPE_COST * abs(np.log(SLOPES)))]
    off_line_s = y - slope * x
    cells = _cells(off_line_s, cell_s)
    span_s = max(float(np.ptp(x)), cell_s)
    steps = int(np.clip(len(x) // PAIRS_PER_STEP, 2, MOST_STEPS))
    step_s = span_s / steps
    step = np.minimum(_cells(x, step_s), steps - 1)
    size = cells.max() + 1
    counts = np.bincount(step * size + cells, weight, steps * size).reshape(steps, size)
    gains = np.array([_contrast(row) for row in counts])
    path = _best_path(gains, math.ceil(slope * step_s / cell_s))
    knots_s = x.min() + (np.arange(steps) + 0.5) * step_s
    return TimeMap.through(knots_s, slope * knots_s + off_line_s.min() + (path + 0.5) * cell_s)


def _cells(values: Floats, size: float) -> Ints:
    return np.asarray((values - values.min()) / size, np.int64)


_TAPS = np.arange(-3 * BACKGROUND_CELLS, 3 * BACKGROUND_CELLS + 1)
_RIDGE = np.exp(-0.5 * (_TAPS / RIDGE_CELLS) ** 2)
_BACKGROUND = np.exp(-0.5 * (_TAPS / BACKGROUND_CELLS) ** 2) * RIDGE_CELLS / BACKGROUND_CELLS


def _contrast(counts: Floats | Ints) -> Floats:
    """The excess of each cell's surroundings over the wider background, in units of noise."""
    inner = slice(len(_TAPS) // 2, len(_TAPS) // 2 + len(counts))
    background = np.convolve(counts, _BACKGROUND)[inner]
    excess = np.convolve(counts, _RIDGE)[inner] - background
    return np.asarray(excess / np.sqrt(background + 1), np.float64)


def _best_path(gains: Floats, cells_per_step: int) -> Ints:
    """The cell in each row, by Viterbi. At a fall of `cells_per_step`, time stands still."""
    size = gains.shape[1]
    rise, fall = min(round((STEEPEST - 1) * cells_per_step), size), min(cells_per_step, size)
    moves = np.arange(-rise, fall + 1)  # From a cell to the one it came from.
    padded = np.full(rise + size + fall, -np.inf)
    before = np.lib.stride_tricks.sliding_window_view(padded, len(moves))
    total, cells, sources = gains[0], np.arange(size), []
    for row in gains[1:]:
        padded[rise : rise + size] = total
        options = before - STEP_COST * abs(moves)
        best = options.argmax(axis=1)
        sources.append(cells + moves[best])
        total = row + options[cells, best]
    path = [int(np.argmax(total))]
    for source in reversed(sources):
        path.append(source[path[-1]])
    return np.array(path[::-1])
