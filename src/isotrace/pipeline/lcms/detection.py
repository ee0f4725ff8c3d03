"""The per-run stage for LC-MS: from a file to its features, denoised where that helps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.run import Run
from isotrace.core.settings import Settings
from isotrace.detect.lcms.features import Detection, find_features
from isotrace.detect.lcms.prepared import PreparedRun, check_saturation, prepare_run
from isotrace.formats.spectra.runs import read_run
from isotrace.pipeline.lcms.denoising import blaming, denoise_channels, interleave, measure_channels
from isotrace.signal.centroid import centroid, looks_like_profile
from isotrace.signal.denoise.channel import Traits
from isotrace.signal.denoise.default import BASELINE_LEVELS
from isotrace.signal.grid import find_ticks

TIC, MAPS = "overview_tic", "overview_maps"
TIC_POINTS, MAP_TIMES, MAP_MASSES = 600, 200, 200
MAP_DECADES, MAP_LEVELS = 6.0, 255

_SCHEMAS = {
    # Means over consecutive scans, as they were read.
    TIC: pl.Schema(
        {"run": pl.String(), "channel": pl.String(), "rt_s": pl.Float32(), "tic": pl.Float32()}
    ),
    # `levels` holds one byte for each cell, time by time: the log of its strongest point.
    MAPS: pl.Schema(
        {
            **dict.fromkeys(("run", "channel"), pl.String()),
            "rt_s": pl.List(pl.Float32()),
            **dict.fromkeys(("low_mz", "high_mz", "low_log10", "high_log10"), pl.Float64()),
            **dict.fromkeys(("levels_before", "levels_after"), pl.Binary()),
        }
    ),
}
OVERVIEW_TABLES = tuple(_SCHEMAS)

# Subtraction leaves crumbs, which the detector would take for the instrument's floor.
LEAST_IONS = 0.7


class Overview:
    """What the report shows of a run's spectra, gathered while they are in memory."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.tables = {table: schema.to_frame() for table, schema in _SCHEMAS.items()}

    def add_ion_current(self, run: Run) -> None:
        totals, filled = np.zeros(run.scan_count), np.diff(run.offsets) > 0
        totals[filled] = np.add.reduceat(run.intensity, run.offsets[:-1][filled])
        channels = np.zeros(run.scan_count) if run.scan_channel is None else run.scan_channel
        for index, channel in enumerate(run.channels):
            if (own := channels == index).any():
                edges = _edges(int(own.sum()), TIC_POINTS)
                rt_s, tic = _means(run.rt_s[own], edges), _means(totals[own], edges)
                self._add(TIC, channel=channel.label, rt_s=rt_s, tic=tic)

    def add_maps(self, raw: Run, clean: Run, channel: int) -> None:
        before, after = raw.channel_run(channel), clean.channel_run(channel)
        if not len(before.mz) or (low := before.mz.min()) == (high := before.mz.max()):
            return
        edges, top = _edges(before.scan_count, MAP_TIMES), float(np.log10(before.intensity.max()))
        self._add(
            MAPS,
            channel=raw.channels[channel].label,
            rt_s=[_means(before.rt_s, edges).tolist()],
            low_mz=low,
            high_mz=high,
            low_log10=top - MAP_DECADES,
            high_log10=top,
            levels_before=[_levels(before, edges, low, high, top)],
            levels_after=[_levels(after, edges, low, high, top)],
        )

    def _add(self, table: str, **columns: object) -> None:
        rows = pl.DataFrame({"run": self._name, **columns}).cast(_SCHEMAS[table])
        self.tables[table] = pl.concat([self.tables[table], rows])


def prepare_file(
    path: Path,
    settings: Settings,
    workers: int | None,
    reporter: Reporter = SILENT,
    tag: str = "",
    overview: Overview | None = None,
) -> PreparedRun:
    """A file as the detector sees it. `tag` leads the progress labels, as in `[2/6] `."""
    with blaming(path):
        with reporter.step(f"{tag}Reading {path.name}") as progress:
            run = read_run(path, workers=workers, progress=progress)
        return denoise_and_prepare(run, settings, workers, reporter, tag, overview)


def detect_prepared(
    ready: PreparedRun,
    settings: Settings,
    workers: int | None,
    reporter: Reporter = SILENT,
    tag: str = "",
) -> Detection:
    with reporter.step(f"{tag}Finding features in {ready.name}") as progress:
        detection = find_features(ready, settings.detect, workers, progress)
    for warning in detection.warnings:
        reporter.warn(f"{ready.name}: {warning}")
    reporter.note(f"{tag}{ready.name}: {len(detection.features):,} features")
    return detection


