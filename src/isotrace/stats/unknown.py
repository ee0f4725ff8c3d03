"""Carrying what is unknown from ions to ratios, peptides, proteins and the tests."""

from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.settings import CompareSettings
from isotrace.core.tables.statistics import UNKNOWN_COUNTS
from isotrace.stats.design import find_contrasts, find_replicates
from isotrace.stats.differential import ABSENT, ONLY_IN_CONTROL, ONLY_IN_ONE, ONLY_IN_TEST
from isotrace.stats.samples import AnyMatrix, Unknown, present_cells

NOT_MEASURED = "not_measured"
_CLAIM_ABSENCE = (ABSENT, ONLY_IN_TEST, ONLY_IN_CONTROL, ONLY_IN_ONE)


def unknown_groups(unknown: Unknown, member: Ints, group: Ints, values: AnyMatrix) -> Unknown:
    """For rows that are made of others: each `member` counts for its `group`, a row of `values`.

    A group without a value is unknown if any member is.
    """

    def of_sample(sample: int) -> Bools:
        found = np.bincount(group[unknown(sample)[member]], minlength=len(values)) > 0
        found[present_cells(values, sample)[0]] = False
        return found

    return of_sample


def pair_members(pair_ratios: pl.DataFrame) -> pl.DataFrame:
    """The `id` of each row of `ratios`, with each `ion` of its pairs."""
    members = pair_ratios.select("id", "^ion_.*$").unpivot(index="id", value_name="ion")
    return members.select("id", "ion").drop_nulls().unique()


def unknown_ratios(unknown: Unknown, pair_ratios: pl.DataFrame, values: AnyMatrix) -> Unknown:
    """For the rows of `ratios`, from what is `unknown` of the ions that are their members."""
    members = pair_members(pair_ratios)
    return unknown_groups(unknown, members["ion"].to_numpy(), members["id"].to_numpy() - 1, values)


def unknown_level(
    unknown: Unknown, ions: AnyMatrix, member: Ints, group: Ints, values: AnyMatrix, *, ratios: bool
) -> Unknown:
    """For peptides or proteins. That their weak ions are missing does not make them absent."""
    if ratios:
        return unknown_groups(unknown, member, group, values)
    highest, lost = np.zeros(len(ions)), []
    for sample in range(ions.shape[1]):
        rows, cells = present_cells(ions, sample)
        highest[rows] = np.maximum(highest[rows], cells)
        lost.append(unknown(sample)[member])  # Named ions are few, and do not grow with a cohort.

    def total(weights: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(group, weights, len(values)), np.float64)

    weights, affected = highest[member], total(np.logical_or.reduce(lost)) > 0

    def of_sample(sample: int) -> Bools:
        mostly = (total(lost[sample]) > 0) & (2 * total(weights * lost[sample]) >= total(weights))
        # A sample that has some ion may lack a value, for want of ions that others could show too.
        seen = total(np.isin(member, present_cells(ions, sample)[0], kind="table")) > 0
        found: Bools = mostly | (seen & affected)
        found[present_cells(values, sample)[0]] = False
        return found

    return of_sample


def mark_unknown(
    table: pl.DataFrame,
    summary: dict[str, Any],
    unknown: Unknown,
    design: pl.DataFrame,
    settings: CompareSettings,
    *,
    ratios: bool,
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The tests and their summary, with no row said to be absent from a side that is unknown."""
    replicates = find_replicates(design)
    contrasts = find_contrasts(replicates.conditions, settings, ratios=ratios)
    rows = len(table) // max(len(contrasts), 1)
    counts = np.zeros((len(replicates.conditions), rows), np.int32)
    for condition, samples in zip(replicates.condition, replicates.columns, strict=True):
        counts[condition] += np.logical_and.reduce([unknown(sample) for sample in samples])
    blind = counts == np.bincount(replicates.condition)[:, None]
    parts, summaries = [], {}
    for place, contrast in enumerate(contrasts):
        own, sides = table.slice(place * rows, rows), list(contrast.conditions)
        unfounded = pl.col("status").is_in(_CLAIM_ABSENCE) & pl.Series(blind[sides].any(axis=0))
        two = len(sides) == 2
        own = own.with_columns(
            status=pl.when(unfounded).then(pl.lit(NOT_MEASURED)).otherwise("status"),
            n_test_unknown=counts[sides[0]] if two else counts[sides].sum(axis=0),
            n_control_unknown=counts[sides[1]] if two else None,
        )
        parts.append(own.cast(UNKNOWN_COUNTS))
        statuses = dict(own["status"].value_counts().iter_rows())
        summaries[contrast.name] = summary["contrasts"][contrast.name] | {
            status: statuses.get(status, 0) for status in (*_CLAIM_ABSENCE, NOT_MEASURED)
        }
    return pl.concat(parts or [table]), summary | {"contrasts": summaries}
