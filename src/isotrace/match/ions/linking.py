"""From the features of all runs to ions: the quantities table and the matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import MatchSettings
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES
from isotrace.match.align.alignment import Alignment
from isotrace.match.align.anchors import number_peptides
from isotrace.match.align.points import FeatureIndex
from isotrace.match.align.scales import Scales
from isotrace.match.ions.consensus import time_weights
from isotrace.match.ions.groups import Group, Linking, form_groups, placed_runs
from isotrace.match.ions.neighbours import places_of
from isotrace.match.ions.summary import describe_run, warnings_of

DEFAULTS = MatchSettings()
STEPS_PER_RUN = 2
UNNAMED = {"peptide": None, "source": "unidentified", "extracted": False, "transfer_q": None}


@dataclass(frozen=True, eq=False)
class Matched:
    """The ions of an experiment, numbered from 0 in order of m/z."""

    quantities: pl.DataFrame
    """One row for each feature, with m/z and times as its run measured them."""
    ions: pl.DataFrame
    """One row for each ion, with m/z and time on the common scales."""
    runs: list[str]
    summary: dict[str, Any]
    warnings: list[str]
    alignments: dict[str, Alignment]
    """Of each run that is linked with another."""
    channels: list[str]
    """The channel labels, in the order in which a mass drift numbers them."""

    @property
    def scales(self) -> Scales:
        return Scales(self.alignments, self.channels)

    @cached_property
    def matrix(self) -> pl.DataFrame:
        """The ions with a column for each run. A cohort's is large, so it is made on demand."""
        return matrix_table(self.ions, self.quantities, self.runs)


