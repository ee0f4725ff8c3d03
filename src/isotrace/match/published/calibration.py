"""The time scale of a set of samples: landmarks, lines (Table 2) and tolerances (Table 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.errors import some_of
from isotrace.core.settings import EipeptidiSettings
from isotrace.core.tables.published import LANDMARKS, TIME_LINES, TOLERANCES
from isotrace.match.align.anchors import STRAY_SHARE
from isotrace.match.align.points import PPM
from isotrace.match.published.vote import Tolerance

STRAY_PLACES = 2
# The mean and this many standard deviations give the 30 ppm and 1.5 min that the paper chose.
TOLERANCE_DEVIATIONS = 4.0


class Line(NamedTuple):
    """A run's time as a function of the reference's."""

    slope: float = 1.0
    intercept_s: float = 0.0

    def calibrate(self, rt_s: Floats) -> Floats:
        return (rt_s - self.intercept_s) / self.slope


class Common(NamedTuple):
    """The peptides that all runs have. Arrays have a row for each run, the reference first."""

    runs: list[str]
    peptides: list[str]
    rt_s: Floats
    ppm: Floats
    """From the reference's mass; NaN where the two were identified with different labels."""


def common_peptides(found: pl.DataFrame, runs: Sequence[str]) -> Common:
    """Each is represented in a run by its strongest measure."""
    ranked = found.sort("intensity", descending=True, maintain_order=True)
    best = ranked.unique(["run", "unlabelled"], keep="first")
    best = best.filter(pl.len().over("unlabelled") == len(runs))
    best = best.sort(pl.col("run").cast(pl.Enum(runs)), "unlabelled")
    form = pl.struct("peptide", "channel", "label_state").rank("dense")
    rt_s, mass, forms = (
        column.to_numpy().reshape(len(runs), len(best) // len(runs))
        for column in best.select("rt_s", "mass", form=form)
    )
    ppm = np.where(forms == forms[0], (mass / mass[0] - 1) / PPM, np.nan)
    return Common(list(runs), best["unlabelled"][: rt_s.shape[1]].to_list(), rt_s, ppm)


def choose_landmarks(common: Common, count: int) -> Ints:
    """The peptides nearest to evenly spaced times of the reference, in order of time.

    One that leaves its place in the order of elution would ruin a least-squares line, so it is
    taken only for want of others.
    """
    reference_s, size = common.rt_s[0], len(common.peptides)
    places = np.argsort(np.argsort(common.rt_s, kind="stable"))
    steady = abs(places - places[0]).max(axis=0) <= max(STRAY_SHARE * size, STRAY_PLACES)
    free = steady if steady.sum() >= min(count, max(size // 2, 2)) else np.ones(size, np.bool_)
    chosen = np.flatnonzero(free)
    if len(chosen) > count:
        chosen = np.empty(count, np.int64)
        for k, aim_s in enumerate(
            np.linspace(reference_s[free].min(), reference_s[free].max(), count)
        ):
            chosen[k] = np.argmin(np.where(free, abs(reference_s - aim_s), np.inf))
            free[chosen[k]] = False
    return chosen[np.argsort(reference_s[chosen], kind="stable")]


def fit_line(reference_s: Floats, own_s: Floats) -> Line | None:
    """By least squares. None if there is no line that rises."""
    if len(reference_s) < 2 or not np.ptp(reference_s):
        return None
    x, y = reference_s - reference_s.mean(), own_s - own_s.mean()
    slope = float((x * y).sum() / (x * x).sum())
    return Line(slope, float(own_s.mean() - slope * reference_s.mean())) if slope > 0 else None


def landmark_table(common: Common, chosen: Ints, lines: dict[str, Line]) -> pl.DataFrame:
    rows = [
        (run, common.peptides[k], common.rt_s[0, k], rt_s[k], lines[run].calibrate(rt_s[k]))
        for run, rt_s in zip(common.runs, common.rt_s, strict=True)
        if run in lines
        for k in chosen
    ]
    return pl.DataFrame(rows, LANDMARKS, orient="row")


def line_table(common: Common, chosen: Ints, lines: dict[str, Line]) -> pl.DataFrame:
    reference_s, rows = common.rt_s[0, chosen], []
    for run, rt_s in zip(common.runs, common.rt_s[:, chosen], strict=True):
        if line := lines.get(run):
            percents = (_percent(times, reference_s) for times in (rt_s, line.calibrate(rt_s)))
            rows.append((run, common.runs[0], len(chosen), *line, *percents))
    return pl.DataFrame(rows, TIME_LINES, orient="row")


def tolerance_table(common: Common, lines: dict[str, Line]) -> pl.DataFrame:
    """The absolute differences from the reference, over all other runs and common peptides."""
    others = [k for k, run in enumerate(common.runs) if k and run in lines]
    calibrated_s = np.array([lines[common.runs[k]].calibrate(common.rt_s[k]) for k in others])
    differences = {
        "mass_ppm": common.ppm[others],
        "time_s": common.rt_s[others] - common.rt_s[0],
        "calibrated_time_s": calibrated_s.reshape(common.rt_s[others].shape) - common.rt_s[0],
    }
    rows = []
    for name, signed in differences.items():
        if len(values := abs(signed[~np.isnan(signed)])) > 1:
            mean, deviation = values.mean(), values.std(ddof=1)
            figures = values.max(), mean, deviation, mean + TOLERANCE_DEVIATIONS * deviation
            rows.append((common.runs[0], name, len(common.peptides), *figures))
    return pl.DataFrame(rows, TOLERANCES, orient="row")


def _percent(rt_s: Floats, reference_s: Floats) -> float | None:
    if not len(rt_s) or reference_s.min() <= 0:
        return None
    return float(100 * np.mean(abs(rt_s - reference_s) / reference_s))


# A set of comparable samples, brought onto the time scale of its reference.


LEAST_TOLERANCE = Tolerance(1.0, 1.0)
FEWEST_TO_ESTIMATE = 5


@dataclass(frozen=True, eq=False)
class SampleSet:
    reference: str
    lines: dict[str, Line]
    """Of the runs that take part."""
    tolerance: Tolerance
    tables: dict[str, pl.DataFrame]
    warnings: list[str]


def calibrate_samples(
    found: pl.DataFrame, runs: list[str], settings: EipeptidiSettings
) -> SampleSet:
    """`found` are the identified measures of these runs."""
    reference = settings.reference if settings.reference in runs else runs[0]
    runs = [reference, *(run for run in runs if run != reference)]
    common = common_peptides(found, runs)
    chosen, lines = np.empty(0, np.int64), dict.fromkeys(runs, Line())
    warnings = []
    if settings.calibrate and len(runs) > 1:
        chosen = choose_landmarks(common, settings.landmarks)
        times = common.rt_s[:, chosen]
        fitted = zip(runs, (fit_line(times[0], own) for own in times), strict=True)
        lines = {run: line for run, line in fitted if line}
        if len(chosen) < settings.landmarks or not lines:
            warnings.append(_too_few(found, runs, len(chosen), bool(lines), settings))
        if lines and (failed := [run for run in runs if run not in lines]):
            warnings.append(
                f"{some_of(failed)} could not be calibrated: the shared peptides elute in the "
                f"reverse of their order in {reference}. Nothing is transferred to or from there."
            )
    tables = {
        "landmarks": landmark_table(common, chosen, lines),
        "time_lines": line_table(common, chosen, lines),
        "tolerances": tolerance_table(common, lines),
    }
    tolerance = Tolerance(settings.tolerance_ppm, settings.tolerance_s)
    if settings.estimate_tolerances:
        tolerance, remarks = _estimated(tables["tolerances"], tolerance)
        warnings += remarks
    warnings += _poor_lines(tables["landmarks"], tolerance)
    return SampleSet(reference, lines, tolerance, tables, warnings)


def _estimated(table: pl.DataFrame, given: Tolerance) -> tuple[Tolerance, list[str]]:
    rows = table.filter(pl.col("peptides") >= FEWEST_TO_ESTIMATE)
    estimates = dict(rows.select("difference", "estimated_tolerance").iter_rows())
    if {"mass_ppm", "calibrated_time_s"} <= estimates.keys():
        values = estimates["mass_ppm"], estimates["calibrated_time_s"]
        return Tolerance(*map(max, values, LEAST_TOLERANCE)), []
    return given, [
        f"Tolerances cannot be estimated from fewer than {FEWEST_TO_ESTIMATE} peptides common to "
        f"all runs, so {given.ppm:g} ppm and {given.seconds:g} s are used."
    ]


def _too_few(
    found: pl.DataFrame, runs: list[str], count: int, usable: bool, settings: EipeptidiSettings
) -> str:
    effect = (
        "The lines rest on those alone"
        if usable
        else "No line can be drawn, so nothing is transferred"
    )
    return (
        f"Too few shared peptides: the published method asks for {settings.landmarks} that are "
        f"identified in all of {some_of(runs)}, and there are {count}. {effect}. "
        f"{_poorest(found, runs)} Set eipeptidi.calibrate=false to use the times as they are, or "
        "use the default method."
    )


def _poorest(found: pl.DataFrame, runs: list[str]) -> str:
    peptides = found.select("run", "unlabelled").unique()
    identified = set(peptides["run"])
    if lacking := [run for run in runs if run not in identified]:
        return f"No peptide is identified in {some_of(lacking)}."
    shared = peptides.filter(pl.len().over("unlabelled") > len(runs) / 2)["run"].value_counts()
    counts = dict.fromkeys(runs, 0) | dict(shared.iter_rows())
    poorest = min(runs, key=counts.__getitem__)
    if counts[poorest] == max(counts.values()):
        return "No one run is the cause."
    return (
        f"Run {poorest} has the fewest of the common peptides ({counts[poorest]}), and could be "
        "left out or named in eipeptidi.foreign."
    )


def _poor_lines(landmarks: pl.DataFrame, tolerance: Tolerance) -> list[str]:
    off = (pl.col("calibrated_rt_s") - pl.col("reference_rt_s")).abs()
    poor = landmarks.group_by("run", maintain_order=True).agg(off=off.median())
    runs = poor.filter(pl.col("off") > tolerance.seconds)["run"].to_list()
    if not runs:
        return []
    return [
        f"A straight line does not calibrate {some_of(runs)}: most shared peptides miss it by "
        f"more than the tolerance of {tolerance.seconds:g} s. Transfers there will be few, and "
        "more often wrong. The default method fits a curve."
    ]
