"""Advancing a study through the stages.

Warnings are gathered and not told, since only the verdict at the end can join and rank them.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import groupby
from typing import Any

import polars as pl

from isotrace.core.outcome import Outcome, merged
from isotrace.core.progress import Reporter
from isotrace.pipeline.batch import Batch
from isotrace.pipeline.stages import Stage, load_function, stages_between
from isotrace.pipeline.study import QUIETLY, Study, Work


def advance(study: Study, first: str, last: str | None, work: Work = QUIETLY) -> Study:
    """The study after these stages and all between, without reading spectra."""
    for later in advancing(study, first, last, work):
        study = later
    return study


def advancing(
    study: Study, first: str | None, last: str | None, work: Work, batch: Batch | None = None
) -> Iterator[Study]:
    """The study after each step. Stages on each run that follow one another share one visit."""
    for of_study, stages in groupby(stages_between(first, last), lambda one: one.scope == "study"):
        if of_study:
            for stage in stages:
                if _applies(stage, study):
                    study = _do(stage, study, work)
                    yield study
        elif batch and (due := _due(stages, study)):
            study = _do_on_runs(due, study, batch)
            yield study


@contextmanager
def telling_on_failure(warnings: Callable[[], Iterable[str]], reporter: Reporter) -> Iterator[None]:
    """Without results there is no verdict, and the warnings so far may explain why."""
    try:
        yield
    except Exception:
        for warning in dict.fromkeys(warnings()):
            reporter.warn(warning)
        raise


def _applies(stage: Stage, study: Study, coming: Iterable[str] = ()) -> bool:
    met = all(study.has(need) or need in coming for need in stage.needs)
    return met and bool(stage.when(study))


def _due(stages: Iterable[Stage], study: Study) -> list[Stage]:
    due: list[Stage] = []
    for stage in stages:
        if _applies(stage, study, [one.name for one in due]):
            due.append(stage)
    return due


def _do(stage: Stage, study: Study, work: Work) -> Study:
    function = load_function(stage.function)
    with work.reporter.step(stage.label) if stage.label else nullcontext(work.progress) as progress:
        outcome = function(study, work._replace(progress=progress))
    fields = dict.fromkeys(stage.frees) | ({stage.gives: outcome.value} if stage.gives else {})
    for note in outcome.notes:
        work.reporter.note(note)
    return _with(replace(study, warnings=()) if stage.sums_up else study, outcome, fields)


def _do_on_runs(stages: list[Stage], study: Study, batch: Batch) -> Study:
    outcome, runs = batch.do(stages, study), batch.usable
    design = study.design.filter(pl.col("run").is_in(runs))
    study = replace(study, runs=runs, design=design, by_run={**study.by_run, **outcome.value})
    tables = {name: study.joined(stage.name, name) for stage in stages for name in stage.tables}
    return _with(study, replace(outcome, tables=tables), {})


def _with(study: Study, outcome: Outcome[Any], fields: dict[str, Any]) -> Study:
    if twice := study.tables.keys() & outcome.tables.keys():
        raise ValueError(f"a stage would change the finished tables {sorted(twice)}")
    return replace(
        study,
        **fields,
        tables={**study.tables, **outcome.tables},
        summary=merged(study.summary, outcome.summary),
        warnings=[
            *study.warnings,
            *(text for text in dict.fromkeys(outcome.warnings) if text not in study.warnings),
        ],
    )
