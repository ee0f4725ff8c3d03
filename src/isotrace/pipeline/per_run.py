"""The work on one run, which needs no other. It may be done in another thread or computer."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.progress import Progress, Reporter
from isotrace.core.settings import Settings
from isotrace.core.tables.features import QUALITY
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.detect.maldi.series.features import SeriesFeatures
from isotrace.pipeline.extraction import extract_file
from isotrace.pipeline.lcms.detection import Overview, detect_prepared, pair_prepared, prepare_file
from isotrace.pipeline.maldi.series import SeriesPlan, detect_series
from isotrace.pipeline.quality import judge_run, judge_series
from isotrace.pipeline.results import SERIES_TABLES
from isotrace.pipeline.store.cache import Stage, key_of
from isotrace.quality.mass import MassReference

DETECT, JUDGE, PAIR, EXTRACT = "detect", "quality", "pairs", "extract"


@dataclass(frozen=True, eq=False)
class RunTask:
    name: str
    source: Path | SeriesPlan
    settings: Settings
    reference: MassReference
    wanted: tuple[str, ...]
    """The stages to do, in order."""
    detected: Stage | None
    """The result of detection, if that is not among them."""
    tag: str = ""


@dataclass(frozen=True, eq=False)
class ExtractTask:
    path: Path
    settings: Settings
    requests: pl.DataFrame
    features: pl.DataFrame
    tag: str = ""


def stage_keys(
    content: object, maldi: bool, settings: Settings, proteome: object
) -> dict[str, str]:
    """The stages of a run, each with a key made of all that it depends on and nothing else."""
    uses: tuple[object, ...] = (settings.denoise, settings.detect)
    if maldi:
        uses = (settings.peaks, settings.series, settings.detect.q_value)
    detect, label = key_of(content, *uses), settings.pairs.label
    keys = {DETECT: detect, JUDGE: key_of(detect, settings.quality, label, proteome)}
    return keys | ({PAIR: key_of(detect, settings.pairs)} if label else {})


def process_run(task: RunTask, workers: int | None, reporter: Reporter) -> dict[str, Stage]:
    visit, made = _Visit(task, workers, reporter), {}
    for stage in task.wanted:
        told = _Recorder(reporter)
        tables, summary = _STAGES[stage](visit, told)
        made[stage] = Stage(tables, summary, told.warnings, told.notes)
        if stage == DETECT:
            visit.detected = tables
    return made


def extract_run(task: ExtractTask, workers: int | None, reporter: Reporter) -> dict[str, Stage]:
    peaks = extract_file(
        task.path, task.settings, task.requests, task.features, workers, reporter, task.tag
    )
    return {EXTRACT: Stage({"peaks": peaks}, {})}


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


_Made = tuple[dict[str, pl.DataFrame], dict[str, Any]]


class _Visit:
    """The stages of one task, which read its file once."""

    def __init__(self, task: RunTask, workers: int | None, reporter: Reporter) -> None:
        self._task, self._settings, self._workers = task, task.settings, workers
        self._reporter, self._overview = reporter, Overview(task.name)
        self.detected = task.detected.tables if task.detected else {}

    @cached_property
    def ready(self) -> PreparedRun:
        path = self._task.source
        assert isinstance(path, Path)
        how = self._settings, self._workers, self._reporter, self._task.tag
        return prepare_file(path, *how, self._overview)

    def detect(self, told: Reporter) -> _Made:
        if isinstance(plan := self._task.source, SeriesPlan):
            series, record = detect_series(plan, self._settings, self._workers, told)
            extra = series.fractions, series.peaks, series.discarded
            return {
                "features": series.features,
                **dict(zip(SERIES_TABLES, extra, strict=True)),
            }, record
        found = detect_prepared(self.ready, self._settings, self._workers, told)
        record = {"features": len(found.features), "channels": found.summary}
        return {"features": found.features, **self._overview.tables}, record

    def judge(self, told: Reporter) -> _Made:
        task, features = self._task, self.detected["features"]
        how = task.reference, self._settings, self._workers
        ready = None if isinstance(task.source, SeriesPlan) else self.ready
        with told.step(f"Judging the features of {task.name}"):
            if isinstance(task.source, SeriesPlan):
                fractions, peaks, discarded = (self.detected[name] for name in SERIES_TABLES)
                series = SeriesFeatures(features, discarded, fractions, peaks, {}, [])
                found = judge_series(series, task.source, *how)
            else:
                found = judge_run(features, ready, *how)
        for warning in found.warnings:
            told.warn(f"{task.name}: {warning}")
        return {"verdicts": found.table.select(QUALITY.names())}, found.summary

    def pair(self, told: Reporter) -> _Made:
        features = self.detected["features"]
        found = pair_prepared(features, self.ready, self._settings, self._workers, told)
        return {"pairs": found.pairs, "lone": found.lone}, found.summary


_STAGES: Mapping[str, Callable[[_Visit, Reporter], _Made]] = {
    DETECT: _Visit.detect,
    JUDGE: _Visit.judge,
    PAIR: _Visit.pair,
}
