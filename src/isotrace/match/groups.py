"""Grow groups of runs that align with each other, each from a reference run.

A run is aligned to the ions of all runs before it, so it need not overlap with the reference.
Runs that fit no group so far start another; a poor reference thus costs only itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from isotrace.core.arrays import Ints
from isotrace.core.match_settings import MatchSettings
from isotrace.core.threads import map_in_threads
from isotrace.match.alignment import Alignment, align
from isotrace.match.coarse import STRONGEST, find_sketch
from isotrace.match.consensus import Consensus
from isotrace.match.curves import TimeMap
from isotrace.match.drift import MassDrift, about_median_run
from isotrace.match.points import FeatureIndex, Points

PANEL = 5
LARGEST_WAVE = 8  # Runs aligned at once. It is fixed, so that workers cannot change results.
RUNS_PER_WAVE_MEMBER = 4
TEMPLATE_RUNS = 2  # The template holds as many ions as this many of the largest run.
MOST_LONE_REFERENCES = 10  # Trying every run against every other would take quadratic time.


@dataclass(frozen=True, eq=False)
class Group:
    """Runs whose features are linked with each other's."""

    reference: str
    ions: dict[str, Ints]
    """For each run, the ion of each of its points."""
    alignments: dict[str, Alignment]
    """Empty for a group of one run."""


def form_groups(
    index: FeatureIndex,
    settings: MatchSettings,
    workers: int | None,
    step_done: Callable[[], None],
) -> list[Group]:
    """Each run in one group, the largest first. `step_done` is called at most twice a run."""
    waiting = _best_first(index, settings, workers)
    groups: list[Group] = []
    while waiting:
        give_up = sum(len(group.ions) == 1 for group in groups) >= MOST_LONE_REFERENCES
        others = [] if give_up else waiting[1:]
        groups.append(_grow(index, waiting[0], others, settings, workers, step_done))
        waiting = [run for run in waiting if run not in groups[-1].ions]
    return sorted(groups, key=lambda group: -len(group.ions))


def _best_first(index: FeatureIndex, settings: MatchSettings, workers: int | None) -> list[str]:
    """Runs by size, led by the one of a small panel that shares most with the others in it."""
    runs = sorted(index.rows, key=lambda run: (-len(index.rows[run]), run))
    if len(runs) <= 2:
        return runs
    panel = [runs[place * len(runs) // PANEL] for place in range(PANEL)]
    points = {run: index.points(run).strongest(STRONGEST) for run in panel}
    pairs = list(combinations(points, 2))
    sketches = map_in_threads(
        lambda pair: find_sketch(points[pair[1]], points[pair[0]], settings), pairs, workers
    )
    shared = dict.fromkeys(points, 0)
    for pair, sketch in zip(pairs, sketches, strict=True):
        for run in pair:
            shared[run] += sketch.support if sketch else 0
    return sorted(runs, key=lambda run: -shared.get(run, 0))


def _grow(
    index: FeatureIndex,
    reference: str,
    waiting: list[str],
    settings: MatchSettings,
    workers: int | None,
    step_done: Callable[[], None],
) -> Group:
    consensus, points = Consensus(), index.points(reference)
    ions = {reference: consensus.add(points, np.full(len(points), -1))}
    alignments: dict[str, Alignment] = {}
    step_done()
    template_size = TEMPLATE_RUNS * max(len(rows) for rows in index.rows.values())
    template, failed_at = consensus.template(template_size), dict.fromkeys(waiting, 0)
    # A run that failed is tried again once the group has grown.
    while due := [
        run for run in sorted(failed_at, key=failed_at.__getitem__) if failed_at[run] < len(ions)
    ]:
        size = len(ions)
        wave = due[: int(np.clip(size // RUNS_PER_WAVE_MEMBER, 1, LARGEST_WAVE))]
        results = map_in_threads(partial(_place, index, template, settings), wave, workers)
        for run, result in zip(wave, results, strict=True):
            if result is None:
                failed_at[run] = size
                continue
            del failed_at[run]
            alignments[run], placed = result
            ions[run] = consensus.add(placed, consensus.link(placed, alignments[run], settings))
            step_done()
        if len(ions) > size:
            template = consensus.template(template_size)

    if not alignments:
        return Group(reference, ions, {})
    # Scatter belongs to a pair of runs, so the reference takes that of its first partner.
    alignments[reference] = replace(
        next(iter(alignments.values())),
        time=TimeMap.identity(),
        drift=MassDrift.constant(0, len(index.channels)),
        shape="identity",
        log_ratio=0.0,
    )
    if len(ions) > 2:
        for run in ions:
            placed = alignments[run].apply(index.points(run))
            ions[run] = consensus.relink(placed, ions[run], alignments[run], settings)
            step_done()
    return Group(reference, ions, _centred(alignments))


def _place(
    index: FeatureIndex, template: Points, settings: MatchSettings, run: str
) -> tuple[Alignment, Points] | None:
    points = index.points(run)
    alignment = align(points, template, len(index.channels), settings)
    return None if alignment is None else (alignment, alignment.apply(points))


def _centred(alignments: dict[str, Alignment]) -> dict[str, Alignment]:
    each = alignments.values()
    drifts = about_median_run([one.drift for one in each], [one.time for one in each])
    return {
        run: replace(alignments[run], drift=drift)
        for run, drift in zip(alignments, drifts, strict=True)
    }
