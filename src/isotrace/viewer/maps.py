"""The map of a run at any zoom, with the features that lie in it."""

from base64 import b64encode
from functools import lru_cache

import polars as pl
from pydantic import BaseModel, Field

from isotrace.chemistry.averagine import LATER_STEP
from isotrace.viewer.folder import Folder, Record, pick
from isotrace.viewer.library import Layer, Library
from isotrace.viewer.raster import Window, extent, rasterise, shades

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
    def __init__(self, folder: Folder, library: Library) -> None:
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
