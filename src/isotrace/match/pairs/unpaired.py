"""Ratios and bounds for named cells that are in no pair of their own peptide.

The sequence says which channel such a cell is, and where the others must lie. If features there
bear the same name, they give a ratio; if the spectra are quiet there, a bound.
"""

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.tables.pairs import LONE, ratio_columns
from isotrace.match.pairs.naming import IDENTIFIED, SAME_SHIFT

# Features in no pair: what the silence of the spectra says about their ratios.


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


BY_NAMES, BY_BOUND = "names", "bound"
# Whole areas compare only if neither peak is a fragment of the other's length.
LEAST_SHARED_LENGTH = 0.4
ISOTOPE_ERROR = 0.5  # Da
_GROUP = ["run", "channel", "bare", "charge", "labels"]


def group_unpaired(cells: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """Number as `row` the features of one peptide that elute with its strongest, at `place`."""
    # A feature that was read at the wrong isotope has the wrong amount too.
    protons = (pl.col("mz") * pl.col("charge") - pl.col("mass")).abs()
    in_place = (protons - PROTON * pl.col("charge")).abs() < ISOTOPE_ERROR
    cells = cells.drop_nulls(["feature", "role", "mass_shift"]).filter(in_place)
    cells = cells.sort(
        [*_GROUP, "intensity", "cell"], descending=[False] * len(_GROUP) + [True, False]
    )
    start, end = pl.col("rt_start_s"), pl.col("rt_end_s")
    lead_start, lead_end = start.first().over(_GROUP), end.first().over(_GROUP)
    shared = pl.min_horizontal(end, lead_end) - pl.max_horizontal(start, lead_start)
    cells = cells.filter(
        pl.col("rt_s").is_between(lead_start, lead_end),
        pl.col("rt_s").first().over(_GROUP).is_between(start, end),
        shared >= LEAST_SHARED_LENGTH * (lead_end - lead_start),
    ).unique([*_GROUP, "role"], keep="first", maintain_order=True)
    number = pl.struct(_GROUP).rle_id().cast(pl.Int64)
    return cells.with_columns(row=number + first_row, place="role")


def unpaired_rows(members: pl.DataFrame, lone: pl.DataFrame, label: Label) -> pl.DataFrame:
    """A row like a pair's for each group of `group_unpaired` that gives a ratio or a bound."""
    lead = members.unique("row", keep="first", maintain_order=True)
    row = np.searchsorted(lead["row"].to_numpy(), members["row"].to_numpy())

    def by_channel(name: str) -> Floats:
        values = np.full((len(lead), len(label.channels)), np.nan)
        values[row, members["place"].to_numpy()] = members[name].to_numpy()
        return values

    intensity, mz, feature = map(by_channel, ("intensity", "mz", "feature"))
    share = intensity / lead["intensity"].to_numpy()[:, None]
    offsets, limit = _offsets_and_limits(lead, lone, label)
    # A partner that could be as strong as the feature is hidden, not absent.
    ratios = ratio_columns(label.channels, share, np.where(limit < 1, limit, np.inf))
    expected = lead["mz"].to_numpy()[:, None] + offsets / lead["charge"].to_numpy()[:, None]
    columns = dict(ratios)
    for k, name in enumerate(label.channels):
        columns[f"mz_{name}"] = np.where(np.isnan(mz[:, k]), expected[:, k], mz[:, k])
        columns[f"intensity_{name}"] = intensity[:, k].copy()
        columns[f"feature_{name}"] = feature[:, k].copy()
    several = np.isfinite(share).sum(axis=1) > 1
    rows = lead.select(
        *("row", "run", "charge", "labels", "mass_shift", "channel"),
        *("rt_s", "rt_start_s", "rt_end_s"),
    ).hstack(pl.DataFrame(columns, nan_to_null=True))
    return rows.with_columns(
        pl.col("^feature_.*$").cast(pl.Int64),
        extracted=pl.lit(False),
        basis=pl.Series(np.where(several, BY_NAMES, BY_BOUND), dtype=pl.String),
    ).filter(pl.any_horizontal(pl.col(list(ratios)).is_not_null()))


def strongest_claims(members: pl.DataFrame) -> pl.DataFrame:
    """The members that name their row: the identified ones, if it has any."""
    identified = pl.col("source") == IDENTIFIED
    return members.filter(identified | ~identified.any().over("row"))


def _offsets_and_limits(
    lead: pl.DataFrame, lone: pl.DataFrame, label: Label
) -> tuple[Floats, Floats]:
    """By row and channel: the Da from the lead feature, and the most that could lie there."""
    shifts = np.array(
        [own.masses for own in label.shifts(lead["labels"].to_numpy().max(initial=1))]
    )
    wanted, role = lead["mass_shift"].to_numpy(), lead["role"].to_numpy()
    shift = abs(shifts[:, -1] - wanted[:, None]).argmin(axis=1)
    offsets = shifts[shift] - shifts[shift, role][:, None]
    known = lead.with_row_index("at").join(
        lone.select("run", "feature", "limits"), on=["run", "feature"]
    )
    at, limits = known["at"].to_numpy(), limits_of(known, label)
    sought = (shift[at] < limits.shape[1]) & (abs(shifts[shift, -1] - wanted)[at] < SAME_SHIFT)
    limit = np.full(offsets.shape, np.inf)
    at = at[sought]
    limit[at] = limits[np.flatnonzero(sought), shift[at], role[at]]
    return offsets, limit
