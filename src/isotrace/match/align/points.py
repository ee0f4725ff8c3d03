"""Features, or ions, as flat arrays; and finding those that agree in mass and time."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints

APEX_BLUR = 0.15  # An apex is uncertain by this share of the peak's width at half height.
WIDEST_PEAK = 4.0  # In typical widths; background ions must not open the time window further.
NARROWEST_PEAK_S = 1.0
CUT_WITHIN = 0.5  # An apex this many typical widths from the run's edge may be no apex.
THINNED = 4000
CHARGE_SLOTS = 256
KEY_STRIDE = 32.0  # More than the range of log m/z.
UNIDENTIFIED = -1


@dataclass(frozen=True, eq=False)
class Points:
    """Parallel arrays with one entry for each feature or ion."""

    mz: Floats
    charge: Ints
    channel: Ints
    rt_s: Floats
    start_s: Floats
    end_s: Floats
    blur_s: Floats
    """The uncertainty of the apex."""
    cut: Bools
    """Whether the start or end of the run cuts the peak."""
    log_intensity: Floats
    level: Floats
    """The rank of the intensity in its run, from 0 (weakest) to 1."""
    count: Floats
    """The number of runs that the point stands for."""
    peptide: Ints
    """A number for the peptide that MS2 found there, or `UNIDENTIFIED`."""

    def __len__(self) -> int:
        return len(self.mz)

    @cached_property
    def key(self) -> Floats:
        return mass_key(self.mz, self.charge, self.channel)

    @cached_property
    def peak_width_s(self) -> float:
        return float(np.median(self.blur_s)) / APEX_BLUR

    def take(self, which: Ints | Bools) -> "Points":
        rows = as_rows(which)
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))

    def thinned(self) -> "Points":
        """Few enough to be quick, and enough for a median."""
        return self.take(np.arange(0, len(self), len(self) // THINNED + 1))

    def strongest(self, most: int) -> "Points":
        """The points that another run most likely has too, in their present order."""
        if len(self) <= most:
            return self
        merit = self.level * self.count
        return self.take(merit >= np.partition(merit, -most)[-most])


def as_rows(which: Ints | Bools) -> Ints:
    """To pick from many arrays, row numbers are several times as fast as a mask."""
    return np.flatnonzero(which) if which.dtype == np.bool_ else np.asarray(which, np.int64)


def mass_key(mz: Floats, charge: Ints, channel: Ints) -> Floats:
    """Log m/z, with each charge and channel on a stretch of the axis of its own."""
    return (channel * CHARGE_SLOTS + charge) * KEY_STRIDE + np.log(mz)


class FeatureIndex:
    """A feature table by run. Points are made on demand, so a cohort is not held twice."""

    def __init__(self, features: pl.DataFrame, peptides: Ints | None = None) -> None:
        self._peptides = peptides
        self._features = features.select(
            "mz", "charge", "channel", "rt_s", "rt_start_s", "rt_end_s", "fwhm_s", "intensity"
        )
        self.channels: list[str] = features["channel"].unique().sort().to_list()
        self.rows: dict[str, Ints] = {}
        """Each run's rows of the table, in an order that depends on their content alone."""
        by_run = features.select("run").with_row_index().group_by("run").agg("index")
        sortable = features.select("channel", "charge", "mz", "rt_s", "feature")
        for run, listed in sorted(zip(by_run["run"], by_run["index"], strict=True)):
            rows = listed.to_numpy().astype(np.int64)
            order = _take_rows(sortable, rows).select(pl.arg_sort_by(sortable.columns))
            self.rows[run] = rows[order.to_series().to_numpy()]

    def points(self, run: str) -> Points:
        table = _take_rows(self._features, self.rows[run])
        rt_s, start_s, end_s, fwhm_s, intensity = (
            table[name].to_numpy()
            for name in ("rt_s", "rt_start_s", "rt_end_s", "fwhm_s", "intensity")
        )
        width_s = np.where(fwhm_s > 0, fwhm_s, (end_s - start_s) / 2).clip(NARROWEST_PEAK_S)
        typical_s = float(np.median(width_s))
        first_s, last_s, near_s = start_s.min(), end_s.max(), CUT_WITHIN * typical_s
        cut = ((start_s == first_s) & (rt_s - first_s < near_s)) | (
            (end_s == last_s) & (last_s - rt_s < near_s)
        )
        blur_s = APEX_BLUR * np.minimum(width_s, WIDEST_PEAK * typical_s)
        channel = table["channel"].cast(pl.Enum(self.channels)).to_physical()
        peptide = np.full(len(table), UNIDENTIFIED)
        if self._peptides is not None:
            peptide[:] = self._peptides[self.rows[run]]
        return Points(
            mz=table["mz"].to_numpy(),
            charge=table["charge"].to_numpy(),
            channel=channel.cast(pl.Int64).to_numpy(),
            rt_s=rt_s,
            start_s=start_s,
            end_s=end_s,
            blur_s=np.where(cut, typical_s, blur_s),
            cut=cut,
            log_intensity=np.log(intensity.clip(np.finfo(np.float32).tiny)),
            level=(table["intensity"].rank("ordinal").to_numpy() - 0.5) / len(table),
            count=np.ones(len(table)),
            peptide=peptide,
        )


