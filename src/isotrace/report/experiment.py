"""The experiment as a whole. Runs that are all equally poor stand out from nothing."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from isotrace.core.errors import listed
from isotrace.report.material import Material, evenly
from isotrace.report.rules import Harm
from isotrace.report.style import percent
from isotrace.stats.agreement import cv_values

# Median CVs. Cultures and injections give 10 to 25%, and patients up to about 45%.
POOR_CV, RUINOUS_CV = 0.5, 0.75
LEAST_SHARED = 0.25  # of a sample's values, with one of its replicates
FEWEST_ROWS, MOST_CELLS = 20, 2_000_000


class Replicates(NamedTuple):
    """How the samples of one condition agree."""

    cv: float | None
    """The median, over the rows that all of them have."""
    shared: float | None
    """The chance that a value of one is also in another."""


class Weakness(NamedTuple):
    harm: Harm
    title: str
    text: str


def has_conditions(material: Material) -> bool:
    return bool(material.design["condition"].count())


def measure_replicates(material: Material, without: Collection[str] = ()) -> dict[str, Replicates]:
    """By condition. Without conditions, all samples are one."""
    given, found = set(material.design["condition"]), {}
    tabled = {
        row["condition"]: row["cv_50"] for row in material.entry("comparison").get("agreement", ())
    }
    for condition, places in material.conditions.items() if material.has_values else ():
        kept = [place for place in places if material.samples[place] not in without]
        if len(kept) > 1 and (condition in given or not has_conditions(material)):
            own = _measure(material, kept)
            # The page must show the very number of agreement.tsv.
            if kept == places and own.cv is not None and tabled.get(condition) is not None:
                own = own._replace(cv=tabled[condition])
            found[condition] = own
    return found


def _measure(material: Material, places: list[int]) -> Replicates:
    presence = material.presence(places).astype(np.int64)
    if np.count_nonzero(presence) < FEWEST_ROWS:
        return Replicates(None, None)
    shared = float((presence * (presence - 1)).sum() / presence.sum() / (len(places) - 1))
    # A cohort may have no complete rows. Then those that most samples have must do.
    least = max(int(np.sort(presence)[-FEWEST_ROWS]), 2)
    if len(rows := np.flatnonzero(presence >= least)) < FEWEST_ROWS:
        return Replicates(None, shared)
    rows = rows[evenly(len(rows), MOST_CELLS // len(places))]
    values = np.column_stack([material.values(place, rows) for place in places])
    if "samples" not in material.tables:  # Nothing has normalised them.
        levels = values / np.nanmedian(values, axis=1, keepdims=True)
        seen = np.isfinite(levels).any(axis=0)
        values[:, seen] /= np.nanmedian(levels[:, seen], axis=0)
    cvs = (
        cv_values(values)
        if least == len(places)
        else np.nanstd(values, 1, ddof=1) / np.nanmean(values, 1)
    )
    return Replicates(float(np.median(cvs)), shared) if len(cvs) else Replicates(None, shared)


def completeness(material: Material) -> float | None:
    """The share of the cells of the table by sample that have a value."""
    if not material.has_values or len(material.samples) < 2:
        return None
    presence = material.presence(list(range(len(material.samples))))
    rows = np.count_nonzero(presence)
    return float(presence.sum() / rows / len(material.samples)) if rows else None


def weaknesses(material: Material, replicates: dict[str, Replicates]) -> Iterator[Weakness]:
    designed = has_conditions(material)
    if material.has_ratios and not designed:
        return  # Each run is then a comparison of its own, and its ratios are meant to differ.
    who = "Replicates" if designed else "The samples"
    otherwise = "" if designed else " If they are not replicates, say so in a design (--design)."

    def each(shares: dict[str, float]) -> str:
        return listed([percent(one) + f" in {name}" * designed for name, one in shares.items()], 8)

    if poor := {name: own.cv for name, own in replicates.items() if own.cv and own.cv > POOR_CV}:
        ruinous = designed and max(poor.values()) > RUINOUS_CV
        yield Weakness(
            Harm.RUINS if ruinous else Harm.MISLEADS,
            f"{who} agree poorly",
            f"{who} agree poorly: their median CV is {each(poor)}, where up to about 30% is usual. "
            "Fold changes are rough, and only very large changes can be found. Check the sample "
            "preparation and the instrument"
            + ", and that the design groups the right samples" * designed
            + f".{otherwise}",
        )
    shares = {name: own.shared for name, own in replicates.items() if own.shared is not None}
    if sparse := {name: share for name, share in shares.items() if share < LEAST_SHARED}:
        yield Weakness(
            Harm.MISLEADS,
            f"{who} have little in common",
            f"{who} have little in common: any two share only {each(sparse)} of their values. "
            "Most rows cannot be compared, and an empty cell says little. Check that they are of "
            f"one kind, fraction and method.{otherwise}",
        )
