"""The map of a run at any zoom, with the features that lie in it."""

from base64 import b64encode
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl
from pydantic import BaseModel, Field
from scipy.ndimage import maximum_filter1d

from isotrace.chemistry.isotopes import LATER_STEP
from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.kernels import kernel
from isotrace.core.run import Run
from isotrace.viewer.folder import Folder, Record, pick
from isotrace.viewer.signal import Layer, SignalLibrary

# A window of a run as pixels, each the tallest point that falls in it.


LEVELS = 255
DYNAMIC_RANGE = 1e4
FAINTEST_QUANTILE = 0.02
# Once isotopes lie this many pixels apart, centroids are drawn thick enough to be seen.
RESOLVED_PIXELS_PER_MZ, THICK_PIXELS = 8.0, 3
_SAMPLED_PIXELS = 50_000


class Window(NamedTuple):
    start_s: float
    end_s: float
    low_mz: float
    high_mz: float


def extent(run: Run) -> Window:
    starts, stops = run.offsets[:-1], run.offsets[1:]
    filled = stops > starts
    edges = _scan_edges(run.rt_s)
    low, high = (run.mz[starts[filled]], run.mz[stops[filled] - 1]) if filled.any() else ([0], [1])
    return Window(edges[0], edges[-1], float(np.min(low)) - 1, float(np.max(high)) + 1)


def rasterise(run: Run, window: Window, width: int, height: int, profile: bool) -> Floats32:
    """By time and m/z. A scan covers the time up to half way to its neighbours."""
    edges = (_scan_edges(run.rt_s) - window.start_s) * width / (window.end_s - window.start_s)
    scans = np.flatnonzero((edges[1:] > 0) & (edges[:-1] < width))
    starts, ends = edges[scans], edges[scans + 1]
    # One that is narrower than a pixel goes where its middle is.
    first = np.where(ends - starts < 1, np.floor((starts + ends) / 2), np.round(starts))
    first = np.clip(first, 0, width - 1).astype(np.int64)
    last = np.where(ends - starts < 1, first + 1, np.clip(np.round(ends), first + 1, width))
    pixels = np.zeros((width, height), np.float32)
    places = np.stack(
        [run.offsets[scans], run.offsets[scans + 1], first, last.astype(np.int64)], axis=1
    )
    _paint(run.mz, run.intensity, places, window.low_mz, window.high_mz, pixels)
    per_mz = height / (window.high_mz - window.low_mz)
    thickness = THICK_PIXELS if per_mz >= RESOLVED_PIXELS_PER_MZ else 1
    if profile and len(scans):
        thickness = int(np.ceil(_step_mz(run, scans, window) * per_mz))
    if thickness > 1:
        pixels = maximum_filter1d(pixels, min(thickness, height), axis=1)
    return pixels