def _take_rows(table: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    """Slices first: gathering from a table of one chunk per run costs time for every chunk."""
    first = int(rows.min())
    return table[first : int(rows.max()) + 1][rows - first]


# Pairs of points that agree in mass, and the choice of one partner for each point.


PPM = 1e-6

# Decoys move every mass by the difference of two formulas (C2H - N and C2H2 - O). They thus land
# on masses that peptides have, and meet isomers about as often as real features do.
DECOY_SHIFTS_DA = (11.004751, -11.004751, 10.020735, -10.020735)


def as_decoys(points: Points, shift_da: float) -> Points:
    """The same points at masses that are wrong."""
    moved = points.mz + shift_da / np.maximum(abs(points.charge), 1)
    return replace(points, mz=np.maximum(moved, points.mz / 2))


def near_in_mass(keys: Floats, sorted_keys: Floats, reach_ppm: float | Floats) -> tuple[Ints, Ints]:
    """Indices into both arrays of all pairs of one charge and channel within reach."""
    first = np.searchsorted(sorted_keys, keys - reach_ppm * PPM, "left")
    return spans(first, np.searchsorted(sorted_keys, keys + reach_ppm * PPM, "right"))


def spans(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Each whole number from `first` up to `stop`, after the index of the span that it is in."""
    counts = stop - first
    left = np.repeat(np.arange(len(first)), counts)
    right = np.arange(len(left)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return left, right


def one_to_one(left: Ints, right: Ints, cost: Floats) -> Ints:
    """The pairs that remain when the cheapest go first and no point is used twice."""
    # Most pairs have no rival, and need not be sorted.
    chosen = (np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1)
    rivals = np.flatnonzero(~chosen)
    open_pairs = rivals[np.argsort(cost[rivals], kind="stable")]
    left_used = np.zeros(left.max(initial=0) + 1, np.bool_)
    right_used = np.zeros(right.max(initial=0) + 1, np.bool_)
    while len(open_pairs):
        a, b = left[open_pairs], right[open_pairs]
        best = _is_first(a, len(left_used)) & _is_first(b, len(right_used))
        chosen[open_pairs[best]] = left_used[a[best]] = right_used[b[best]] = True
        open_pairs = open_pairs[~(left_used[a] | right_used[b])]
    return np.flatnonzero(chosen)


def _is_first(values: Ints, size: int) -> Bools:
    places = np.arange(len(values))
    first = np.full(size, len(values))
    np.minimum.at(first, values, places)
    is_first: Bools = first[values] == places
    return is_first


# Finding ions by mass and time at once.
#
# By mass alone, each feature would meet the stray ions of every run before it, and a cohort would
# take quadratic time.


KEY_BITS = 44  # Hold a mass key in whole ppm, for two thousand channels.
MOST_SLICES = 1000
SHORTEST_SLICE_S = 1.0


class Lookup:
    """Ions in slices of time, and by key within a slice."""

    def __init__(self, ions: Ints, key: Floats, rt_s: Floats, slice_s: float) -> None:
        self._first_s, last_s = (float(rt_s.min()), float(rt_s.max())) if len(ions) else (0.0, 0.0)
        self._slice_s = max(slice_s, (last_s - self._first_s) / MOST_SLICES, SHORTEST_SLICE_S)
        self._last = int((last_s - self._first_s) / self._slice_s)
        codes = (self._slice(rt_s) << KEY_BITS) + _whole_ppm(key)
        order = np.argsort(codes)
        self._codes, self._ions = codes[order], ions[order]
        self._key, self._rt_s = key[order], rt_s[order]

    def near(
        self, key: Floats, rt_s: Floats, reach_ppm: Floats, reach_s: Floats
    ) -> tuple[Ints, Ints]:
        """Each point and ion within reach of each other, in no particular order."""
        first = self._slice(rt_s - reach_s)
        point, slices = spans(first, self._slice(rt_s + reach_s) + 1)
        # Searches in ascending order stay in the processor's cache.
        order = np.argsort(slices.astype(np.int16), kind="stable")
        point, start = point[order], slices[order] << KEY_BITS
        lowest, highest = (key - reach_ppm * PPM)[point], (key + reach_ppm * PPM)[point]
        search, place = spans(
            np.searchsorted(self._codes, start + _whole_ppm(lowest), "left"),
            np.searchsorted(self._codes, start + _whole_ppm(highest), "right"),
        )
        near = abs(rt_s[point][search] - self._rt_s[place]) <= reach_s[point][search]
        search, place = search[near], place[near]
        near = (lowest[search] <= self._key[place]) & (self._key[place] <= highest[search])
        return point[search[near]], self._ions[place[near]]

    def _slice(self, rt_s: Floats) -> Ints:
        return ((rt_s - self._first_s) / self._slice_s).clip(0, self._last).astype(np.int64)


def _whole_ppm(key: Floats) -> Ints:
    return (key / PPM).astype(np.int64)