def denoise_and_prepare(
    run: Run,
    settings: Settings,
    workers: int | None = None,
    reporter: Reporter = SILENT,
    tag: str = "",
    overview: Overview | None = None,
) -> PreparedRun:
    """Each channel's summary gains `denoising`: the method that was used, or none, and why."""
    if overview:
        overview.add_ion_current(run)
    traits, reason = _decide(run, settings, workers)
    accounts = {channel.label: {"method": "off"} for channel in run.channels}
    detect = settings.detect
    warnings = run.warnings
    if traits is not None:
        # Denoising blurs a flat top, so the detector could no longer see it.
        clipped = [text for index in traits for text in check_saturation(run.channel_run(index))]
        with reporter.step(f"{tag}Denoising {run.name}") as progress:
            clean = denoise_channels(run, traits, settings, workers, progress)
            if overview:
                for index in traits:
                    overview.add_maps(run, clean.run, index)
            run = _centroids(clean.run, traits, clean.summary, workers)
        accounts, warnings = clean.summary, (*clipped, *clean.warnings)
        width_s = float(np.median([own.peak_width_s for own in traits.values()]))
        detect = detect.model_copy(update={"spectra": "centroid", "peak_width_s": width_s})
    with reporter.step(f"{tag}Measuring the noise in {run.name}"):
        ready = prepare_run(run, detect, workers)
    for index, (label, account) in enumerate(ready.accounts.items()):
        account.summary["denoising"] = {"reason": reason} | accounts[label]
        if traits and index in traits and (width := traits[index].profile):
            account.summary |= {"spectra": "profile", "resolution": round(width.mz / width.fwhm)}
    return replace(ready, warnings=warnings)


def _decide(
    run: Run, settings: Settings, workers: int | None
) -> tuple[dict[int, Traits] | None, str]:
    """The traits to denoise with, or None for no denoising; and the reason."""
    if settings.denoise.method != "auto":
        wanted = settings.denoise.method != "off"
        traits = measure_channels(run, settings.detect, workers) if wanted else None
        return traits, "chosen in the settings"
    # The cheapest tests come first, so that other kinds of data pay nothing.
    spectra = settings.detect.spectra
    if spectra == "centroid" or not (
        spectra == "profile" or run.declared_profile or looks_like_profile(run)
    ):
        return None, "it is measured to help on TOF profiles only, and these are centroids"
    no_grid = "it is measured to help on TOF profiles only, and no TOF grid was found"
    if not any(find_ticks(run.channel_run(index)) for index in range(len(run.channels))):
        return None, no_grid
    traits = measure_channels(run, settings.detect, workers)
    if not all(own.ticks and own.profile for own in traits.values()):
        return None, no_grid
    if any(own.assumed for own in traits.values()):
        return None, "the width of the peaks could not be measured"
    widest_s = max((own.peak_width_s for own in traits.values()), default=np.inf)
    if np.ptp(run.rt_s) < 2**BASELINE_LEVELS * widest_s:
        return None, "the run is too short to tell a baseline from its peaks"
    return traits, "it is measured to help on TOF profiles such as these"


def _centroids(
    run: Run, traits: dict[int, Traits], accounts: dict[str, Any], workers: int | None
) -> Run:
    """A cleaned map no longer shows the width of its peaks, so that of the raw one is used."""
    parts = []
    for index, channel in enumerate(run.channels):
        part, own = run.channel_run(index), traits.get(index)
        if width := (own or next(iter(traits.values()))).profile:
            part = centroid(part, width, workers) if len(part.mz) else part
        if own:
            ion = accounts[channel.label]["ion_intensity"] * own.floors / np.median(own.floors)
            least = np.repeat((LEAST_IONS * ion).astype(np.float32), np.diff(part.offsets))
            kept = np.flatnonzero(part.intensity >= least)
            offsets = np.searchsorted(kept, part.offsets)
            part = replace(part, mz=part.mz[kept], intensity=part.intensity[kept], offsets=offsets)
        parts.append(part)
    return interleave(run, parts)


def _edges(scans: int, most: int) -> Ints:
    """Stretches of equal length, since a mean over fewer scans would look noisier."""
    return np.append(np.arange(0, scans, -(-scans // most)), scans)


def _means(values: Floats, edges: Ints) -> Floats:
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges))


def _levels(run: Run, edges: Ints, low_mz: float, high_mz: float, top: float) -> bytes:
    cells = np.zeros((len(edges) - 1, MAP_MASSES), np.float32)
    for row, first, stop in zip(cells, run.offsets[edges], run.offsets[edges[1:]], strict=False):
        place = (run.mz[first:stop] - low_mz) * (MAP_MASSES / (high_mz - low_mz))
        np.maximum.at(row, place.clip(0, MAP_MASSES - 1).astype(np.intp), run.intensity[first:stop])
    logs = np.log10(cells, out=np.full(cells.shape, -np.inf), where=cells > 0)
    shares = (1 + (logs - top) / MAP_DECADES).clip(0, 1)
    return bytes(np.ceil(MAP_LEVELS * shares).astype(np.uint8).tobytes())
