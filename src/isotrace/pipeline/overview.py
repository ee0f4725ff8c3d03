"""What the report shows of a run's spectra, gathered while they are in memory."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.core.run import Run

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


class Overview:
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
