"""From the pairs of all runs to the peptide-by-sample table of ratios (Cannataro 2007, Table 1).

A named cell that is in no pair of its own peptide may still count. Its sequence says which channel
it is, and where the others must lie. If features there bear the same name, they give a ratio; if
the spectra are quiet there, a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from isotrace.chemistry.labels import Label
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import InputError
from isotrace.core.tables.ions import PROTEIN_SEPARATOR
from isotrace.core.tables.pairs import (
    LONE,
    NO_RATIO,
    PAIR_RATIOS,
    RATIO_OF,
    RATIOS_LEADING,
    for_channels,
    ratio_columns,
)
from isotrace.match.pairs import naming

BY_PAIR, BY_NAMES, BY_BOUND = "pair", "names", "bound"
NO_PARTNER = "no partner was found, and the spectra allow no bound"
NO_FEATURE = "its signal was too weak or unclear to be a feature, so no partner was sought"
ONLY_BOUND = "the light or the heavy channel is too weak to measure: see its bound"
# More identifications than this that do not fit suggest another label, or a search without it.
MOST_MISFITS = 0.3

# Whole areas compare only if neither peak is a fragment of the other's length.
LEAST_SHARED_LENGTH = 0.4
ISOTOPE_ERROR = 0.5  # Da
_GROUP = ["run", "channel", "bare", "charge", "labels"]


@dataclass(frozen=True)
class Ratios:
    pair_ratios: pl.DataFrame
    """One row per pair and run, with its peptide; bounds are here only."""
    ratios: pl.DataFrame
    """Measured heavy/light ratios: one row per peptide or unidentified pair, one column per run."""
    ratios_medium: pl.DataFrame | None
    """The same rows for medium/light; None with two channels."""
    no_ratio: pl.DataFrame
    """The identified cells that have no measured ratio, each with the reason."""
    summary: dict[str, Any]
    warnings: tuple[str, ...]


def tabulate_ratios(
    pairs: pl.DataFrame,
    quantities: pl.DataFrame,
    matrix: pl.DataFrame,
    label: Label,
    runs: Sequence[str],
    lone: pl.DataFrame | None = None,
) -> Ratios:
    """Name the pairs of all runs and link them across runs. `lone` adds bounds for the unpaired."""
    if clashing := [run for run in runs if run in RATIOS_LEADING]:
        cause = "the table of ratios has a column of this name"
        raise InputError(f"run {clashing[0]!r}", cause, "Rename its file")
    cells = naming.read_cells(quantities, label)
    rows = pairs.sort("run", "pair").with_columns(row=pl.int_range(pl.len()), basis=pl.lit(BY_PAIR))
    members = naming.member_cells(rows, cells, label)
    claims = naming.judge_claims(members, label)
    standing = claims.filter(pl.col("reason").is_null())
    rows = naming.name_rows(rows, members, standing, label)

    in_named_pair = members.join(standing, on="row", how="semi")
    left = cells.drop_nulls("peptide").join(in_named_pair, on="cell", how="anti")
    grouped = _group_unpaired(left, len(rows))
    extra = _unpaired_rows(grouped, LONE.to_frame() if lone is None else lone, label)
    extra = naming.name_rows(extra, grouped, naming.strongest_claims(grouped), label)
    # Two names outweigh a nameless pairing of the same features, and no feature counts twice.
    overruled = members.join(grouped.join(extra, on="row", how="semi"), on="cell", how="semi")
    rows = pl.concat([rows.join(overruled, on="row", how="anti"), extra], how="diagonal")

    long = _long_table(_number_rows(rows, label), matrix, label, runs)
    uses = pl.concat([own.select("cell", "row") for own in (standing, grouped)])
    missing = _without_ratio(cells, claims, uses.join(rows, on="row"))
    leading = _leading_columns(long, matrix, label)
    wide = {name: _wide_table(leading, long, name, runs) for name in label.channels[1:]}
    summary, warnings = _account(long, cells, missing, label, runs)
    return Ratios(long, wide["heavy"], wide.get("medium"), missing, summary, warnings)


def without_cut_pairs(
    found: Ratios, quantities: pl.DataFrame, label: Label, runs: Sequence[str]
) -> Ratios:
    """Flag the pairs with a member that is `cut`, and leave them out of the ratios by run.

    Labels can shift the time of elution, so the members may have lost unequal shares.
    """
    long, cut = found.pair_ratios, quantities.filter("cut").select("run", "ion", "cut")
    members = (long.select("run", ion=f"ion_{name}") for name in label.channels)
    flags = [own.join(cut, ["run", "ion"], "left", maintain_order="left") for own in members]
    long = long.with_columns(cut=pl.any_horizontal(own["cut"].fill_null(False) for own in flags))
    leading, whole = found.ratios.select(RATIOS_LEADING.names()), long.filter(~pl.col("cut"))
    wide = {name: _wide_table(leading, whole, name, runs) for name in label.channels[1:]}
    return replace(found, pair_ratios=long, ratios=wide["heavy"], ratios_medium=wide.get("medium"))


def lone_bounds(lone: pl.DataFrame, label: Label) -> pl.DataFrame:
    """Bounds on heavy/light that hold if the feature carries one label or two."""
    limits = _limits_of(lone, label)[:, : len(label.shifts(2))].astype(np.float64)
    heavy, light = limits[:, :, 0, -1].max(axis=1), limits[:, :, -1, 0].max(axis=1)
    return lone.drop("limits").with_columns(
        ratio_below_if_light=pl.Series(heavy).replace(np.inf, None),
        ratio_above_if_heavy=pl.Series(1 / light).replace(0.0, None),
    )


def _group_unpaired(cells: pl.DataFrame, first_row: int) -> pl.DataFrame:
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


def _unpaired_rows(members: pl.DataFrame, lone: pl.DataFrame, label: Label) -> pl.DataFrame:
    """A row like a pair's for each group of `_group_unpaired` that gives a ratio or a bound."""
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
    at, limits = known["at"].to_numpy(), _limits_of(known, label)
    sought = (shift[at] < limits.shape[1]) & (
        abs(shifts[shift, -1] - wanted)[at] < naming.SAME_SHIFT
    )
    limit = np.full(offsets.shape, np.inf)
    at = at[sought]
    limit[at] = limits[np.flatnonzero(sought), shift[at], role[at]]
    return offsets, limit


