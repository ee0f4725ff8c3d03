"""The tables by sample, a page at a time. A table may be too large to be held whole."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from isotrace.core.arrays import Ints
from isotrace.match.published.measures import without_label
from isotrace.stats.wide import TRANSFERRED_IN
from isotrace.viewer.folder import Folder, Record, pick

_TITLES = {
    "ratios": "Ratios, heavy/light",
    "ratios_medium": "Ratios, medium/light",
    "matrix": "Ion intensities",
    "peptides": "Peptide intensities",
}
_RATIO_OF = {"ratios": "ratio", "ratios_medium": "ratio_medium"}
_SHOWN = ("ion", "id", "peptide", "protein", "charge", "mz", "rt_s")
# As in the results' own tables, a value counts as transferred if no part of it was identified.
_SOURCE = pl.col("source")
_TRANSFERRED = (_SOURCE == "transferred").any() & ~(_SOURCE == "identified").any()
_CACHED_VALUES = 32_000_000
_TAGS = r"\[[^\]]*\]|-"
_ROW_NUMBER = re.compile(r"#([0-9]{1,12})")
_NUMBER = re.compile(r"[0-9]{1,12}(?:[.,]([0-9]{0,8}))?")


class Selection(NamedTuple):
    search: str
    show: str
    sort: int | None
    descending: bool


class PageQuery(BaseModel):
    search: str = Field(default="", max_length=500)
    show: Literal["all", "named", "transferred"] = "all"
    sort: int | None = None
    """The place of a column in the file."""
    descending: bool = False
    first_row: int = Field(default=0, ge=0)
    rows: int = Field(default=50, ge=1, le=500)
    first_sample: int = Field(default=0, ge=0)
    samples: int = Field(default=20, ge=1, le=100)


def sheets_of(folder: Folder) -> list["Sheet"]:
    # Beside ratios, the table of peptides holds ratios again.
    unwanted = {"peptides"} if folder.has("ratios") else set()
    return [Sheet(folder, name) for name in _TITLES if folder.has(name) and name not in unwanted]


class Sheet:
    """Columns are reached by place, since Polars would read some samples' names as patterns."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder, self.name, self.ratio = folder, name, _RATIO_OF.get(name)
        schema = folder.scan(name).collect_schema()
        self._names = schema.names()
        self.key = self._names[0]
        """`ion`, `id` or `peptide`."""
        numbers = [place for place, kind in enumerate(schema.dtypes()) if kind == pl.Float64]
        self._samples = numbers if self.key == "peptide" else numbers[len(("mz", "rt_s")) :]
        self._leading = sorted(set(range(len(schema))) - set(self._samples))
        self.height: int = folder.scan(name).select(pl.len()).collect().item()
        self._column = lru_cache(max(_CACHED_VALUES // max(self.height, 1), 1))(self._read_column)
        self._order = lru_cache(4)(self._find_order)

    def describe(self) -> Record:
        sample_of, number = self._folder.sample_of, {r: n for n, r in enumerate(self._folder.runs)}
        runs: dict[str, list[int]] = {}
        for run in self._folder.runs:
            runs.setdefault(sample_of.get(run, run), []).append(number[run])
        names, peptides = self._names, self.leading["peptide"].count()
        return {
            "name": self.name,
            "title": _TITLES[self.name],
            "ratios": bool(self.ratio),
            "named": peptides,
            "leading": [
                {"name": name, "place": place}
                for name, place in zip(self.leading.columns, self._leading, strict=True)
                if name in _SHOWN and self.leading[name].count()
            ],
            "samples": [
                {"name": names[p], "place": p, "runs": runs.get(names[p], [])}
                for p in self._samples
            ],
        }

    @cached_property
    def leading(self) -> pl.DataFrame:
        return self._folder.scan(self.name).select(pl.nth(self._leading)).collect()

    def row(self, number: int) -> Record:
        return self.leading.row(pick(range(self.height), number, "row"), named=True)

    def row_of(self, key: int) -> int | None:
        return self.leading[self.key].index_of(key) if 0 <= key < 2**63 else None

    def page(self, query: PageQuery) -> Record:
        wanted = Selection(query.search.strip(), query.show, query.sort, query.descending)
        order = self._order(wanted)
        numbers = order[query.first_row : query.first_row + query.rows]
        places = self._samples[query.first_sample : query.first_sample + query.samples]
        values = [self._column(place).gather(numbers).to_list() for place in places]
        leading = self.leading[numbers]
        marks = self._marks(leading)
        rows = [
            {
                "row": int(number),
                "leading": own,
                "cells": [
                    marks.get((own[self.key], self._names[place]), {}) | {"value": column[at]}
                    for place, column in zip(places, values, strict=True)
                ],
            }
            for at, (number, own) in enumerate(zip(numbers, leading.to_dicts(), strict=True))
        ]
        return {"total": len(order), "rows": rows}

    def cells(self, keys: Sequence[object] | None = None) -> pl.LazyFrame:
        """The measurements of each run that these rows rest on, with their `key` and `sample`."""
        table, key = "pair_ratios" if self.key == "id" else "quantities", pl.col(self.key)
        if self.key == "peptide" and self.ratio:
            key = without_label(key)
        cells = self._folder.scan(table)
        if keys is not None:
            cells = cells.filter(key.is_in(pl.Series(keys, dtype=self.leading.dtypes[0]).implode()))
        return cells.with_columns(key=key, sample=pl.col("run").replace(self._folder.sample_of))

    def _read_column(self, place: int) -> pl.Series:
        return self._folder.scan(self.name).select(value=pl.nth(place)).collect().to_series()

    def _find_order(self, wanted: Selection) -> Ints:
        keep = pl.lit(True)
        if wanted.show == "named":
            keep = pl.col("peptide").is_not_null()
        elif wanted.show == "transferred" and TRANSFERRED_IN in self.leading:
            keep = pl.col(TRANSFERRED_IN).is_not_null()
        elif wanted.show == "transferred":
            keep = pl.col(self.key).is_in(self._with_transfers.implode())
        if wanted.search:
            keep &= self._matching(wanted.search)
        rows = self.leading.with_row_index("row").filter(keep)["row"]
        if wanted.sort is not None:
            values = self._column(pick(range(len(self._names)), wanted.sort, "column")).gather(rows)
            rows = pl.DataFrame({"row": rows, "by": values}).sort(
                "by", descending=wanted.descending, nulls_last=True, maintain_order=True
            )["row"]
        return rows.to_numpy().astype(np.int64)

    @cached_property
    def _with_transfers(self) -> pl.Series:
        named = self.cells().filter(pl.col("source") != "unidentified")
        by_sample = named.group_by("key", "sample").agg(only=_TRANSFERRED)
        return by_sample.filter("only").select(pl.col("key").unique()).collect().to_series()

    def _matching(self, search: str) -> pl.Expr:
        """Part of a peptide, with or without its tags, or of a protein; `#12`; or an m/z."""
        texts = pl.col("peptide"), pl.col("peptide").str.replace_all(_TAGS, ""), pl.col("protein")
        tests = [
            text.cast(pl.String).str.to_lowercase().str.contains(search.lower(), literal=True)
            for text in texts
        ]
        if (number := _ROW_NUMBER.fullmatch(search)) and self.key != "peptide":
            tests.append(pl.col(self.key) == int(number[1]))
        if (number := _NUMBER.fullmatch(search)) and "mz" in self.leading:
            value, last_digit = float(search.replace(",", ".")), 10.0 ** -len(number[1] or "")
            # The digits may have been rounded, or cut off.
            tests.append(pl.col("mz").is_between(value - last_digit / 2, value + last_digit))
        return pl.any_horizontal(tests)

    def _marks(self, leading: pl.DataFrame) -> dict[tuple[object, str], Record]:
        """By key and sample."""
        cells = self.cells(leading[self.key].to_list())
        columns = cells.collect_schema()
        if self.ratio and self.ratio in columns:
            # A bound is no part of a value, so it marks only the cells that have none.
            measured = pl.col(self.ratio).is_not_null()
            cells = cells.filter(measured | ~measured.any().over("key", "sample"))
        bounds = {
            side: tightest(name)
            for side, tightest in (("below", pl.min), ("above", pl.max))
            if (name := f"{self.ratio}_{side}") in columns
        }
        marks = cells.group_by("key", "sample").agg(
            transferred=_TRANSFERRED, extracted=pl.any("extracted"), **bounds
        )
        found = {(mark.pop("key"), mark.pop("sample")): mark for mark in marks.collect().to_dicts()}
        if TRANSFERRED_IN in leading and not self._folder.has("design"):
            for key, samples in leading.select(self.key, TRANSFERRED_IN).drop_nulls().iter_rows():
                for sample in samples.split(";"):
                    found.setdefault((key, sample), {})["transferred"] = True
        return found
