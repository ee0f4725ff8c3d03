"""One visit to a run, for stages that need no other run. It may be made on another computer."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isotrace.core.outcome import Outcome
from isotrace.core.progress import Progress, Reporter
from isotrace.core.settings import Settings
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.pipeline.lcms.detection import Overview, prepare_file
from isotrace.pipeline.maldi.series import SeriesPlan
from isotrace.pipeline.stages import load_function


@dataclass(frozen=True, eq=False)
class RunTask:
    name: str
    source: Path | SeriesPlan
    settings: Settings
    wanted: Mapping[str, str]
    """The stages to do, in order, each with its function."""
    needed: Mapping[str, Any]
    """What they need of the study, and the tables of this run's earlier stages."""
    tag: str = ""
    """Leads the messages, as in `[2/6] `."""


class Visit:
    """What the stages of one task share, so that its file is read once."""

    def __init__(self, task: RunTask, workers: int | None, reporter: Reporter) -> None:
        self.name, self.source, self.settings = task.name, task.source, task.settings
        self.needed, self.workers = dict(task.needed), workers
        self._reporter, self._tag = reporter, task.tag
        self._prepared: PreparedRun | None = None

    def prepared(self, overview: Overview | None = None) -> PreparedRun:
        """An LC-MS run as the detector sees it. Only the first to ask can have its `overview`."""
        if self._prepared is None:
            assert isinstance(self.source, Path)
            how = self.settings, self.workers, self._reporter, self._tag
            self._prepared = prepare_file(self.source, *how, overview)
        return self._prepared


def visit_run(task: RunTask, workers: int | None, reporter: Reporter) -> dict[str, Outcome[None]]:
    visit, made = Visit(task, workers, reporter), {}
    for stage, function in task.wanted.items():
        told = _Recorder(reporter)
        outcome: Outcome[None] = load_function(function)(visit, told)
        warnings = [*told.warnings, *outcome.warnings]
        made[stage] = replace(outcome, warnings=warnings, notes=[*told.notes, *outcome.notes])
        visit.needed[stage] = outcome.tables
    return made


class _Recorder(Reporter):
    """Keeps the messages, so that they are told alike for work done here, elsewhere or earlier."""

    def __init__(self, shown: Reporter) -> None:
        self._shown = shown
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @contextmanager
    def step(self, label: str) -> Iterator[Progress]:
        with self._shown.step(label) as progress:
            yield progress

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
