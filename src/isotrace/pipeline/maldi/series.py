"""The per-sample stage for MALDI: from a folder of spectra to its features."""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError, listed
from isotrace.core.progress import Reporter
from isotrace.core.settings import SeriesSettings, Settings
from isotrace.detect.maldi.series.features import (
    SeriesFeatures,
    assemble_features,
    calibrate_fractions,
)
from isotrace.detect.maldi.series.similarity import Similarity, failed_spots
from isotrace.detect.maldi.series.summary import as_ranges
from isotrace.detect.maldi.spectrum.default import FEW_PEAKS, NO_WIDTH
from isotrace.detect.maldi.spectrum.peaks import SATURATED
from isotrace.formats.spectra.sources import spectra_of_sample
from isotrace.formats.tables.series import Densities, read_densities
from isotrace.pipeline.maldi import order
from isotrace.pipeline.maldi.order import Layout, SpectrumFinder
from isotrace.pipeline.maldi.peaks import (
    PeaksOrProblem,
    SeriesPeaks,
    peaks_of_spectra,
    tabulate_peaks,
)
from isotrace.pipeline.store.file_states import holds_results

NO_FILE = "there is no spectrum for it"
FAILED = (
    "the spot seems to have failed, as it lacks the ions that its neighbours share. Peptides that "
    "elute there come out too low"
)
# The features have q-values and marks of their own, which make these remarks idle.
_OF_PEAKS_ONLY = tuple(f"{remark}." for remark in (FEW_PEAKS, NO_WIDTH, SATURATED))
_ORDERS = {
    "table": "in the table's order",
    "names": "in the order of their names",
    "rows": "row by row",
    "columns": "column by column",
    "serpentine_rows": "back and forth along the rows",
    "serpentine_columns": "down and up the columns",
}


@dataclass(frozen=True, eq=False)
class SeriesPlan:
    """A sample whose folder and tables have been checked."""

    name: str
    folder: Path
    layout: Layout
    densities: Densities | None = None
    outcomes: Sequence[PeaksOrProblem] | None = None
    """The peaks of each spectrum that is present, if they have been found already."""


def plan_series(
    name: str, folder: Path, settings: SeriesSettings, complete: Container[Path] | None = None
) -> SeriesPlan:
    """Raises InputError for whatever can be known to be wrong before the long work.

    While spectra are still arriving, only those whose paths are in `complete` count.
    """
    sources = [
        source
        for source in spectra_of_sample(folder)
        if (complete is None or source.path in complete) and not _is_result(source.path, folder)
    ]
    if not sources:
        raise InputError(folder, "this folder holds no complete spectrum", "Check its name")
    layout = order.lay_out(folder, name, sources, settings)
    table = settings.density_file
    plan = SeriesPlan(name, folder, layout, read_densities(table, name) if table else None)
    _scheme_warnings(plan, settings)
    _densities(plan, settings)
    return plan


def _is_result(path: Path, sample: Path) -> bool:
    """The result folder may lie within the sample's, and a table may look like a spectrum."""
    return any(holds_results(above) for above in path.parents if sample in above.parents)


def typed_tables(settings: Settings) -> list[Path]:
    """The tables of order and density that all samples share."""
    names = (settings.series.order_file, settings.series.density_file)
    return [Path(name) for name in names if name]


