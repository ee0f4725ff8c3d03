"""A set of comparable samples, brought onto the time scale of its reference."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.eipeptidi_settings import EipeptidiSettings
from isotrace.core.listing import some_of
from isotrace.match.eipeptidi import calibration
from isotrace.match.eipeptidi.calibration import Line
from isotrace.match.eipeptidi.vote import Tolerance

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
    common = calibration.common_peptides(found, runs)
    chosen, lines = np.empty(0, np.int64), dict.fromkeys(runs, Line())
    warnings = []
    if settings.calibrate and len(runs) > 1:
        chosen = calibration.choose_landmarks(common, settings.landmarks)
        times = common.rt_s[:, chosen]
        fitted = zip(runs, (calibration.fit_line(times[0], own) for own in times), strict=True)
        lines = {run: line for run, line in fitted if line}
        if len(chosen) < settings.landmarks or not lines:
            warnings.append(_too_few(found, runs, len(chosen), bool(lines), settings))
        if lines and (failed := [run for run in runs if run not in lines]):
            warnings.append(
                f"{some_of(failed)} could not be calibrated: the landmarks come in the reverse of "
                f"their order in {reference}. Nothing is transferred to or from there."
            )
    tables = {
        "landmarks": calibration.landmark_table(common, chosen, lines),
        "time_lines": calibration.line_table(common, chosen, lines),
        "tolerances": calibration.tolerance_table(common, lines),
    }
    tolerance = Tolerance(settings.tolerance_ppm, settings.tolerance_s)
    if settings.estimate_tolerances:
        tolerance, doubts = _estimated(tables["tolerances"], tolerance)
        warnings += doubts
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
        f"Too few landmarks: the published method asks for {settings.landmarks} peptides "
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
        f"A straight line does not calibrate {some_of(runs)}: most landmarks miss it by more than "
        f"the tolerance of {tolerance.seconds:g} s. Transfers there will be few, and more often "
        "wrong. The default method fits a curve."
    ]
