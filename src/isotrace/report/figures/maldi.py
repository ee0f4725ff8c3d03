"""Figures of MALDI fraction series and their calibration."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import polars as pl

from isotrace.report.figures import plots
from isotrace.report.figures.plots import Figure, Part, axis, plot, points, side_by_side
from isotrace.report.material import Material
from isotrace.report.style import BLUE, PALETTE, VERMILION

CLOSE_UP_DA = 2.5
MAP_POINTS = 3000
_STAGES = ("Before calibration", "After calibration")
_COLUMNS = ("raw_mz", "mz")


def fraction_map(material: Material) -> Figure:
    views = {}
    for run, peaks in _peaks(material):
        lasting = pl.col("discarded").is_in(["standard", "contaminant"]).fill_null(False)
        rest = peaks.filter(~lasting)
        # Whole masses are left out, so that the dashes of the others stay unbroken.
        rest = rest.filter(pl.col("mz").floor() % (len(rest) // MAP_POINTS + 1) == 0)
        shown = pl.concat([rest, plots.thinned(peaks.filter(lasting), MAP_POINTS // 2)])
        views[run] = side_by_side(_map(shown, "raw_mz"), _map(shown, "mz"), _STAGES)
    reading = (
        "Each dot is a monoisotopic peak; of a long series, only some masses are shown. Peptides "
        "are short dashes; standards and contaminants run right across."
    )
    return Figure("Fraction by mass", reading, views, wide=True)


def close_up(material: Material) -> Figure:
    views = {}
    for run, peaks in _peaks(material):
        nominal = peaks.group_by(pl.col("mz").round(1)).len().sort("len", "mz")["mz"][-1]
        near = plots.thinned(peaks.filter((pl.col("mz") - nominal).abs() < CLOSE_UP_DA), MAP_POINTS)
        views[run] = side_by_side(_map(near, "raw_mz"), _map(near, "mz"), _STAGES)
        for name in ("yaxis", "yaxis2"):
            views[run]["layout"][name]["range"] = [nominal - CLOSE_UP_DA, nominal + CLOSE_UP_DA]
    reading = (
        "The same map around the ion that most fractions hold. A step in its line is a lost "
        "calibration, and should be gone on the right."
    )
    return Figure("Fraction by mass, close up", reading, views, wide=True)


def standard_errors(material: Material) -> Figure:
    views = {}
    for run, standards in _standards(material):
        before, after = (
            plot(
                _traces(standards, 1e6 * (pl.col(name) / pl.col("standard") - 1)),
                "Fraction",
                "Mass error (ppm)",
            )
            for name in _COLUMNS
        )
        views[run] = side_by_side(before, after, _STAGES)
    reading = (
        "Each internal standard against its known mass. The calibration was fitted to these very "
        "peaks, so the errors of peptides are larger than those on the right."
    )
    return Figure("Mass error of the standards", reading, views, wide=True)


def standard_intensities(material: Material) -> Figure:
    views = {}
    for run, standards in _standards(material):
        y = plots.log_axis("Intensity (counts)", standards["intensity"])
        views[run] = plot(_traces(standards, pl.col("intensity")), "Fraction", y)
    reading = (
        "Every spot holds the same amount of each standard. Their scatter is that of the spots, "
        "and they dip together where peptides suppress them."
    )
    return Figure("Intensity of the standards", reading, views, wide=True)


def _peaks(material: Material) -> Iterator[tuple[str, pl.DataFrame]]:
    for run in material.shown_runs if material.maldi else ():
        ill = material.table("fractions").filter("ill_calibrated", run=run)["fraction"]
        columns = "run", "fraction", "mz", "intensity", "correction_ppm", "discarded"
        peaks = material.table("fraction_peaks").select(columns).filter(run=run)
        if len(peaks):
            raw_mz = pl.col("mz") / (1 + 1e-6 * pl.col("correction_ppm").fill_null(0))
            yield (
                run,
                peaks.with_columns(raw_mz=raw_mz, ill=pl.col("fraction").is_in(ill.implode())),
            )


def _map(peaks: pl.DataFrame, column: str) -> Part:
    kinds = (False, BLUE, "well calibrated"), (True, VERMILION, "ill calibrated when measured")
    traces = [
        points(own["fraction"], own[column], colour, name, 3, len(peaks))
        for ill, colour, name in kinds
        if len(own := peaks.filter(ill=ill))
    ]
    y = axis("<i>m/z</i>", hoverformat=".3f")
    return plot(traces, "Fraction", y, showlegend=bool(peaks["ill"].any()))


def _standards(material: Material) -> Iterator[tuple[str, pl.DataFrame]]:
    known = np.array(material.settings.series.standards_mz)
    for run, peaks in _peaks(material) if len(known) else ():
        if len(own := plots.thinned(peaks.filter(discarded="standard"), MAP_POINTS)):
            nearest = abs(own["mz"].to_numpy()[:, None] - known).argmin(axis=1)
            yield run, own.with_columns(standard=known[nearest])


def _traces(standards: pl.DataFrame, y: pl.Expr) -> list[Part]:
    parts = sorted(standards.with_columns(y=y).partition_by("standard", as_dict=True).items())
    return [
        points(own["fraction"], own["y"], colour, f"<i>m/z</i> {mz:.2f}", among=len(standards))
        for colour, ((mz,), own) in zip(cycle(PALETTE), parts)
    ]
