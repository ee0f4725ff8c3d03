"""The schemas of the tables about pairs."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.tables.columns import boolean, described, integer, real, text
from isotrace.core.tables.features import FEATURES
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES

TWO_CHANNELS, THREE_CHANNELS = ("light", "heavy"), ("light", "medium", "heavy")

_PLACE = FEATURES.pick("run feature mz charge rt_s intensity channel")
# `limits` is flattened from shift (along `Label.shifts`), the feature's own channel and the
# partner's: the most that the partner has, as a share of the feature; infinity if unknown.
LONE = pl.Schema({**described(*_PLACE), "limits": pl.List(pl.Float32())})
LONE_BOUNDS = described(
    *_PLACE,
    real("ratio_below_if_light ratio_above_if_heavy", "The bounds, for one or two labels."),
)

RATIO_OF = {"heavy": "ratio", "medium": "ratio_medium"}
"""The column that holds a channel's ratio to the light one."""

PAIRS = described(
    *FEATURES.pick("run"),
    real("mz_light mz_heavy", "Monoisotopic; computed for a member that is no feature."),
    *FEATURES.pick("charge"),
    integer("labels", "The number of labels on the peptide."),
    real("rt_s", "The apex of the strongest member."),
    real("ratio", "Heavy over light, not normalised; empty unless both were measured."),
    real("q_value", "The q-value against chance partners."),
    real("ratio_below ratio_above", "If a member is too faint, the ratio is below or above this."),
    integer("pair", "The pair's number within its run."),
    real("score", "The log odds against chance and against the feature's other readings."),
    real("mass_shift", "The Da from light to heavy."),
    real("rt_start_s rt_end_s", "The borders of the strongest member."),
    real("rt_shift_s", "The heavy apex less the light one, if both are features."),
    real("intensity_light intensity_heavy", "Areas; the weaker follows from the ratio."),
    integer("feature_light feature_heavy", "The members in `features`."),
    real("weaker_height", "In noise floors. Below 3, expect ratios about 20% too near 1."),
    boolean("extracted", "A member was measured in the spectra."),
    *FEATURES.pick("channel"),
    real("mz_medium ratio_medium", "With three channels: the medium one, and medium over light."),
    real("ratio_medium_below ratio_medium_above intensity_medium", "Its bounds and area."),
    integer("feature_medium", "Its feature."),
)

# One Float64 column per run follows these.
RATIOS_LEADING = described(
    integer("id", "The row's number in `ratios`."),
    text("peptide", "The peptide without its label."),
    *MATRIX_LEADING.pick("protein"),
    integer("charge", "The charge; empty, like `mz`, where several are combined."),
    real("mz rt_s", "The light m/z, and the time on the common scale."),
)

PAIR_RATIOS = described(
    *RATIOS_LEADING.pick("id peptide protein"),
    *QUANTITIES.pick("source"),
    real("transfer_q", "The lowest q-value of the members' transfers."),
    text("basis", "`pair`; without a q-value, `names` (joined by name) or `bound` (no partner)."),
    *PAIRS.columns,
    integer("ion_light ion_medium ion_heavy", "The members in `matrix`."),
)

NO_RATIO = described(
    *QUANTITIES.pick("run peptide charge mz rt_s ion"), text("reason", "Why it has no ratio.")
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
