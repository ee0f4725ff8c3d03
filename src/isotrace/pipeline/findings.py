"""The tables, summaries and warnings of an analysis, as its stages add to them."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any, Self

import polars as pl

from isotrace.core.progress import Reporter
from isotrace.core.tables.pieces import Table, whole
from isotrace.pipeline.results import Writer


class Tables(MutableMapping[str, pl.DataFrame]):
    """By name. One that is held in pieces is put together each time that it is asked for."""

    def __init__(self) -> None:
        self.held: dict[str, Table] = {}

    def __getitem__(self, name: str) -> pl.DataFrame:
        return whole(self.held[name])

    def __setitem__(self, name: str, table: Table) -> None:
        self.held[name] = table

    def __delitem__(self, name: str) -> None:
        del self.held[name]

    def __contains__(self, name: object) -> bool:
        return name in self.held

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)

    def __ior__(self, tables: Mapping[str, Table]) -> Self:
        self.held |= tables
        return self


@dataclass(eq=False)
class Findings:
    reporter: Reporter
    tables: Tables = field(default_factory=Tables)
    files: dict[str, Writer] = field(default_factory=dict)
    """Whatever is not written as a table in both text and Parquet."""
    summaries: dict[str, Any] = field(default_factory=dict)
    """The stages' entries in the manifest."""
    warnings: list[str] = field(default_factory=list)

    def warn(self, warnings: Iterable[str]) -> None:
        """Tell the user, once, and keep for the manifest."""
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.reporter.warn(warning)
