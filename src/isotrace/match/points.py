"""Features, or ions, as the flat arrays that alignment and linking work on."""

from dataclasses import dataclass, fields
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