def shades(pixels: Floats32) -> tuple[bytes, float, float]:
    """Bytes on a logarithmic scale, 0 for no signal; and the intensities at its two ends."""
    top = float(pixels.max())
    if not top:
        return bytes(pixels.size), 0.0, 0.0
    filled = pixels > 0
    values = pixels[filled]
    faintest = np.quantile(values[:: len(values) // _SAMPLED_PIXELS + 1], FAINTEST_QUANTILE)
    bottom = min(max(float(faintest), top / DYNAMIC_RANGE), top / 10)
    levels = np.zeros(pixels.shape, np.uint8)
    steps = np.log(values / np.float32(bottom)) * np.float32((LEVELS - 1) / np.log(top / bottom))
    levels[filled] = np.clip(steps + 1.5, 1, LEVELS)
    return levels.tobytes(), bottom, top


def _scan_edges(rt_s: Floats) -> Floats:
    half = float(np.median(np.diff(rt_s))) / 2 if len(rt_s) > 1 else 0.5
    return np.concatenate([rt_s[:1] - half, (rt_s[1:] + rt_s[:-1]) / 2, rt_s[-1:] + half])


def _step_mz(run: Run, scans: Ints, window: Window) -> float:
    """The distance between a profile's points, so that no stripes lie between them."""
    mz, _ = run.scan(scans[np.diff(run.offsets)[scans].argmax()])
    low, high = np.searchsorted(mz, [window.low_mz, window.high_mz])
    steps = np.diff(mz[max(low - 8, 0) : high + 8])
    return float(np.quantile(steps, 0.25)) if len(steps) else 0.0


@kernel
def _paint(
    mz: Floats, intensity: Floats32, places: Ints, low: float, high: float, pixels: Floats32
) -> None:
    """Each row of `places` has a scan's first and last point, and its first and last column."""
    height = pixels.shape[1]
    scale = height / (high - low)
    column = np.empty(height, np.float32)
    for scan in range(len(places)):
        point, stop = places[scan, 0], places[scan, 1]
        above = stop
        while point < above:
            middle = (point + above) // 2
            if mz[middle] < low:
                point = middle + 1
            else:
                above = middle
        for row in range(height):
            column[row] = 0
        while point < stop and mz[point] < high:
            row = min(int((mz[point] - low) * scale), height - 1)
            column[row] = max(column[row], intensity[point])
            point += 1
        for x in range(places[scan, 2], places[scan, 3]):
            for row in range(height):
                pixels[x, row] = max(pixels[x, row], column[row])


MOST_FEATURES = 600
NARROWEST_S, NARROWEST_MZ = 0.1, 0.002
EXTRACTED_ISOTOPES = 3
_CACHED_RUNS = 8
_SENT = ("ion", "peptide", "charge", "mz", "last_mz", "isotopes", "rt_s", "rt_start_s", "rt_end_s")
_IN_FRACTIONS = {
    "rt_s": pl.col("best_fraction"),
    "rt_start_s": pl.col("first_fraction") - 0.5,
    "rt_end_s": pl.col("last_fraction") + 0.5,
}


class MapQuery(BaseModel, allow_inf_nan=False):
    """Limits that are left out are those of the run. For MALDI, times are fraction numbers."""

    run: int
    layer: Layer = "raw"
    channel: str = ""
    start_s: float | None = None
    end_s: float | None = None
    low_mz: float | None = None
    high_mz: float | None = None
    width: int = Field(default=1000, ge=1, le=4000)
    height: int = Field(default=600, ge=1, le=4000)


def is_profile(folder: Folder, run: str, channel: str) -> bool:
    learned = folder.records[run].get("channels", {}).get(channel, {})
    return bool(learned.get("spectra") == "profile")


class Maps:
    def __init__(self, folder: Folder, library: SignalLibrary) -> None:
        self._folder, self._library = folder, library
        self._features = lru_cache(_CACHED_RUNS)(self._read_features)

    def view(self, query: MapQuery) -> Record:
        run = pick(self._folder.runs, query.run, "run")
        channels = self._library.signal(run, query.layer)
        channel = query.channel if query.channel in channels else next(iter(channels))
        whole = extent(channels[channel])
        window = Window(
            *_within(query.start_s, query.end_s, whole[:2], NARROWEST_S),
            *_within(query.low_mz, query.high_mz, whole[2:], NARROWEST_MZ),
        )
        profile = is_profile(self._folder, run, channel)
        pixels = rasterise(channels[channel], window, query.width, query.height, profile)
        levels, faintest, tallest = shades(pixels)
        features = self._features(run).filter(
            pl.col("channel") == channel,
            pl.col("rt_end_s") >= window.start_s,
            pl.col("rt_start_s") <= window.end_s,
            pl.col("last_mz") >= window.low_mz,
            pl.col("mz") <= window.high_mz,
        )
        return {
            "window": window._asdict(),
            "whole": whole._asdict(),
            "channels": list(channels),
            "channel": channel,
            "width": query.width,
            "height": query.height,
            "levels": b64encode(levels).decode(),
            "faintest": faintest,
            "tallest": tallest,
            "by_time": pixels.max(axis=1),
            "by_mz": pixels.max(axis=0),
            "features": features.head(MOST_FEATURES).drop("channel").to_dicts(),
            "feature_count": len(features),
        }

    def _read_features(self, run: str) -> pl.DataFrame:
        """With the peaks that were extracted, and the strongest first."""
        features = self._folder.scan("features").filter(run=run)
        cells = self._folder.scan("quantities").filter(run=run)
        if self._folder.maldi:
            own = features.select("feature", isotopes=1, **_IN_FRACTIONS)
            cells = cells.drop(list(_IN_FRACTIONS)).join(own, "feature")
        else:
            cells = cells.join(features.select("feature", "isotopes"), "feature", "left")
        isotopes = pl.col("isotopes").fill_null(EXTRACTED_ISOTOPES)
        last_mz = pl.col("mz") + (isotopes - 1) * LATER_STEP / pl.col("charge")
        cells = cells.with_columns(isotopes=isotopes, last_mz=last_mz)
        strongest = cells.sort("intensity", "ion", descending=True)
        return strongest.select(*_SENT, "source", "extracted", "channel").collect()


def _within(
    low: float | None, high: float | None, whole: tuple[float, ...], narrowest: float
) -> tuple[float, float]:
    """A span that reaches beyond the run is moved back into it."""
    low, high = whole[0] if low is None else low, whole[1] if high is None else high
    length = max(min(high - low, whole[1] - whole[0]), narrowest)
    low = max(min(low, whole[1] - length), whole[0])
    return float(low), float(low + length)