def detect_series(
    plan: SeriesPlan, settings: Settings, workers: int | None, reporter: Reporter
) -> tuple[SeriesFeatures, dict[str, Any]]:
    """The tables, and the sample's record for the manifest."""
    sources, series = plan.layout.present, settings.series
    if plan.outcomes is not None:
        picked = tabulate_peaks(sources, plan.outcomes, settings.peaks)
    else:
        with reporter.step(f"Finding peaks in {len(sources):,} spectra of {plan.name}") as progress:
            picked = peaks_of_spectra(sources, settings.peaks, workers=workers, progress=progress)
    problems = picked.spectra.drop_nulls("problem")
    if len(problems) == len(sources):
        first = problems.row(0, named=True)
        raise InputError(
            plan.folder,
            f"none of its {len(sources)} spectra can be used. {first['spectrum']}: "
            + first["problem"].rstrip("."),
            "Give a folder of profile spectra with resolved isotopes",
        )
    with reporter.step(f"Calibrating and assembling {plan.name}"):
        similarity = Similarity(picked.peaks)
        layout = order.follow_the_spotting(plan.layout, similarity, series)
        plan = replace(plan, layout=layout)
        picked = _without_failed_spots(layout, picked, series)
        fractions = _fraction_table(layout, picked)
        usable = fractions["problem"].is_null().to_numpy()
        timeline = order.make_timeline(layout, usable, series)
        density, remarks = _densities(plan, series)
        found = assemble_features(
            calibrate_fractions(plan.name, picked.peaks, fractions, timeline, settings, density),
            settings,
        )
    warnings = [
        *layout.warnings,
        *_scheme_warnings(plan, series),
        *_order_warnings(layout, similarity),
        *_copied_spectra(fractions),
        *(text for text in picked.warnings if not text.endswith(_OF_PEAKS_ONLY)),
        *remarks,
        *found.warnings,
    ]
    for warning in warnings:
        reporter.warn(f"{plan.name}: {warning}")
    reporter.note(
        f"{plan.name}: {len(found.features):,} features from {len(timeline):,} fractions, "
        f"{layout.names[0]} to {layout.names[-1]} {_ORDERS[layout.basis]}"
    )
    record = {
        "features": len(found.features),
        "order": layout.basis,
        "timed": timeline.timed,
        "spectra": picked.summary,
        "series": found.summary,
    }
    return replace(found, warnings=warnings), record


def _without_failed_spots(
    layout: Layout, picked: SeriesPeaks, settings: SeriesSettings
) -> SeriesPeaks:
    """A spot that gave only noise says nothing of what eluted, just as an unreadable one."""
    usable = picked.spectra.filter(pl.col("problem").is_null())["spectrum"]
    masses: dict[str, Floats] = {name: np.empty(0) for name in usable}
    for name, mz in picked.peaks.group_by("spectrum").agg("mz").iter_rows():
        masses[name] = np.sort(mz)
    names = [source.name if source else "" for source in layout.sources]
    failed = [names[place] for place in failed_spots(list(map(masses.get, names)), settings)]
    if not failed:
        return picked
    lost = pl.col("spectrum").is_in(failed)
    peaks = picked.peaks.filter(~lost)
    spectra = picked.spectra.with_columns(
        peaks=pl.when(lost).then(0).otherwise("peaks"),
        problem=pl.when(lost).then(pl.lit(FAILED)).otherwise("problem"),
    )
    counts = {"unusable_spectra": spectra["problem"].count(), "peaks": len(peaks)}
    warnings = [*picked.warnings, f"{listed(failed)}: {FAILED}. Measure it again."]
    return SeriesPeaks(peaks, spectra, warnings, picked.summary | counts)


def _fraction_table(layout: Layout, picked: SeriesPeaks) -> pl.DataFrame:
    places = pl.DataFrame(
        [(source.name, source.well) if source else (None, None) for source in layout.sources],
        schema={"spectrum": pl.String, "well": pl.String},
        orient="row",
    )
    return places.join(
        picked.spectra, on="spectrum", how="left", maintain_order="left"
    ).with_columns(
        pl.col("peaks").fill_null(0),
        problem=pl.when(pl.col("spectrum").is_null()).then(pl.lit(NO_FILE)).otherwise("problem"),
    )


