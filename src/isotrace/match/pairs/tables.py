"""The schemas of the tables about pairs. docs/pairs.md explains the columns."""

import polars as pl

from isotrace.chemistry.labels import THREE_CHANNELS

RATIO_OF = {"heavy": "ratio", "medium": "ratio_medium"}
"""The column that holds a channel's ratio to the light one."""

PAIRS = pl.Schema(
    {
        "run": pl.String(),
        "mz_light": pl.Float64(),
        "mz_heavy": pl.Float64(),
        "charge": pl.Int64(),
        "labels": pl.Int64(),
        "rt_s": pl.Float64(),
        "ratio": pl.Float64(),
        "q_value": pl.Float64(),
        "ratio_below": pl.Float64(),
        "ratio_above": pl.Float64(),
        "pair": pl.Int64(),
        "score": pl.Float64(),
        "mass_shift": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "rt_shift_s": pl.Float64(),
        "intensity_light": pl.Float64(),
        "intensity_heavy": pl.Float64(),
        "feature_light": pl.Int64(),
        "feature_heavy": pl.Int64(),
        "weaker_height": pl.Float64(),
        "extracted": pl.Boolean(),
        "channel": pl.String(),
        "mz_medium": pl.Float64(),
        "ratio_medium": pl.Float64(),
        "ratio_medium_below": pl.Float64(),
        "ratio_medium_above": pl.Float64(),
        "intensity_medium": pl.Float64(),
        "feature_medium": pl.Int64(),
    }
)


def for_channels(schema: pl.Schema, channels: tuple[str, ...]) -> pl.Schema:
    """Without the columns of the medium channel, unless there is one."""
    wanted = channels == THREE_CHANNELS
    return pl.Schema(
        {name: kind for name, kind in schema.items() if wanted or "medium" not in name}
    )
