"""The stages from `assign` to `tabulate`, for features and identifications that a program holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.progress import Progress, Reporter, no_progress
from isotrace.core.settings import Settings
from isotrace.formats.design import plain_design
from isotrace.match.ions.linking import Matched, matrix_table
from isotrace.match.names.identified import Identified
from isotrace.match.published.eipeptidi import check_runs
from isotrace.pipeline.runner import advance
from isotrace.pipeline.stages.ions import long_tables
from isotrace.pipeline.study import Paired, SpectrumMatches, Study, Work

Extract = Callable[[Mapping[str, pl.DataFrame]], Mapping[str, pl.DataFrame]]
"""From each run's `REQUESTS` to its `EXTRACTED` peaks."""

DEFAULT_SETTINGS = Settings()
_STEPS = 4


@dataclass(frozen=True, eq=False)
class Shared:
    """The ions of an experiment with their peptides, and how each cell came by its name."""

    quantities: pl.DataFrame
    ions: pl.DataFrame
    """The leading columns of the matrix."""
    runs: list[str]
    identifications: pl.DataFrame
    transfers: pl.DataFrame
    summary: dict[str, Any]
    warnings: list[str]
    tables: Mapping[str, pl.DataFrame]
    """The method's own."""

    @cached_property
    def matrix(self) -> pl.DataFrame:
        """The ions with a column for each run. A cohort's is large, so it is made on demand."""
        return matrix_table(self.ions, self.quantities, self.runs)


@dataclass(frozen=True, eq=False)
class Sharing:
    """The result of each stage."""

    tied: Identified
    matched: Matched
    shared: Shared
    long_tables: dict[str, pl.DataFrame]
    """`quantities`, `identifications`, `transfers`, and the method's own."""

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Those, and the `matrix`."""
        return self.long_tables | {"matrix": self.shared.matrix}

    @property
    def summary(self) -> dict[str, Any]:
        ties, matching = self.tied.summary, self.matched.summary
        return {"ties": ties, "matching": matching, "transfer": self.shared.summary}

    @property
    def warnings(self) -> list[str]:
        return [*self.tied.warnings, *self.matched.warnings, *self.shared.warnings]


def share_between_runs(
    features: pl.DataFrame,
    identifications: pl.DataFrame,
    runs: Sequence[str],
    settings: Settings = DEFAULT_SETTINGS,
    design: pl.DataFrame | None = None,
    pairs: pl.DataFrame | None = None,
    extract: Extract | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    *,
    match: Callable[[pl.DataFrame], Matched] | None = None,
) -> Sharing:
    """Name the features by the method of `settings.transfer`.

    `pairs` gives the published method its label states. `extract` takes the place of the stage
    that searches the spectra. `match` takes that of `match_runs`, and is given the landmarks.
    """
    if settings.transfer.method == "published":
        check_runs(runs, settings.eipeptidi)
    study = Study(
        settings,
        list(runs),
        plain_design(runs) if design is None else design,
        searchable=extract is not None,
        features=features,
        paired=None if pairs is None else Paired(pairs),
        identifications=SpectrumMatches(identifications),
    )
    work = Work(workers, _Shares(progress))
    study = advance(study, "assign", "assign" if match else "align", work)
    if match:
        study = replace(study, links=replace(match(study.identified.landmarks), runs=list(runs)))
    earlier = len(study.warnings)
    study = advance(study, "search", "request", work)
    if extract and study.has("requests"):
        peaks = extract(study.requests) if study.requests else {}
        found = {run: Outcome(None, tables={"peaks": own}) for run, own in peaks.items()}
        study = replace(study, by_run={"extract": found})
    study = advance(study, "score", "tabulate", work)
    progress(1.0)
    tables = long_tables(study)
    shared = Shared(
        tables["quantities"],
        study.ions.rows,
        list(runs),
        tables["identifications"],
        tables["transfers"],
        study.summary["transfer"],
        list(study.warnings[earlier:]),
        study.assignments.tables,
    )
    return Sharing(study.identified, study.links, shared, tables)


class _Shares(Reporter):
    """Tells the progress of all steps as one share."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done = progress, 0

    @contextmanager
    def step(self, label: str) -> Iterator[Progress]:
        yield lambda share: self._progress(min((self._done + share) / _STEPS, 1.0))
        self._done += 1
