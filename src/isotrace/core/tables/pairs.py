"""The schemas of the tables about pairs. docs/pairs.md explains the columns."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats

TWO_CHANNELS, THREE_CHANNELS = ("light", "heavy"), ("light", "medium", "heavy")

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

# One Float64 column per run follows these.
RATIOS_LEADING = pl.Schema(
    {
        "id": pl.Int64(),
        "peptide": pl.String(),
        "protein": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
    }
)

PAIR_RATIOS = pl.Schema(
    {name: RATIOS_LEADING[name] for name in ("id", "peptide", "protein")}
    | {"source": pl.String(), "transfer_q": pl.Float64(), "basis": pl.String()}
    | dict(PAIRS)
    | {f"ion_{name}": pl.Int64() for name in THREE_CHANNELS}
)

NO_RATIO = pl.Schema(
    {
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "ion": pl.Int64(),
        "reason": pl.String(),
    }
)


def ratio_columns(channels: tuple[str, ...], share: Floats, limit: Floats) -> dict[str, Floats]:
    """Each channel's ratio to the light one, or a bound where one of the two has a NaN share.

    Both arrays are by pair and channel, and `limit` is the most that a share could be.
    """
    limit = np.where(np.isnan(share) & np.isfinite(limit), limit, np.nan)
    columns = {}
    for k, channel in enumerate(channels[1:], 1):
        name = RATIO_OF[channel]
        columns[name] = share[:, k] / share[:, 0]
        columns[f"{name}_below"] = limit[:, k] / share[:, 0]
        columns[f"{name}_above"] = share[:, k] / limit[:, 0]
    return columns


def for_channels(schema: pl.Schema, channels: tuple[str, ...]) -> pl.Schema:
    """Without the columns of the medium channel, unless there is one."""
    wanted = channels == THREE_CHANNELS
    return pl.Schema(
        {name: kind for name, kind in schema.items() if wanted or "medium" not in name}
    )