def match_runs(
    features: pl.DataFrame,
    runs: Sequence[str],
    settings: MatchSettings = DEFAULTS,
    *,
    landmarks: pl.DataFrame | None = None,
    design: pl.DataFrame | None = None,
    fraction_reach: int = 1,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Matched:
    """Align the runs and link their features into ions. `runs` orders the matrix columns.

    `landmarks` names the `peptide` of identified features, by `run` and `feature`. `design` keeps
    runs of another `match_group`, or over `fraction_reach` fractions away, from being linked.
    """
    check_features(features, runs)
    peptides = None if landmarks is None else number_peptides(features, landmarks)
    index, places, steps = FeatureIndex(features, peptides), places_of(runs, design), count(1)
    total = STEPS_PER_RUN * len(index.rows) + 1
    groups = form_groups(
        Linking(
            index, places, fraction_reach, settings, workers, lambda: progress(next(steps) / total)
        )
    )
    ions, ion_of_row = _number_ions(index, groups, len(features), workers)
    sizes = np.bincount(ion_of_row)
    linked = (sizes > 1)[ion_of_row]
    described = _describe_runs(index, groups, sorted(runs), linked, settings, workers)
    alignments = dict(sorted(item for group in groups for item in group.alignments.items()))
    timed = features["rt_s"].min() != features["rt_s"].max()  # Single MALDI spots are not.
    warnings = warnings_of(
        groups, described, places, settings, identified=landmarks is not None, timed=timed
    )
    if landmarks is not None:
        for run, alignment in alignments.items():
            described[run]["landmarks"] = alignment.landmarks
    summary = {
        "reference": groups[0].reference if groups else None,
        "ions": len(ions),
        "complete_ions": int((sizes == len(runs)).sum()),
        "runs": described,
    }
    matched = Matched(
        quantities_table(features, index, ion_of_row),
        ions,
        list(runs),
        summary,
        warnings,
        alignments,
        index.channels,
    )
    progress(1.0)
    return matched


def check_features(features: pl.DataFrame, runs: Sequence[str]) -> None:
    for run in runs:
        if run in MATRIX_LEADING:
            raise InputError(run, "a run cannot have the name of a matrix column", "Rename it")
    if len(set(runs)) < len(runs):
        raise ValueError("run names must be distinct")
    if unknown := set(features["run"].unique()) - set(runs):
        raise ValueError(f"features name runs that are not listed: {sorted(unknown, key=str)}")
    for name in ("mz", "rt_s", "rt_start_s", "rt_end_s", "intensity", "charge", "channel"):
        column = features[name]
        if column.has_nulls() or (column.dtype.is_float() and not column.is_finite().all()):
            raise ValueError(f"some features have no valid {name}")
    if (features["mz"] <= 0).any():
        raise ValueError("some features have no valid mz")


def _number_ions(
    index: FeatureIndex, groups: list[Group], rows: int, workers: int | None
) -> tuple[pl.DataFrame, Ints]:
    """The leading columns of the matrix, and the ion of each row of the feature table."""
    sizes = [max(int(ions.max()) for ions in group.ions.values()) + 1 for group in groups]
    members, mz, weight, rt_s = np.zeros((4, sum(sizes)))
    charge, slot_of_row = np.zeros(sum(sizes), np.int64), np.zeros(rows, np.int64)
    for group, first in zip(groups, np.cumsum([0, *sizes]), strict=False):
        for run, points in placed_runs(index, list(group.ions), group.alignments, workers):
            slots = first + group.ions[run]
            members[slots] += 1
            mz[slots] += points.mz
            weight[slots] += time_weights(points)
            rt_s[slots] += time_weights(points) * points.rt_s
            charge[slots] = points.charge
            slot_of_row[index.rows[run]] = slots
    used = np.flatnonzero(members)
    mz, rt_s, charge = mz[used] / members[used], rt_s[used] / weight[used], charge[used]
    order = np.lexsort((charge, rt_s, mz))
    ion_of_slot = np.zeros(len(members), np.int64)
    ion_of_slot[used[order]] = np.arange(len(used))
    return ion_table(charge[order], mz[order], rt_s[order]), ion_of_slot[slot_of_row]


def ion_table(charge: Ints, mz: Floats, rt_s: Floats) -> pl.DataFrame:
    table = pl.DataFrame({"charge": charge, "mz": mz, "rt_s": rt_s})
    table = table.with_row_index("ion").with_columns(peptide=None, protein=None)
    return table.select(MATRIX_LEADING.names()).cast(MATRIX_LEADING)


def quantities_table(features: pl.DataFrame, index: FeatureIndex, ion_of_row: Ints) -> pl.DataFrame:
    rows = np.concatenate(
        [np.empty(0, np.uint32), *index.rows.values()], dtype=np.uint32, casting="unsafe"
    )
    order = pl.Series(rows[np.argsort(ion_of_row[rows], kind="stable")])
    # One column at a time, and constants as single values: a cohort's columns are large.
    own = [name for name in QUANTITIES if name in features.columns and name not in UNNAMED]
    table = pl.DataFrame(
        [features[name].rechunk().gather(order).cast(QUANTITIES[name]) for name in own]
    )
    constants = {name: pl.lit(value, QUANTITIES[name]) for name, value in UNNAMED.items()}
    return table.with_columns(ion=ion_of_row[order.to_numpy()], **constants).select(
        QUANTITIES.names()
    )


def matrix_table(ions: pl.DataFrame, quantities: pl.DataFrame, runs: Sequence[str]) -> pl.DataFrame:
    """`ions`, ascending in `ion`, with the intensity in each run. Other ions are left out.

    It is dense, and most ions of a cohort are seen once, so it can far outweigh the quantities.
    """
    cells = quantities.select("run", "ion", "intensity").partition_by("run", as_dict=True)
    numbers, columns = ions["ion"].to_numpy(), []
    for run in runs:
        values = np.full(len(ions), np.nan)
        if len(ions) and (own := cells.pop((run,), None)) is not None:
            ion = own["ion"].to_numpy()
            row = np.searchsorted(numbers, ion).clip(max=len(ions) - 1)
            listed = numbers[row] == ion
            values[row[listed]] = own["intensity"].to_numpy()[listed]
        columns.append(pl.Series(run, values, nan_to_null=True))
    return ions.hstack(columns)


def _describe_runs(
    index: FeatureIndex,
    groups: list[Group],
    runs: list[str],
    linked: Bools,
    settings: MatchSettings,
    workers: int | None,
) -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = {
        run: {"features": 0, "linked_features": 0, "aligned": False, "reference": None}
        for run in runs
    }
    for group in groups:
        for run, points in placed_runs(index, list(group.ions), {}, workers):
            described[run] = {
                "features": len(index.rows[run]),
                "linked_features": int(linked[index.rows[run]].sum()),
                "aligned": bool(group.alignments),
                "reference": group.reference,
            }
            if group.alignments:
                described[run] |= describe_run(points, group.alignments[run], settings)
    return described
