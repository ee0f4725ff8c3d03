"""The Study: what was given, and what the stages have made of it so far."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from isotrace.chemistry.labels import Label, parse_label
from isotrace.core.outcome import Outcome
from isotrace.core.progress import SILENT, Progress, Reporter, no_progress
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import Table, whole
from isotrace.match.align.scales import Scales
from isotrace.match.ions.linking import Matched
from isotrace.match.names.identified import Identified
from isotrace.match.names.searches import Searches
from isotrace.match.names.transfer import Assignments
from isotrace.match.pairs.ratios import Ratios
from isotrace.match.tabulate import Ions
from isotrace.pipeline.given_tables import GivenTables
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.quality.mass import MassReference
from isotrace.stats.coverage import Coverage
from isotrace.stats.samples import AnyMatrix, Unknown

# A field that a stage is still to fill. Stages that `need` it are run only once it is there.
_LATER: Any = None


class SpectrumMatches(NamedTuple):
    used: pl.DataFrame
    """In `IDENTIFICATIONS`, with decoys."""
    dropped: pl.DataFrame | None = None
    """The targets that a filter left out, each with its `reason`."""


class Paired(NamedTuple):
    pairs: pl.DataFrame
    lone: pl.DataFrame | None = None
    """The features in no pair, with what the spectra allow beside them."""


class BySample(NamedTuple):
    """A table with one column per sample, before it is normalised."""

    leading: pl.DataFrame
    values: AnyMatrix
    cells: pl.DataFrame | None
    """The named rows of its long table, if there are identifications."""
    unknown: Unknown | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    settings: Settings
    runs: list[str]
    """Those that can be used, in natural order."""
    design: pl.DataFrame
    """A row for each of them. Without a design, each run is a sample."""
    planned: pl.DataFrame | None = None
    """The design as it was given, which may name runs that are set aside or still to come."""
    maldi: bool = False
    searchable: bool = False
    """Whether peaks can be extracted from the runs' spectra."""
    paths: Mapping[str, Path] = field(default_factory=dict)
    """The file or folder of each run, set aside or not."""
    complete: Container[Path] | None = None
    """While spectra are still arriving: those that may be read."""
    files: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    """The other inputs, by role."""
    given: GivenTables | None = None
    """Tables of features or pairs, in place of spectra."""
    earlier_runs: Sequence[str] = ()
    """Those of earlier analyses into the same folder, as they joined."""

    reference: MassReference = _LATER
    search_results: Identifications = _LATER
    by_run: Mapping[str, Mapping[str, Outcome[None]]] = field(default_factory=dict)
    """By stage and run. Their tables stay on disk until they are read."""
    features: Table = _LATER
    paired: Paired | None = None
    identifications: SpectrumMatches | None = None
    identified: Identified = _LATER
    """The identifications on their features."""
    links: Matched = _LATER
    """The features that are one ion by mass and time alone, before any name."""
    searches: Searches = _LATER
    requests: Mapping[str, pl.DataFrame] = _LATER
    assignments: Assignments = _LATER
    ions: Ions = _LATER
    coverage: Coverage | None = None
    """What each run could show of them. Without it, whatever has no value counts as absent."""
    ratios: Ratios | None = None
    """With one column per run."""
    samples: Mapping[str, BySample] = _LATER
    report: bytes = _LATER

    tables: Mapping[str, Table] = field(default_factory=dict)
    """Those of the result folder. Each is made once, by one stage."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    """The manifest."""
    warnings: Sequence[str] = ()

    @property
    def scales(self) -> Scales:
        return self.links.scales

    @property
    def quantities(self) -> pl.DataFrame:
        """Those of the ions, with `cut` where the runs' ranges are known."""
        return self.coverage.cells if self.coverage else self.ions.quantities

    @property
    def label(self) -> Label | None:
        return parse_label(self.settings.pairs.label) if self.settings.pairs.label else None

    @property
    def extracts(self) -> bool:
        return self.searchable and self.settings.transfer.extract

    @property
    def seniority(self) -> list[str]:
        """The runs in the order in which they joined the study, on which the ions' keys rest."""
        present = set(self.runs)
        return [run for run in dict.fromkeys([*self.earlier_runs, *self.runs]) if run in present]

    @property
    def inputs(self) -> list[Path]:
        return [*self.paths.values(), *(path for paths in self.files.values() for path in paths)]

    def file(self, role: str) -> Path | None:
        return next(iter(self.files.get(role, ())), None)

    def has(self, need: str) -> bool:
        return need in self.by_run or getattr(self, need, None) is not None

    def joined(self, stage: str, table: str) -> pl.DataFrame:
        """A table of each run, as one."""
        return pl.concat(
            [whole(own.tables[table]) for own in self.by_run[stage].values()], rechunk=False
        )


class Work(NamedTuple):
    """How a stage is to work. Its outcome does not depend on this."""

    workers: int | None = None
    reporter: Reporter = SILENT
    progress: Progress = no_progress


QUIETLY = Work()
