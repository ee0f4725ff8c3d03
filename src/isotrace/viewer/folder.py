"""A result folder as the viewer reads it: a few rows or columns at a time, and never written."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

from isotrace.commands.transfer import COMMAND as TRANSFER
from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.formats.design import plain_design
from isotrace.formats.paths import file_digest, natural_key
from isotrace.pipeline.opening import Results
from isotrace.pipeline.results import MANIFEST, locate

Item = TypeVar("Item")
Record = dict[str, Any]

_RESTORE = "Repeat the analysis to restore it"


class Unknown(Exception):
    """A request names a run, table or row that these results do not have."""


def pick(items: Sequence[Item], number: int, what: str) -> Item:
    if not 0 <= number < len(items):
        raise Unknown(f"there is no {what} {number}")
    return items[number]


class Folder:
    def __init__(self, results: Results) -> None:
        self.results, self.manifest, self.settings = results, results.manifest, results.settings
        self.path = results.folder.resolve()
        self.of_tables = self.manifest.get("command") == TRANSFER
        """Whether it was made from other tables, and so knows no spectra."""
        self.maldi = self.has("fractions")
        self._stamp = self._manifest_stamp()
        self._checked: set[str] = set()
        self.records: dict[str, Record] = self.manifest.get("runs", {})
        """The manifest's account of each run's file."""
        self.timed = all(record.get("timed", True) for record in self.records.values())
        """MALDI fractions may have no times, and then `rt_s` holds their numbers."""
        self.runs: list[str] = list(self.records) or sorted(
            self.scan("quantities").select(pl.col("run").unique()).collect()["run"], key=natural_key
        )

    def has(self, table: str) -> bool:
        return table in self.results.tables

    def file(self, table: str) -> Path:
        """Raises InputError unless it is the file that the manifest describes."""
        name = f"{table}.parquet"
        path = locate(self.path, name)
        if not path.is_file():
            raise InputError(path, "this part of the results is missing", _RESTORE)
        if table not in self._checked:
            digest = self.manifest.get("files", {}).get(name)
            if digest and file_digest(path) != digest:
                raise InputError(path, f"it is not the file that {MANIFEST} describes", _RESTORE)
            if not digest and not path.resolve().is_relative_to(self.path):
                raise InputError(path, "it is a link that leads out of the folder", _RESTORE)
            try:
                pl.scan_parquet(path, glob=False).collect_schema()
            except (OSError, pl.exceptions.PolarsError) as error:
                raise InputError(path, "this file is damaged", _RESTORE) from error
            self._checked.add(table)
        return path

    def scan(self, table: str) -> pl.LazyFrame:
        return pl.scan_parquet(self.file(table), glob=False, hive_partitioning=False)

    def rows(self, table: str, *conditions: pl.Expr, **equal: object) -> list[Record]:
        """There are none if the folder has no such table."""
        if not self.has(table):
            return []
        return self.scan(table).filter(*conditions, **equal).collect().to_dicts()

    def require_unchanged(self) -> None:
        """Rows of a new analysis must not be shown beside those of the old."""
        if self._manifest_stamp() != self._stamp:
            cause = "its results were replaced or removed after the viewer started"
            raise InputError(self.path, cause, "Start isotrace view again")

    @cached_property
    def design(self) -> pl.DataFrame:
        return self.scan("design").collect() if self.has("design") else plain_design(self.runs)

    @cached_property
    def sample_of(self) -> dict[str, str]:
        return dict(self.design.select("run", "sample").iter_rows())

    @cached_property
    def curves(self) -> dict[str, tuple[Floats, Floats]]:
        """Of each aligned run: its own times, and the common times that they stand for."""
        if not self.has("alignment"):
            return {}
        parts = self.scan("alignment").collect().partition_by("run", as_dict=True)
        return {
            str(run): (own["rt_s"].to_numpy(), own["common_rt_s"].to_numpy())
            for (run,), own in parts.items()
        }

    def fractions(self, run: str) -> pl.DataFrame:
        """Of a MALDI sample, in order."""
        return self._fractions.filter(run=run).sort("fraction")

    @cached_property
    def _fractions(self) -> pl.DataFrame:
        wanted = "run", "fraction", "primary", "spectrum", "rt_s", "problem"
        return self.scan("fractions").select(wanted).collect()

    def common_time(self, run: str, rt_s: Floats) -> Floats:
        return _through(rt_s, *self.curves[run]) if run in self.curves else rt_s

    def own_time(self, run: str, common_s: Floats) -> Floats:
        return _through(common_s, *self.curves[run][::-1]) if run in self.curves else common_s

    def _manifest_stamp(self) -> tuple[int, int] | None:
        try:
            status = locate(self.path, MANIFEST).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size


def _through(times: Floats, given: Floats, wanted: Floats) -> Floats:
    """Beyond its ends, a curve keeps the shift that it has there."""
    return np.asarray(times + np.interp(times, given, wanted - given))
