"""A result folder as the viewer reads it: a few rows or columns at a time, and never written."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.core.tables.pieces import by_run
from isotrace.formats.results import MANIFEST, StoredTables, locate
from isotrace.pipeline.opening import ResultFolder
from isotrace.pipeline.store.study_file import read_scales

Item = TypeVar("Item")
Record = dict[str, Any]


class Unknown(Exception):
    """A request names a run, table or row that these results do not have."""


def pick(items: Sequence[Item], number: int, what: str) -> Item:
    if not 0 <= number < len(items):
        raise Unknown(f"there is no {what} {number}")
    return items[number]


class Folder(ResultFolder):
    def __init__(self, results: ResultFolder) -> None:
        path = results.folder.resolve()
        super().__init__(path, results.manifest, StoredTables(path, results.manifest))
        _ = self.settings, self._stamp  # A fault in them shows at once.

    def has(self, table: str) -> bool:
        return table in self.tables

    def scan(self, table: str) -> pl.LazyFrame:
        """A file that has no checksum is shown only if it lies in the folder."""
        if not self.manifest.get("files", {}).get(name := f"{table}.parquet"):
            path = self.tables.file(name)
            if not path.resolve().is_relative_to(self.folder):
                remedy = "Repeat the analysis to restore it"
                raise InputError(path, "it is a link that leads out of the folder", remedy)
        return self.tables.scan(table)

    def rows(self, table: str, *conditions: pl.Expr, **equal: object) -> list[Record]:
        """There are none if the folder has no such table."""
        if not self.has(table):
            return []
        return self.scan(table).filter(*conditions, **equal).collect().to_dicts()

    def require_unchanged(self) -> None:
        """Rows of a new analysis must not be shown beside those of the old."""
        if self._manifest_stamp() != self._stamp:
            cause = "its results were replaced or removed after the viewer started"
            raise InputError(self.folder, cause, "Start isotrace view again")

    @cached_property
    def _stamp(self) -> tuple[int, int] | None:
        return self._manifest_stamp()

    @cached_property
    def sample_of(self) -> dict[str, str]:
        return dict(self.design.select("run", "sample").iter_rows())

    @cached_property
    def time_maps(self) -> dict[str, tuple[Floats, Floats]]:
        """Of each aligned run, from its first scan to its last: own times, and the common ones."""
        curves = by_run(self.tables["alignment"]) if self.has("alignment") else {}
        maps = {
            run: (own["rt_s"].to_numpy(), own["common_rt_s"].to_numpy())
            for run, own in curves.items()
        }
        # Format 1 has only those sampled curves. The study has every knot.
        for run, own in read_scales(self.tables).alignments.items() if self.holds_study else ():
            knots = own.time.from_s
            first_s, last_s = (maps[run][0] if run in maps else knots)[[0, -1]]
            rt_s = np.union1d(knots.clip(first_s, last_s), [first_s, last_s])
            maps[run] = rt_s, own.time(rt_s)
        return maps

    def fractions(self, run: str) -> pl.DataFrame:
        """Of a MALDI sample, in order."""
        return self._fractions.filter(run=run).sort("fraction")

    @cached_property
    def _fractions(self) -> pl.DataFrame:
        wanted = "run", "fraction", "primary", "spectrum", "rt_s", "problem"
        return self.scan("fractions").select(wanted).collect()

    def common_time(self, run: str, rt_s: Floats) -> Floats:
        return _through(rt_s, *self.time_maps[run]) if run in self.time_maps else rt_s

    def own_time(self, run: str, common_s: Floats) -> Floats:
        return _through(common_s, *self.time_maps[run][::-1]) if run in self.time_maps else common_s

    def _manifest_stamp(self) -> tuple[int, int] | None:
        try:
            status = locate(self.folder, MANIFEST).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size


def _through(times: Floats, given: Floats, wanted: Floats) -> Floats:
    """Beyond its ends, a map keeps the shift that it has there."""
    return np.asarray(times + np.interp(times, given, wanted - given))