def _limits_of(lone: pl.DataFrame, label: Label) -> Floats32:
    """By row, shift, the feature's channel and the partner's."""
    channels = len(label.channels)
    if lone.is_empty():
        return np.zeros((0, 1, channels, channels), np.float32)
    return lone["limits"].explode().to_numpy().reshape(len(lone), -1, channels, channels)


def _number_rows(rows: pl.DataFrame, label: Label) -> pl.DataFrame:
    """`id`: peptides in alphabetical order, then the groups of nameless pairs that share an ion."""
    named = rows.drop_nulls("peptide").with_columns(
        id=pl.col("peptide").rank("dense").cast(pl.Int64)
    )
    nameless = rows.filter(pl.col("peptide").is_null()).sort("mz_light", "run", "row")
    links = pl.concat(
        nameless.with_row_index("at").select(
            "at", "labels", pl.col("mass_shift").round(1), ion=f"ion_{name}", place=place
        )
        for place, name in enumerate(label.channels)
    ).drop_nulls("ion")
    first = links.select(
        "at", first=pl.col("at").min().over("labels", "mass_shift", "ion", "place")
    )
    edges = (np.ones(len(first)), (first["at"].to_numpy(), first["first"].to_numpy()))
    _, group = connected_components(coo_array(edges, shape=(len(nameless),) * 2), directed=False)
    ids = pl.Series(group.astype(np.int64) + named["id"].n_unique() + 1)
    return pl.concat([named, nameless.with_columns(id=ids)])


def _long_table(
    rows: pl.DataFrame, matrix: pl.DataFrame, label: Label, runs: Sequence[str]
) -> pl.DataFrame:
    proteins = (
        rows.select("id", ion="naming_ion")
        .unique()
        .join(matrix.select("ion", "protein").drop_nulls(), on="ion")
        .sort("id", "ion")
        .with_columns(pl.col("protein").str.split(PROTEIN_SEPARATOR))
        .explode("protein")
        .group_by("id")
        .agg(pl.col("protein").unique(maintain_order=True).str.join(PROTEIN_SEPARATOR))
    )
    schema = for_channels(PAIR_RATIOS, label.channels)
    order = pl.col("run").cast(pl.Enum(runs))
    rows = rows.join(proteins, on="id", how="left").sort("id", order, "charge", "row")
    return rows.select(schema.names()).cast(schema)


