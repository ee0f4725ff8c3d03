"""Grow groups of runs that align with each other, each from a reference run.

A run is aligned to the ions of all runs before it, so it need not overlap with the reference.
Runs that fit no group so far start another; a poor reference thus costs only itself.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from isotrace.core.arrays import Ints
from isotrace.core.settings import MatchSettings
from isotrace.core.threads import map_ahead, map_in_threads
from isotrace.match.align.alignment import Alignment, MassDrift, about_median_run, align
from isotrace.match.align.coarse import STRONGEST, align_coarsely
from isotrace.match.align.curves import TimeMap
from isotrace.match.align.points import FeatureIndex, Points
from isotrace.match.ions.consensus import Consensus
from isotrace.match.ions.neighbours import Place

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


@dataclass(frozen=True, eq=False)
class Linking:
    """What all groups of an experiment have in common."""

    index: FeatureIndex
    places: dict[str, Place]
    fraction_reach: int
    settings: MatchSettings
    workers: int | None
    step_done: Callable[[], None]
    """Called at most twice a run."""


def form_groups(linking: Linking) -> list[Group]:
    """Each run in one group, the largest first."""
    groups: list[Group] = []
    places = {run: linking.places[run] for run in linking.index.rows}
    peers = Counter(places.values())
    for match_group in sorted({place.match_group for place in peers}):
        runs = [run for run, place in places.items() if place.match_group == match_group]
        waiting, lone = _best_first(linking, runs), 0
        while waiting:
            others = [] if lone >= MOST_LONE_REFERENCES else waiting[1:]
            groups.append(_grow(linking, waiting[0], others))
            lone += len(groups[-1].ions) == 1 and peers[places[waiting[0]]] > 1
            waiting = [run for run in waiting if run not in groups[-1].ions]
    return sorted(groups, key=lambda group: -len(group.ions))


def placed_runs(
    index: FeatureIndex, runs: list[str], alignments: dict[str, Alignment], workers: int | None
) -> Iterator[tuple[str, Points]]:
    """Each run with its points, on the common scales if it has an alignment."""

    def place(run: str) -> tuple[str, Points]:
        points = index.points(run)
        return run, alignments[run].apply(points) if run in alignments else points

    return map_ahead(place, runs, workers)


def _best_first(linking: Linking, runs: list[str]) -> list[str]:
    """Runs by size, led by the one of a small panel that shares most with the others in it."""
    index, places = linking.index, linking.places
    runs = sorted(runs, key=lambda run: (-len(index.rows[run]), run))
    if len(runs) <= 2:
        return runs
    panel = [runs[place * len(runs) // PANEL] for place in range(PANEL)]
    points = {run: index.points(run).strongest(STRONGEST) for run in panel}
    pairs = list(combinations(points, 2))
    pairs = [(a, b) for a, b in pairs if places[a].borders(places[b], linking.fraction_reach)]
    coarse_alignments = map_in_threads(
        lambda pair: align_coarsely(points[pair[1]], points[pair[0]], linking.settings),
        pairs,
        linking.workers,
    )
    shared = dict.fromkeys(points, 0)
    for pair, coarse in zip(pairs, coarse_alignments, strict=True):
        for run in pair:
            shared[run] += coarse.support if coarse else 0
    return sorted(runs, key=lambda run: -shared.get(run, 0))


def _grow(linking: Linking, reference: str, waiting: list[str]) -> Group:
    index, places, settings = linking.index, linking.places, linking.settings
    consensus, points = Consensus(linking.fraction_reach), index.points(reference)
    ions = {reference: consensus.add(points, np.full(len(points), -1), places[reference].position)}
    alignments: dict[str, Alignment] = {}
    linking.step_done()
    template_size = TEMPLATE_RUNS * max(len(rows) for rows in index.rows.values())
    templates: dict[Place, Points] = {}
    failed_at = dict.fromkeys(waiting, 0)
    while wave := _next_wave(linking, failed_at, Counter(places[run] for run in ions)):
        for place in {places[run] for run in wave} - templates.keys():
            templates[place] = consensus.template(template_size, place.position)
        results = map_in_threads(partial(_place, linking, templates), list(wave), linking.workers)
        for run, result in zip(wave, results, strict=True):
            if result is None:
                failed_at[run] = wave[run]
                continue
            del failed_at[run]
            alignments[run], placed = result
            linked = consensus.link(placed, alignments[run], settings, places[run].position)
            ions[run] = consensus.add(placed, linked, places[run].position)
            templates = {}
            linking.step_done()

    if not alignments:
        return Group(reference, ions, {})
    alignments = _with_partners_scatter(linking, reference, alignments)
    if len(ions) > 2:
        for run, placed in placed_runs(index, list(ions), alignments, linking.workers):
            fraction = places[run].position
            ions[run] = consensus.relink(placed, ions[run], alignments[run], settings, fraction)
            linking.step_done()
    return Group(reference, ions, _centred(alignments))


def _next_wave(
    linking: Linking, failed_at: dict[str, int], joined: Counter[Place]
) -> dict[str, int]:
    """The runs to align next, each with the number of its neighbours in the group.

    A run that failed is tried again once it has more of them.
    """
    places, reach = linking.places, linking.fraction_reach
    neighbours = {
        place: sum(count for other, count in joined.items() if place.borders(other, reach))
        for place in {places[run] for run in failed_at}
    }
    runs = sorted(failed_at, key=failed_at.__getitem__)
    due = [run for run in runs if failed_at[run] < neighbours[places[run]]]
    size = int(np.clip(joined.total() // RUNS_PER_WAVE_MEMBER, 1, LARGEST_WAVE))
    # Fractions share little, so one run opens a new fraction, and the others align to that one.
    wave = [run for run in due if places[run] in joined][:size] or due[:1]
    return {run: neighbours[places[run]] for run in wave}


def _place(
    linking: Linking, templates: dict[Place, Points], run: str
) -> tuple[Alignment, Points] | None:
    points, template = linking.index.points(run), templates[linking.places[run]]
    if not len(template):
        return None
    alignment = align(points, template, len(linking.index.channels), linking.settings)
    return None if alignment is None else (alignment, alignment.apply(points))


def _with_partners_scatter(
    linking: Linking, reference: str, alignments: dict[str, Alignment]
) -> dict[str, Alignment]:
    """Scatter belongs to a pair of runs, so the first run of a fraction takes the second's."""
    unmoved = replace(
        next(iter(alignments.values())),
        time=TimeMap.identity(),
        drift=MassDrift.constant(0, len(linking.index.channels)),
        shape="identity",
        log_ratio=0.0,
    )
    runs_at: dict[Place, list[str]] = {}
    for run in (reference, *alignments):
        runs_at.setdefault(linking.places[run], []).append(run)
    complete = alignments | {reference: unmoved}
    for first, second in (runs[:2] for runs in runs_at.values() if len(runs) > 1):
        own = complete[first]
        complete[first] = replace(
            alignments[second],
            time=own.time,
            drift=own.drift,
            shape=own.shape,
            log_ratio=own.log_ratio,
        )
    return complete


def _centred(alignments: dict[str, Alignment]) -> dict[str, Alignment]:
    each = alignments.values()
    drifts = about_median_run([one.drift for one in each], [one.time for one in each])
    return {
        run: replace(alignments[run], drift=drift)
        for run, drift in zip(alignments, drifts, strict=True)
    }
