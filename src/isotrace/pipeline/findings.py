"""The tables, summaries and warnings of an analysis, as its stages add to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from isotrace.pipeline.reporter import Reporter
from isotrace.pipeline.results import Writer


@dataclass(eq=False)
class Findings:
    reporter: Reporter
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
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