def _leading_columns(long: pl.DataFrame, matrix: pl.DataFrame, label: Label) -> pl.DataFrame:
    """A peptide that was seen at several charges has no one `charge` or `mz`."""
    ion = pl.coalesce(f"ion_{name}" for name in label.channels)
    times = matrix.select("ion", aligned_s="rt_s")
    rows = long.with_columns(ion=ion).join(times, on="ion", how="left", maintain_order="left")
    one_ion = pl.struct("charge", "labels").n_unique() == 1
    leading = rows.group_by("id", maintain_order=True).agg(
        pl.col("peptide", "protein").first(),
        charge=pl.when(one_ion).then(pl.col("charge").first()),
        mz=pl.when(one_ion).then(pl.col("mz_light").median()),
        rt_s=pl.coalesce("aligned_s", "rt_s").median(),
    )
    return leading.cast(RATIOS_LEADING)


def _wide_table(
    leading: pl.DataFrame, long: pl.DataFrame, channel: str, runs: Sequence[str]
) -> pl.DataFrame:
    """The mean of a peptide's log ratios in a run, weighted as counting noise would have it."""
    measured = long.drop_nulls(RATIO_OF[channel])
    run = measured["run"].cast(pl.Enum(runs)).to_physical().to_numpy().astype(np.int64)
    cell = run * len(leading) + measured["id"].to_numpy() - 1
    light, other = (measured[f"intensity_{name}"].to_numpy() for name in ("light", channel))
    weight, size = light * other / (light + other), len(runs) * len(leading)
    sums = np.bincount(cell, weight * np.log(measured[RATIO_OF[channel]].to_numpy()), size)
    weights = np.bincount(cell, weight, size)
    means = np.divide(sums, weights, out=np.full(size, np.nan), where=weights > 0)
    columns = zip(runs, np.exp(means).reshape(len(runs), len(leading)), strict=True)
    return leading.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns])


def _without_ratio(cells: pl.DataFrame, claims: pl.DataFrame, uses: pl.DataFrame) -> pl.DataFrame:
    """`uses` joins each cell to the row that it names."""
    identified = cells.filter(source=naming.IDENTIFIED)
    identified = identified.join(
        uses.drop_nulls("ratio"), on="cell", how="anti", maintain_order="left"
    )
    refused = claims.drop_nulls("reason").unique("cell", keep="first").select("cell", "reason")
    bounded = uses.filter(pl.coalesce("ratio_below", "ratio_above").is_not_null())["cell"]
    reason = pl.coalesce(
        "problem",
        pl.when(pl.col("cell").is_in(bounded.implode())).then(pl.lit(ONLY_BOUND)),
        "reason",
        pl.when(pl.col("feature").is_null()).then(pl.lit(NO_FEATURE)).otherwise(pl.lit(NO_PARTNER)),
    )
    identified = identified.join(refused, on="cell", how="left", maintain_order="left")
    return identified.with_columns(reason=reason).select(NO_RATIO.names()).cast(NO_RATIO)


def _account(
    long: pl.DataFrame,
    cells: pl.DataFrame,
    missing: pl.DataFrame,
    label: Label,
    runs: Sequence[str],
) -> tuple[dict[str, Any], tuple[str, ...]]:
    named = long.drop_nulls(["peptide", "ratio"]).unique(["run", "peptide", "source"])
    before = dict(named.filter(source=naming.IDENTIFIED)["run"].value_counts().iter_rows())
    after = dict(named.unique(["run", "peptide"])["run"].value_counts().iter_rows())
    summary = {
        "label": label.name,
        "pairs": len(long),
        "peptides": named["peptide"].n_unique(),
        "identified_peptides_by_run": {run: before.get(run, 0) for run in runs},
        "peptides_by_run": {run: after.get(run, 0) for run in runs},
        "no_ratio": dict(missing["reason"].value_counts().sort("reason").iter_rows()),
    }
    identified = cells.filter(source=naming.IDENTIFIED)
    misfits = missing.filter(pl.col("reason").is_in([naming.MISFIT, naming.MIXED, naming.NO_SITE]))
    if len(misfits) <= MOST_MISFITS * len(identified):
        return summary, ()
    return summary, (
        f"{len(misfits):,} of {len(identified):,} identified ions do not fit the label "
        f"{label.name}, such as {misfits['peptide'][0]}: {misfits['reason'][0]}. They get no "
        "ratio. Check the label, and that the identifications list it among their modifications.",
    )
