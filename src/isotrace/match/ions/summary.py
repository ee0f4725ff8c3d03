"""What matching did to each run, as figures for the manifest and as warnings for the user."""

from collections import Counter
from typing import Any

import numpy as np

from isotrace.core.errors import listed
from isotrace.core.settings import MatchSettings
from isotrace.match.align.alignment import Alignment
from isotrace.match.align.anchors import FEWEST_LANDMARKS
from isotrace.match.align.curves import FEWEST_FOR_CURVE
from isotrace.match.align.points import Points
from isotrace.match.align.scatter import learned_tolerances
from isotrace.match.ions.groups import Group
from isotrace.match.ions.neighbours import Place

WORRYING_CHANCE_SHARE = 0.1
MOST_NAMED = 20
_FALLBACKS = {
    "identity": "used as they are",
    "shift": "by a constant shift only",
    "line": "by a straight line only",
}


def describe_run(points: Points, alignment: Alignment, settings: MatchSettings) -> dict[str, Any]:
    """The figures of an aligned run. Those that vary are medians over its features."""
    points = points.thinned()
    placed, every = alignment.apply(points), np.arange(len(points))
    exact = alignment.scatter.errors(placed, every, placed, every)
    tolerance_ppm, tolerance_s = learned_tolerances(exact, alignment.max_distance)
    drift_ppm = alignment.drift.ppm(points.mz, points.rt_s, points.channel)
    figures = {
        "time_shift_s": np.median(points.rt_s - placed.rt_s),
        "time_scatter_s": np.median(alignment.scatter.time_s(placed.rt_s)),
        "mass_drift_ppm": np.median(drift_ppm),
        "mass_drift_range_ppm": np.ptp(drift_ppm),
        "mass_scatter_ppm": np.median(alignment.scatter.mass_ppm(points.level)),
        "tolerance_s": settings.tolerance_s or np.median(tolerance_s),
        "tolerance_ppm": settings.tolerance_ppm or np.median(tolerance_ppm),
    }
    return {
        "time_model": alignment.shape,
        "anchors": alignment.anchors,
        "decoy_anchors": alignment.decoy_anchors,
    } | {name: round(float(value), 3) + 0.0 for name, value in figures.items()}


def warnings_of(
    groups: list[Group],
    runs: dict[str, dict[str, Any]],
    places: dict[str, Place],
    settings: MatchSettings,
    *,
    identified: bool,
    timed: bool = True,
) -> list[str]:
    """A warning for each cause that left runs unlinked, or linked on thin evidence.

    Only runs of one match group and fraction are expected to align with each other.
    """
    peers = Counter(places[run] for group in groups for run in group.ions)
    main: dict[Place, Group] = {}
    alone, apart = [], []
    for group in groups:
        firsts = [main.setdefault(places[run], group) for run in group.ions]
        rival = next((first for first in firsts if first is not group), None)
        if len(group.ions) == 1 and peers[places[group.reference]] > 1:
            alone.append(group.reference)
        elif rival:
            names = listed(sorted(group.ions), MOST_NAMED)
            apart.append(f"{names} align with each other but not with {rival.reference}")
    moved = {
        run: alignment
        for group in groups
        for run, alignment in group.alignments.items()
        if run != group.reference
    }
    warnings = _thinly_linked({run: runs[run] for run in sorted(moved)}, settings, timed)
    if settings.align:
        warnings += _in_another_order(moved)
    unshared = ", and neither give nor receive the names of peptides" * identified
    if apart:
        warnings.append(
            f"Runs {'; '.join(apart)}. Their peaks are matched only among themselves, in rows of "
            "their own, so that they cannot be compared with the others. Check that they are "
            "the same kind of sample, measured by the same method. If they are meant to differ, "
            "say so in the design, with a column fraction or match_group."
        )
    if alone:
        remedy = (
            "Check for a blank, a failed run or an unrelated sample, and leave that out."
            if settings.align
            else "Time alignment is switched off; if the times differ, switch it on."
        )
        warnings.append(
            f"{_runs(alone)} could not be aligned: the peaks agree with those of the other runs no "
            "better than chance. They are in rows of their own"
            f"{unshared}, so an empty "
            f"cell does not mean that an ion is absent. {remedy}"
        )
    return warnings


def _in_another_order(alignments: dict[str, Alignment]) -> list[str]:
    """A run with few identifications is aligned on its features, which is nothing to warn of."""
    runs = [
        run
        for run, alignment in alignments.items()
        if not alignment.on_landmarks and alignment.landmarks >= FEWEST_LANDMARKS
    ]
    if not runs:
        return []
    return [
        f"{_runs(runs)}: the identified peptides elute in another order than in the other runs, "
        "so the alignment rests on unidentified peaks instead. Peptides may be on wrong peaks. "
        "Check that the identifications belong to these runs, and that the column and solvents "
        "were the same."
    ]


def _thinly_linked(
    runs: dict[str, dict[str, Any]], settings: MatchSettings, timed: bool
) -> list[str]:
    """Each run is named once, for the worst that follows from sharing little with the others."""
    by_chance, strongest, coarse = [], [], []
    for run, figures in runs.items():
        anchors, shape = figures["anchors"], figures["time_model"]
        share = figures["decoy_anchors"] / anchors
        if share > WORRYING_CHANCE_SHARE:
            by_chance.append(f"{run} (about {min(share, 1):.0%})")
        elif not (figures["tolerance_s"] and figures["tolerance_ppm"]):
            strongest.append(run)
        elif (
            timed
            and settings.align
            and shape != "curve"
            and (anchors < FEWEST_FOR_CURVE or shape == "identity")
        ):
            coarse.append(f"{run} ({_FALLBACKS[shape]})")
    effects = (
        (
            by_chance,
            "Some peaks of {} may be matched with other runs' by chance, so that a row mixes "
            "different ions.",
        ),
        (
            strongest,
            "Only the strongest peaks of {} could be matched, so an empty cell does not mean "
            "that an ion is absent.",
        ),
        (
            coarse,
            "Retention times could not be fully corrected in {}, so matching peaks may be missed.",
        ),
    )
    said = [text.format(listed(names, MOST_NAMED)) for names, text in effects if names]
    if not said:
        return []
    narrow = ", or narrow the tolerances that you set" * bool(
        by_chance and (settings.tolerance_s or settings.tolerance_ppm)
    )
    return [
        f"Too few ions are clearly shared between the runs. {' '.join(said)} Check that the "
        f"samples are alike and that enough was injected{narrow}."
    ]


def _runs(names: list[str]) -> str:
    return f"Run{'s' * (len(names) > 1)} {listed(sorted(names), MOST_NAMED)}"
