"""Not measured is not absent: which peaks are cut, and which ions each sample could not show.

Nothing here has a cell for every ion and run. What a sample could not show is worked out from its
runs' ranges whenever it is asked for.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.stats.samples import sample_names

# An apex this near an edge, in widths at half height, leaves a twentieth of its peak beyond it.
NEAR_EDGE_WIDTHS = 0.75
WIDTHS_BETWEEN_BORDERS = 3
ISOTOPE_STEPS = 3  # of an envelope, that must lie within the range of m/z
SAME_MZ, FEWEST_BEYOND_MZ = 2.0, 3
# A few spots or an infusion show no elution, and their common ends cut nothing.
WIDTHS_OF_A_SEPARATION = 5

_NONE: Ints = np.empty(0, np.int64)


def settle_mz(coverage: pl.DataFrame, slack: Floats, mz: Floats) -> pl.DataFrame:
    """Sparse spectra that may end early by chance get the widest range of their channel.

    `slack` has each row's doubt about its two limits, and `mz` those of all ions, ascending.
    """
    low, high = pl.col("low_mz"), pl.col("high_mz")
    sides = (
        (low, low.min(), mz.searchsorted(coverage["low_mz"].to_numpy())),
        (high, high.max(), len(mz) - mz.searchsorted(coverage["high_mz"].to_numpy())),
    )
    for (own, outermost, beyond), doubt in zip(sides, slack.T, strict=True):
        widest, few = outermost.over("channel"), (doubt > 0) & (beyond < FEWEST_BEYOND_MZ)
        by_chance = ((own - widest).abs() <= pl.Series(doubt)) | pl.Series(few)
        coverage = coverage.with_columns(pl.when(by_chance).then(widest).otherwise(own))
    return coverage


def limits_of(coverage: pl.DataFrame) -> dict[tuple[str, str], pl.DataFrame]:
    """The stretches of each run and channel, with infinity for the limits that exclude nothing."""
    start, end, step = pl.col("rt_start_s"), pl.col("rt_end_s"), pl.col("step_s")
    brief = end.max() - start.min() < WIDTHS_OF_A_SEPARATION * pl.median("peak_width_s")
    first, last = brief & (start < start.min() + step), brief & (end > end.max() - step)
    lowest = pl.col("low_mz") <= pl.min("low_mz").over("channel") + SAME_MZ
    highest = pl.col("high_mz") >= pl.max("high_mz").over("channel") - SAME_MZ
    opened = coverage.sort("rt_start_s").with_columns(
        pl.when(unlimited).then(limit).otherwise(name).alias(name)
        for unlimited, limit, names in (
            (first, -np.inf, ("rt_start_s", "common_start_s")),
            (last, np.inf, ("rt_end_s", "common_end_s")),
            (lowest, -np.inf, ("low_mz",)),
            (highest, np.inf, ("high_mz",)),
        )
        for name in names
    )
    parts = opened.partition_by("run", "channel", as_dict=True)
    return {(str(run), str(channel)): own for (run, channel), own in parts.items()}


def find_cuts(cells: pl.DataFrame, coverage: pl.DataFrame) -> pl.Series:
    """For each row of `quantities`: whether part of its peak lies beyond what its run recorded."""
    limits = limits_of(coverage)
    cut, headless = np.zeros((2, len(cells)), np.bool_)
    peaks = cells.select("mz", "charge", "rt_s", "rt_start_s", "rt_end_s")
    for (run, channel), rows in _rows_by(cells, "run", "channel"):
        if (own := limits.get((run, channel))) is None:
            continue
        mz, charge, rt_s, start_s, end_s = (column.to_numpy() for column in peaks[rows])
        limit = own.row(0, named=True)
        scan_s, near_s = limit["step_s"] / 2, NEAR_EDGE_WIDTHS * limit["peak_width_s"]
        from_s = np.minimum(start_s - scan_s, rt_s - near_s)
        to_s = np.maximum(end_s + scan_s, rt_s + near_s)
        whole = _within(from_s, to_s, own["rt_start_s"], own["rt_end_s"])
        cut[rows] = ~whole | (mz + ISOTOPE_STEPS * FIRST_STEP / charge > limit["high_mz"])
        headless[rows] = mz - FIRST_STEP / charge < limit["low_mz"]
    # An envelope whose first isotopes lie below the range passes for another ion, unless a run
    # with a wider range has that ion too.
    ions = cells["ion"].to_numpy()
    cut[headless] |= ~np.isin(ions[headless], ions[~headless]) if headless.any() else False
    return pl.Series("cut", cut)


class Coverage:
    """What the runs of a study could show of its ions."""

    def __init__(
        self, table: pl.DataFrame, ions: pl.DataFrame, cells: pl.DataFrame, design: pl.DataFrame
    ) -> None:
        """`ions` are numbered from 0, and `cells` are their quantities with `cut`."""
        self.table, self.cells, self.samples = table, cells, sample_names(design)
        self._ions, self._design, self._limits = ions, design, limits_of(table)
        self._runs: dict[str, dict[int | None, list[str]]] = {name: {} for name in self.samples}
        for run, sample, fraction in design.select("run", "sample", "fraction").iter_rows():
            self._runs[sample].setdefault(fraction, []).append(run)

    @property
    def fractionated(self) -> bool:
        return self._design["fraction"].drop_nulls().n_unique() > 1

    def beyond(self, run: str) -> Bools:
        """For each ion: whether it lies outside the run's channels, times or range of m/z."""
        beyond = np.ones(len(self._ions), np.bool_)
        for channel, (ions, mz, last_mz, rt_s, width_s) in self._places.items():
            if (own := self._limits.get((run, channel))) is not None:
                limit = own.row(0, named=True)
                room_s = np.maximum(width_s, NEAR_EDGE_WIDTHS * limit["peak_width_s"])
                spans = own["common_start_s"], own["common_end_s"]
                inside = _within(rt_s - room_s, rt_s + room_s, *spans)
                beyond[ions] = ~inside | (mz < limit["low_mz"]) | (last_mz > limit["high_mz"])
        return beyond

    def unknown(self, sample: int) -> Bools:
        """For each ion: whether the sample's amount of it is unknown.

        One injection is enough to know a fraction, but a sum needs every fraction in which any
        sample has the ion.
        """
        fractions = self._runs[self.samples[sample]]
        of_fraction = {fraction: self._unknown_in(runs) for fraction, runs in fractions.items()}
        unknown: Bools = np.logical_and.reduce(list(of_fraction.values()))
        if self.fractionated and None not in fractions:
            for fraction, ions in self.ions_of_fraction.items():
                unknown[ions] |= of_fraction[fraction][ions] if fraction in fractions else True
        return unknown

    @cached_property
    def ions_of_fraction(self) -> dict[int, Ints]:
        """Those that any sample has in it."""
        runs = self._design.drop_nulls("fraction").group_by("fraction").agg("run")
        return {
            fraction: np.unique(np.concatenate([self._cells_of(run)[0] for run in own]))
            for fraction, own in runs.iter_rows()
        }

    def _unknown_in(self, injections: list[str]) -> Bools:
        unknown: Bools = np.logical_and.reduce([self.beyond(run) for run in injections])
        found = [self._cells_of(run) for run in injections]
        for ions, cut in found:
            unknown[ions[cut]] = True
        for ions, cut in found:
            unknown[ions[~cut]] = False
        return unknown

    def _cells_of(self, run: str) -> tuple[Ints, Bools]:
        rows = self._rows_of_run.get(run, _NONE)
        return self.cells["ion"].gather(rows).to_numpy(), self.cells["cut"].gather(rows).to_numpy()

    @cached_property
    def _rows_of_run(self) -> dict[str, Ints]:
        return {run: rows for (run,), rows in _rows_by(self.cells, "run")}

    @cached_property
    def _places(self) -> dict[str, tuple[Ints, Floats, Floats, Floats, Floats]]:
        """By channel: its ions, the m/z of their first and last isotope, their time and width."""
        cells, count = self.cells, len(self._ions)
        ion, lengths = cells["ion"].to_numpy(), (cells["rt_end_s"] - cells["rt_start_s"]).to_numpy()
        length_s = np.bincount(ion, lengths, count) / np.bincount(ion, minlength=count).clip(1)
        mz, charge, rt_s = (self._ions[name].to_numpy() for name in ("mz", "charge", "rt_s"))
        last_mz = mz + ISOTOPE_STEPS * FIRST_STEP / charge
        places = {}
        for (channel,), rows in _rows_by(cells, "channel"):
            own = np.flatnonzero(np.bincount(ion[rows]))
            width_s = length_s[own] / WIDTHS_BETWEEN_BORDERS
            places[channel] = own, mz[own], last_mz[own], rt_s[own], width_s
        return places


def _within(first: Floats, last: Floats, starts: pl.Series, ends: pl.Series) -> Bools:
    """Whether each interval lies in one of some stretches, which ascend and do not overlap."""
    if len(starts) == 1:
        return np.asarray((first >= starts[0]) & (last <= ends[0]))
    stretch = np.searchsorted(starts.to_numpy(), first, "right") - 1
    return np.asarray((stretch >= 0) & (last <= ends.to_numpy()[stretch]))


def _rows_by(table: pl.DataFrame, *keys: str) -> Iterator[tuple[tuple[str, ...], Ints]]:
    """Filtering all cells for each run would take the square of a cohort's size."""
    groups = table.select(keys).with_row_index().group_by(keys).agg("index")
    for key, rows in zip(groups.select(keys).rows(), groups["index"], strict=True):
        yield key, rows.to_numpy()