def _scheme_warnings(plan: SeriesPlan, settings: SeriesSettings) -> list[str]:
    count, warnings = len(plan.layout.sources), []
    expected = (settings.primaries or 0) * settings.secondaries
    scheme = f"{settings.primaries} primary fractions of {settings.secondaries} make {expected:,}"
    if 0 < expected < count:
        raise InputError(
            plan.folder,
            f"it has {count:,} fractions, but {scheme}",
            "Give one folder for each sample, or --set series.primaries or series.secondaries",
        )
    if count < expected:
        warnings.append(
            f"It has {count:,} fractions, but {scheme}. They are taken as the first. "
            "If others are missing, times are wrong: check the folder."
        )
    subfolders = sorted({name.partition("/")[0] for name in plan.layout.names if "/" in name})
    if len(subfolders) > 1 and plan.layout.basis != "table":
        warnings.append(
            f"{listed(subfolders)} were taken as consecutive parts of ONE sample. If they are "
            f'separate samples, give each as an input: isotrace run "{plan.folder / "*"}"'
        )
    return warnings


def _order_warnings(layout: Layout, similarity: Similarity) -> list[str]:
    warnings = []
    if absent := [place + 1 for place, source in enumerate(layout.sources) if source is None]:
        warnings.append(
            f"There is no spectrum for {len(absent)} of its fractions ({as_ranges(absent)}). They "
            "count as missing, so peptides that elute there come out too low. Add their files."
        )
    if step := _step_of_names(layout):
        warnings.append(
            f"The names count in steps of {step} ({listed(layout.names)}), and were taken as "
            "consecutive fractions. If the numbers between are fractions too, the times are wrong: "
            "add their files, or give --order a table with the columns spectrum and fraction."
        )
    if order.looks_unordered(layout, similarity):
        warnings.append(
            "Neighbouring spectra are no more alike than distant ones, so peptides may be split "
            "or added up wrongly. Either the order is wrong (--order), or these are no fractions: "
            "for separate spots, give each a folder of its own, or use isotrace peaks."
        )
    return warnings


def _step_of_names(layout: Layout) -> int | None:
    """How far the number in the names moves from one fraction to the next, if by more than 1."""
    if layout.basis != "names":
        return None
    numbers = [re.findall("[0-9]+", source.name) if source else [] for source in layout.sources]
    if len({len(found) for found in numbers if found}) != 1:
        return None
    moves = [
        [int(new) - int(old) for old, new in zip(before, after, strict=True)]
        for before, after in pairwise(numbers)
        if before and after
    ]
    # A plate's number seldom moves, and a spot's falls back where a new plate begins.
    rises = [[move for move in column if move > 0] for column in zip(*moves, strict=True)]
    steps = [math.gcd(*column) for column in rises if 2 * len(column) > len(moves)]
    return min(steps) if steps and min(steps) > 1 else None


def _copied_spectra(fractions: pl.DataFrame) -> list[str]:
    """No two real spectra have the very same ion count and noise."""
    usable = fractions.filter(pl.col("peaks") > 0)
    names = usable.filter(~pl.struct("tic", "noise").is_first_distinct())["spectrum"].to_list()
    if not names:
        return []
    return [
        f"{listed(names)}: the same spectrum as an earlier fraction, and so counted twice. "
        "Remove the copy."
    ]


def _densities(plan: SeriesPlan, settings: SeriesSettings) -> tuple[Floats | None, list[str]]:
    """The density of each fraction, and any remark. One without a spectrum may lack a density."""
    table, given, sources = settings.density_file, plan.densities, plan.layout.sources
    if given is None:
        return None, []
    density = np.full(len(sources), np.nan)
    finder = SpectrumFinder(plan.layout.present)
    places = {source.name: place for place, source in enumerate(sources) if source}
    for key, value in given.values.items():
        if given.by == "fraction" and int(key) <= len(sources):
            density[int(key) - 1] = value
        elif given.by == "spectrum" and (source := finder.find(key, table)):
            density[places[source.name]] = value
    if lacking := [name for name, place in places.items() if np.isnan(density[place])]:
        cause = f"it gives no density for {listed(lacking)} of {plan.name}"
        raise InputError(table, cause, "Give every fraction a row")
    known = np.flatnonzero(~np.isnan(density))
    remarks = []
    if surplus := len(given.values) - len(known):
        remarks.append(
            f"No fraction fits {surplus} of the density table's rows, which were not used. "
            "Check that the table is of this sample."
        )
    return np.interp(np.arange(len(sources)), known, density[known]), remarks
