"""Each run's maps of time, mass and intensity onto the study's, and the table that stores them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.match.align.alignment import Alignment, MassDrift
from isotrace.match.align.curves import Curve, TimeMap
from isotrace.match.align.scatter import Scatter

_DRIFT, _SCATTER = ("by_time", "by_mz"), ("time_s", "time_factor", "mass_ppm")
_FIGURES = {
    **{"shape": pl.String(), "log_ratio": pl.Float64(), "max_distance": pl.Float64()},
    **dict.fromkeys(("anchors", "decoy_anchors", "landmarks"), pl.Int64()),
    "on_landmarks": pl.Boolean(),
}
_KNOTS = (
    *("from_s", "to_s", "by_channel"),
    *(f"{curve}_{axis}" for curve in (*_DRIFT, *_SCATTER) for axis in "xy"),
)
SCALES = pl.Schema(
    {"run": pl.String(), "averaging": pl.Float64(), **_FIGURES}
    | dict.fromkeys(_KNOTS, pl.List(pl.Float64()))
)


@dataclass(frozen=True, eq=False)
class Scales:
    """A run that is aligned with no other keeps its own scales."""

    alignments: Mapping[str, Alignment]
    channels: list[str]
    """The channel labels, in the order in which a mass drift numbers them."""

    def time_s(self, run: str, rt_s: Floats) -> Floats:
        """The common times that a run's own stand for."""
        return self.alignments[run].time(rt_s) if run in self.alignments else rt_s

    def mz(self, run: str, mz: Floats, rt_s: Floats, channels: pl.Series) -> Floats:
        """The m/z less the run's drift. `rt_s` are its own times."""
        if run not in self.alignments:
            return mz
        return self.alignments[run].drift.remove(mz, rt_s, self.channel_numbers(channels))

    def channel_numbers(self, channels: pl.Series) -> Ints:
        """A channel without any feature borrows the first one's drift."""
        numbers = channels.cast(pl.Enum(self.channels), strict=False).to_physical()
        return numbers.cast(pl.Int64).fill_null(0).to_numpy()

    def table(self) -> pl.DataFrame:
        """A row for each aligned run, with every knot to the last bit."""
        return pl.DataFrame([_row(*item) for item in self.alignments.items()], schema=SCALES)

    @classmethod
    def from_table(cls, table: pl.DataFrame, channels: list[str]) -> Self:
        return cls({row["run"]: _alignment(row) for row in table.to_dicts()}, channels)


def _row(run: str, alignment: Alignment) -> dict[str, Any]:
    time, drift, scatter = alignment.time, alignment.drift, alignment.scatter
    curves = [getattr(drift, name) for name in _DRIFT] + [getattr(scatter, n) for n in _SCATTER]
    knots = time.from_s, time.to_s, drift.by_channel, *(a for c in curves for a in (c.x, c.y))
    return (
        {"run": run, "averaging": scatter.averaging}
        | {name: getattr(alignment, name) for name in _FIGURES}
        | {name: own.astype(np.float64).tolist() for name, own in zip(_KNOTS, knots, strict=True)}
    )


def _alignment(row: Mapping[str, Any]) -> Alignment:
    def curves(names: tuple[str, ...]) -> dict[str, Curve]:
        return {name: Curve(*(np.array(row[f"{name}_{axis}"]) for axis in "xy")) for name in names}

    return Alignment(
        TimeMap(np.array(row["from_s"]), np.array(row["to_s"])),
        MassDrift(np.array(row["by_channel"]), **curves(_DRIFT)),
        Scatter(**curves(_SCATTER), averaging=row["averaging"]),
        **{name: row[name] for name in _FIGURES},
    )
