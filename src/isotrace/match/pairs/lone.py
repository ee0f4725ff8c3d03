"""Features in no pair: what the silence of the spectra says about their ratios."""

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.core.arrays import Floats32, Ints

_PLACE = {
    "run": pl.String(),
    "feature": pl.Int64(),
    "mz": pl.Float64(),
    "charge": pl.Int64(),
    "rt_s": pl.Float64(),
    "intensity": pl.Float64(),
    "channel": pl.String(),
}
# `limits` is flattened from shift (along `Label.shifts`), the feature's own channel and the
# partner's: the most that the partner has, as a share of the feature; infinity if unknown.
LONE = pl.Schema(_PLACE | {"limits": pl.List(pl.Float32())})
LONE_BOUNDS = pl.Schema(
    _PLACE | {"ratio_below_if_light": pl.Float64(), "ratio_above_if_heavy": pl.Float64()}
)


def lone_table(features: pl.DataFrame, numbers: Ints, limits: Floats32) -> pl.DataFrame:
    """`limits` has a row for each of the features with these numbers."""
    flat = limits.reshape(len(limits), limits.shape[1] * limits.shape[2])
    table = pl.DataFrame({"feature": numbers, "limits": flat})
    return features.join(table, on="feature", maintain_order="left").select(LONE.names()).cast(LONE)


def limits_of(lone: pl.DataFrame, label: Label) -> Floats32:
    """By row, shift, the feature's channel and the partner's."""
    channels = len(label.channels)
    if lone.is_empty():
        return np.zeros((0, 1, channels, channels), np.float32)
    return lone["limits"].explode().to_numpy().reshape(len(lone), -1, channels, channels)


def lone_bounds(lone: pl.DataFrame, label: Label) -> pl.DataFrame:
    """Bounds on heavy/light that hold if the feature carries one label or two."""
    limits = limits_of(lone, label)[:, : len(label.shifts(2))].astype(np.float64)
    heavy, light = limits[:, :, 0, -1].max(axis=1), limits[:, :, -1, 0].max(axis=1)
    return lone.drop("limits").with_columns(
        ratio_below_if_light=pl.Series(heavy).replace(np.inf, None),
        ratio_above_if_heavy=pl.Series(1 / light).replace(0.0, None),
    )
