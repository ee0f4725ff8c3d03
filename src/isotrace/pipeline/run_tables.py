"""The tables of all runs as one, without holding them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from isotrace.core.tables.pieces import Pieces, named_columns
from isotrace.pipeline.per_run import DETECT, JUDGE
from isotrace.pipeline.store.cache import Stage

Stages = Mapping[str, Mapping[str, Stage]]
"""By run and stage."""

FEATURES, VERDICTS = (DETECT, "features"), (JUDGE, "verdicts")
SUMMED_UP = (
    *("mz", "charge", "intensity", "mass_deviance", "isotope_p", "low_confidence", "p_wrong"),
    *("likely_cause", "corrected_mz", "judged_by", "ms2"),
)
"""The columns of `qc` that its summary reads."""


@dataclass(frozen=True, eq=False)
class FeatureTables(Pieces):
    """One row for each feature of each run."""

    stages: Stages
    parts: Sequence[tuple[str, str]]
    """The stages and their tables that stand side by side."""
    added: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Further columns, by run."""

    @property
    def columns(self) -> list[str]:
        added = next(iter(self.added.values()), pl.DataFrame()).columns
        return [*(name for names in self._columns_of.values() for name in names), *added]

    def __len__(self) -> int:
        return sum(own[DETECT].summary["features"] for own in self.stages.values())

    def read(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        needed = [part for part, names in self._columns_of.items() if set(names) & set(columns)]
        for run, own in self.stages.items():
            tables = [own[stage].tables[name] for stage, name in needed]
            tables.append(self.added.get(run, pl.DataFrame()))
            yield named_columns(pl.DataFrame([one for table in tables for one in table]), columns)

    @cached_property
    def _columns_of(self) -> dict[tuple[str, str], list[str]]:
        first = next(iter(self.stages.values()))
        return {(stage, name): first[stage].tables[name].columns for stage, name in self.parts}
