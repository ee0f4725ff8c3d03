"""Denoising one channel of a run: the choice of grid, level and unit, and an account of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run, times_with_signal
from isotrace.core.settings import DenoiseSettings
from isotrace.signal.centroid import PeakWidth
from isotrace.signal.denoise import default, published
from isotrace.signal.denoise.blocks import Layout, Method, column_range, filter_map
from isotrace.signal.grid import (
    Axis,
    coarsen,
    even_axis,
    find_spacing,
    ion_intensities,
    mz_limits,
    step_at,
)

FEWEST_SCANS = 16
FEWEST_PEAK_WIDTHS = 3
MOST_COLUMNS = 20_000_000
UNEVEN_SCANS = 2.0  # the ratio of long to short intervals at which the paper's premise fails


class Traits(NamedTuple):
    """What is known of a run before it is denoised."""

    ticks: Axis | None
    """Its TOF grid, if it has one."""
    profile: PeakWidth | None
    """The width of its peaks in m/z; None for centroids."""
    tolerance_ppm: float
    """How far the centroids of one ion stray."""
    peak_width_s: float
    floors: Floats
    """The intensity of each scan's weakest points."""
    assumed: tuple[str, ...] = ()
    """A warning for each trait that could not be measured."""


@dataclass(frozen=True)
class Denoised:
    """A cleaned run, and an account of how it was made."""

    run: Run
    summary: dict[str, Any]
    warnings: tuple[str, ...]


class _Plan(NamedTuple):
    layout: Layout
    method: Method
    summary: dict[str, Any]
    warnings: list[str]


def denoise_channel(
    run: Run,
    traits: Traits,
    settings: DenoiseSettings,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Denoised:
    """Any method but `published` means the default. Raises InputError if the run does not suit."""
    require_scans(run)
    grid, axis, spacing = _choose_grid(run, traits, settings)
    if settings.ion_intensity is None:
        units = ion_intensities(run, traits.floors, spacing)
    else:
        units = np.full(run.scan_count, settings.ion_intensity)
    prepare = _prepare_published if settings.method == "published" else _prepare_default
    plan = prepare(run, traits, settings, grid, axis, units)
    columns = len(column_range(run, plan.layout.axis))
    if columns > MOST_COLUMNS:
        raise InputError(
            run.name,
            f"its m/z range would need {columns:,} chromatograms",
            "Set denoise.grid to bucket and raise denoise.step_ppm",
        )
    clean = filter_map(run, plan.layout, plan.method, workers, progress)
    middle = float(mz_limits(run).mean())
    kept = clean.intensity.sum(dtype=np.float64) / run.intensity.sum(dtype=np.float64)
    summary = plan.summary | {
        "grid": grid,
        "step_ppm": round(1e6 * step_at(plan.layout.axis, middle) / middle, 2),
        "chromatograms": columns,
        "ion_intensity": float(f"{np.median(units):.4g}"),
        "points": len(run.mz),
        "points_kept": len(clean.mz),
        "share_of_intensity_kept": round(float(kept), 4),
    }
    if not len(clean.mz):
        plan.warnings.append("Denoising left no points: nothing rises above the background.")
    return Denoised(clean, summary, (*traits.assumed, *plan.warnings))


def require_scans(run: Run) -> None:
    """Refuse a run that is too short for any baseline."""
    if (times := times_with_signal(run)) < FEWEST_SCANS:
        raise InputError(
            run.name,
            f"a baseline needs MS1 signal at {FEWEST_SCANS} or more times, and this run has it "
            f"at {times}",
            "Give a longer stretch of the run, or use it without denoising",
        )


def _choose_grid(
    run: Run, traits: Traits, settings: DenoiseSettings
) -> tuple[str, Axis, Axis | None]:
    """The name and axis of the grid, and the axis of the profile points if there are any."""
    ticks = traits.ticks
    spacing = ticks or (find_spacing(run) if traits.profile else None)
    grid = settings.grid
    if grid == "auto":
        grid = "ticks" if ticks and not settings.step_ppm else "resample" if spacing else "bucket"
    if grid == "ticks":
        if ticks is None:
            raise InputError(
                run.name,
                "no TOF clock-tick grid was found: its points are not evenly spaced in the root "
                "of m/z, as happens with centroided, resampled or FT spectra",
                "Leave the grid at auto, or choose resample for profiles or bucket for centroids",
            )
        return grid, ticks, spacing
    if spacing and not settings.step_ppm:
        return grid, spacing._replace(shift=0 * spacing.shift), spacing
    middle = float(mz_limits(run).mean())
    step = 1e-6 * middle * (settings.step_ppm or 2 * traits.tolerance_ppm)
    return grid, even_axis(run.scan_count, middle, step, spacing.power if spacing else 1), spacing


def _prepare_published(
    run: Run, traits: Traits, settings: DenoiseSettings, grid: str, axis: Axis, units: Floats
) -> _Plan:
    scans, warnings = run.scan_count, []
    wanted = settings.level or published.LEVEL
    level = min(wanted, scans.bit_length() - 1)
    if level < wanted:
        warnings.append(f"{scans} scans are too few for level {wanted}, so level {level} was used.")
    short, long = np.quantile(np.diff(run.rt_s), [0.1, 0.9])
    if long > UNEVEN_SCANS * short:
        warnings.append(
            f"The published method takes scans as evenly spaced, but these are {short:.2g} to "
            f"{long:.2g} s apart. The default method allows for that."
        )
    threshold = settings.threshold or published.universal_threshold(scans)
    gain = np.full(scans, 1 / np.median(units))
    return _Plan(
        Layout(axis, grid == "resample", np.arange(scans), gain),
        published.published_method(scans, level, threshold),
        {"method": "published", "level": level, "threshold": round(threshold, 2)},
        warnings,
    )


def _prepare_default(
    run: Run, traits: Traits, settings: DenoiseSettings, grid: str, axis: Axis, units: Floats
) -> _Plan:
    duration_s = float(np.ptp(run.rt_s))
    if duration_s < FEWEST_PEAK_WIDTHS * traits.peak_width_s:
        raise InputError(
            run.name,
            f"its {duration_s:.0f} s are too short to tell a baseline from peaks that are "
            f"{traits.peak_width_s:.0f} s wide",
            "Give a longer stretch of the run, or set detect.peak_width_s if that width is wrong",
        )
    if grid == "ticks" or not settings.step_ppm:
        middle = float(mz_limits(run).mean())
        mz, width = middle, 2e-6 * traits.tolerance_ppm * middle
        if traits.profile:
            mz, width = traits.profile.mz, traits.profile.fwhm
        factor = width / default.COLUMNS_PER_PEAK / step_at(axis, mz)
        axis = coarsen(axis, max(factor, 1) if traits.profile or grid == "ticks" else factor)
    timing = default.plan_rows(run.rt_s, traits.peak_width_s, settings.level)
    threshold = settings.threshold or default.THRESHOLD
    summary = {
        "method": "default",
        "peak_width_s": round(traits.peak_width_s, 2),
        "baseline_width_s": round(timing.row_s * 2**timing.baseline_level, 1),
        "threshold": threshold,
    }
    layout = Layout(axis, True, timing.row, 1 / units)
    return _Plan(layout, default.default_method(timing, 1 / units, threshold), summary, [])
