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
MOST_NAMED = 10
_FALLBACKS = {
    "identity": "its times are used as they are",
    "shift": "its times are corrected by a constant shift only",
    "line": "its times are corrected by a straight line only",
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
) -> list[str]:
    """Plain sentences on every run that was left unlinked, or linked on thin evidence.

    Only runs of one match group and fraction are expected to align with each other.
    """
    warnings = []
    peers = Counter(places[run] for group in groups for run in group.ions)
    main: dict[Place, Group] = {}
    for group in groups:
        firsts = [main.setdefault(places[run], group) for run in group.ions]
        rival = next((first for first in firsts if first is not group), None)
        if len(group.ions) == 1 and peers[places[group.reference]] > 1:
            warnings.append(
                f"Run {group.reference} could not be aligned: its features agree with those of "
                "the other runs no better than chance. They are in rows of their own, so an "
                "empty cell does not mean that an ion is absent. "
                + (
                    "Check whether it is a blank, a failed run or an unrelated sample."
                    if settings.align
                    else "Time alignment is switched off; if its times differ, switch it on."
                )
            )
        elif rival:
            warnings.append(
                f"Runs {', '.join(sorted(group.ions))} align with each other but not with "
                f"{rival.reference}. They are linked only among themselves, in rows of their "
                f"own, with times on the scale of {group.reference}."
            )
        for run in sorted(group.alignments.keys() - {group.reference}):
            warnings += _run_warnings(run, runs[run], settings)
    return warnings


def few_landmarks(
    groups: list[Group], places: dict[str, Place], settings: MatchSettings
) -> list[str]:
    """One warning for all runs that identifications did not help to align."""
    peers = Counter(places[run] for group in groups for run in group.ions)
    poor = {}
    for group in groups:
        for run in group.ions:
            if not group.alignments and peers[places[run]] > 1:
                poor[run] = "not aligned"
            elif run != group.reference and not group.alignments[run].on_landmarks:
                count = group.alignments[run].landmarks
                order = " in another order" if count >= FEWEST_LANDMARKS else ""
                poor[run] = f"{count}{order}; aligned on its features instead"
    if not poor or not settings.align:
        return []
    named = [f"{run} ({poor[run]})" for run in sorted(poor)]
    return [
        f"Too few landmarks in {listed(named, MOST_NAMED)}. To be aligned on identifications, a "
        f"run must share at least {FEWEST_LANDMARKS} identified peptides with the other runs, "
        "eluting in much the same order."
    ]


def _run_warnings(run: str, figures: dict[str, Any], settings: MatchSettings) -> list[str]:
    warnings = []
    anchors, shape = figures["anchors"], figures["time_model"]
    if settings.align and shape != "curve" and (anchors < FEWEST_FOR_CURVE or shape == "identity"):
        warnings.append(
            f"Run {run} has too few anchors ({anchors}) for a time curve, so {_FALLBACKS[shape]}."
        )
    if not (figures["tolerance_s"] and figures["tolerance_ppm"]):
        warnings.append(
            f"Run {run} shares so little with the other runs that only its strongest features "
            "could be told from chance and linked. An empty cell does not mean that an ion is "
            "absent."
        )
    share = figures["decoy_anchors"] / anchors
    if share > WORRYING_CHANCE_SHARE:
        warnings.append(
            f"About {min(share, 1):.0%} of the links of run {run} may be chance, judging by decoy "
            "masses. It shares little with the other runs, or the tolerances are wide for so "
            "many features."
        )
    return warnings
