"""The denoising stage: for a run, before detection, and from file to file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Progress, Reporter, no_progress
from isotrace.core.run import Run, times_with_signal
from isotrace.core.settings import DetectSettings, Settings
from isotrace.detect.lcms.instrument import learn_instrument, scan_floors, scan_interval_s
from isotrace.formats.outputs import head_of, refuse_foreign
from isotrace.formats.paths import prepare_folder, refuse_overwriting
from isotrace.formats.spectra.mzml_copy import require_copyable, write_denoised_copy
from isotrace.formats.spectra.registry import run_name
from isotrace.formats.spectra.runs import read_run
from isotrace.signal.centroid import centroid
from isotrace.signal.denoise.channel import (
    FEWEST_SCANS,
    Denoised,
    Traits,
    denoise_channel,
    require_scans,
)
from isotrace.signal.peak_widths import measure_elution_width, spectrum_kind

# The detector's measures are taken on a band of m/z with this many points, to bound memory.
MEASURED_POINTS = 2_000_000
DEFAULT_SETTINGS = Settings()


def denoise_file(
    source: str | PathLike[str],
    target: str | PathLike[str],
    settings: Settings = DEFAULT_SETTINGS,
    *,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Denoised:
    """Write a copy of an mzML or mzXML run as indexed mzML, with its MS1 spectra denoised."""
    source, target = Path(source), Path(target)
    refuse_overwriting([target], [source])
    if target.suffix.lower() != ".mzml" or target.is_dir():
        raise InputError(target, "the result is an mzML file", "Give a name such as clean.mzML")
    refuse_foreign([target], lambda path: b'id="isotrace_denoise' in head_of(path))
    require_copyable(source)
    prepare_folder(target.parent)
    with blaming(source):
        with reporter.step(f"Reading {source.name}") as progress:
            run = read_run(source, workers=workers, progress=progress)
        with reporter.step(f"Denoising {run.name}") as progress:
            traits = measure_channels(run, settings.detect, workers)
            clean = denoise_channels(run, traits, settings, workers, progress)
        del run
        parameters = {
            f"{name} ({channel})" if len(clean.summary) > 1 else name: value
            for channel, account in clean.summary.items()
            for name, value in account.items()
        }
        profile = any(own.profile for own in traits.values())
        with reporter.step(f"Writing {target.name}") as progress:
            lost = write_denoised_copy(
                source,
                clean.run,
                target,
                parameters,
                profile=profile,
                workers=workers,
                progress=progress,
            )
    clean = replace(clean, warnings=(*clean.warnings, *lost))
    for warning in clean.warnings:
        reporter.warn(f"{clean.run.name}: {warning}")
    return clean


def denoise_run(
    run: Run,
    settings: Settings = DEFAULT_SETTINGS,
    *,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Denoised:
    """Remove chemical and random noise from each channel. The summary is by channel.

    The kind of spectra, peak width and tolerance in `settings.detect` apply here too.
    """
    traits = measure_channels(run, settings.detect, workers)
    return denoise_channels(run, traits, settings, workers, progress)


def measure_channels(run: Run, settings: DetectSettings, workers: int | None) -> dict[int, Traits]:
    """The traits of each channel that has enough scans for a baseline, by its index."""
    parts = enumerate(map(run.channel_run, range(len(run.channels))))
    return {
        index: _measure_traits(part, settings, workers)
        for index, part in parts
        if times_with_signal(part) >= FEWEST_SCANS
    }


def denoise_channels(
    run: Run, traits: dict[int, Traits], settings: Settings, workers: int | None, progress: Progress
) -> Denoised:
    """Channels without traits stay as they are: a stray scan of the other polarity is common."""
    if settings.denoise.method == "off":
        raise InputError("settings", "denoise.method is off", "Choose default or published")
    if not traits:
        require_scans(max(map(run.channel_run, range(len(run.channels))), key=times_with_signal))
    parts, summary = [], dict[str, Any]()
    warnings = list(run.warnings)
    for index, channel in enumerate(run.channels):

        def report(share: float, done: int = index) -> None:
            progress((done + share) / len(run.channels))

        part = run.channel_run(index)
        if index in traits:
            clean = denoise_channel(part, traits[index], settings.denoise, workers, report)
        else:
            reason = f"a baseline needs signal at {FEWEST_SCANS} or more times"
            left = f"{part.scan_count} scan(s) were not denoised: {reason}."
            clean = Denoised(part, {"method": "off", "reason": reason}, (left,))
        parts.append(clean.run)
        summary[channel.label] = clean.summary
        prefix = f"({channel.label}) " if len(run.channels) > 1 else ""
        warnings += [prefix + warning for warning in clean.warnings]
    return Denoised(interleave(run, parts), summary, tuple(warnings))


def interleave(run: Run, parts: list[Run]) -> Run:
    """The run with each channel's scans replaced by those of its part."""
    if run.scan_channel is None:
        return parts[0]
    scans = [map(part.scan, range(part.scan_count)) for part in parts]
    joined = Run.from_scans(run.name, run.rt_s, [next(scans[own]) for own in run.scan_channel])
    return replace(run, mz=joined.mz, intensity=joined.intensity, offsets=joined.offsets)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in errors that know only its run, and explain a lack of memory."""
    try:
        yield
    except InputError as error:
        if error.source != run_name(path):
            raise
        raise InputError(path, error.cause, error.remedy) from error
    except MemoryError:
        raise InputError(
            path,
            "there is not enough memory for this run",
            "Close other programs, use --workers 1, or convert the file with peak picking",
        ) from None


def _measure_traits(run: Run, settings: DetectSettings, workers: int | None = None) -> Traits:
    ticks, width = spectrum_kind(run, settings.spectra)
    assumed: list[str] = []
    if width:
        tolerance_ppm = 1e6 * width.fwhm / width.mz / 2
    else:
        instrument, assumed = learn_instrument(_middle_band(run), settings)
        tolerance_ppm = instrument.tolerance_ppm
    floors = scan_floors(run)
    peak_width_s = (
        settings.peak_width_s
        or measure_elution_width(run, floors, 2 * tolerance_ppm, on_baseline=False)
        or measure_elution_width(run, floors, 2 * tolerance_ppm, on_baseline=True)
    )
    if peak_width_s is None:
        # Too few peaks are whole. The detector's measure asks less of them.
        band = centroid(_middle_band(run), width, workers) if width else _middle_band(run)
        instrument, assumed = learn_instrument(band, settings)
        peak_width_s = instrument.width_scans * scan_interval_s(band)
    return Traits(ticks, width, tolerance_ppm, peak_width_s, floors, tuple(assumed))


def _middle_band(run: Run) -> Run:
    if len(run.mz) <= MEASURED_POINTS:
        return run
    half = MEASURED_POINTS / len(run.mz) / 2
    low, high = np.quantile(run.mz[:: len(run.mz) // 10_000], [0.5 - half, 0.5 + half])
    scans = []
    for mz, intensity in map(run.scan, range(run.scan_count)):
        band = slice(*np.searchsorted(mz, [low, high]))
        scans.append((mz[band], intensity[band]))
    return Run.from_scans(run.name, run.rt_s, scans)
