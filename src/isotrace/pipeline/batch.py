"""The runs of one analysis: which can be used, what is cached of each, and doing the rest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import no_progress
from isotrace.core.settings import Settings
from isotrace.core.threads import map_in_threads
from isotrace.pipeline.cache import Cache, Stage, key_of, signature, table_digest
from isotrace.pipeline.executors import Executor, Needs, Work
from isotrace.pipeline.folders import folder_digest
from isotrace.pipeline.inputs import file_digest
from isotrace.pipeline.per_run import (
    DETECT,
    EXTRACT,
    ExtractTask,
    RunTask,
    extract_run,
    process_run,
    stage_keys,
)
from isotrace.pipeline.reporter import Reporter
from isotrace.pipeline.series import SeriesPlan, plan_series, typed_tables
from isotrace.quality.mass import MassReference

Task = TypeVar("Task")

# The memory that a run takes, by the size of its file: about 5 with zlib, more with Numpress.
BYTES_PER_FILE_BYTE, BYTES_PER_RUN = 12, 300e6


@dataclass(eq=False)
class Batch:
    paths: dict[str, Path]
    maldi: bool
    settings: Settings
    cache: Cache
    executor: Executor
    reporter: Reporter
    set_aside: dict[str, InputError] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)
    _plans: dict[str, SeriesPlan] = field(default_factory=dict)
    _signatures: dict[str, tuple[int, ...]] = field(default_factory=dict)
    _keys: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def usable(self) -> list[str]:
        return [name for name in self.paths if name not in self.set_aside]

    @property
    def layouts(self) -> dict[str, list[str]]:
        """Each MALDI sample's fractions in order. Their files' names set it, not their content."""
        return {name: list(plan.layout.names) for name, plan in self._plans.items()}

    def plan(self) -> None:
        """Check what can be checked of MALDI folders before the long work."""
        for name in self.usable if self.maldi else ():
            try:
                self._plans[name] = plan_series(name, self.paths[name], self.settings.series)
            except InputError as error:
                self._put_aside(name, error)

    def take_checksums(self, workers: int | None) -> None:
        names = self.usable
        self._signatures = {name: signature(self.paths[name]) for name in names}
        with self.reporter.step("Taking checksums") as progress:
            found = map_in_threads(self._digest, names, workers, progress)
        self.digests = dict(zip(names, found, strict=True))

    def process(self, reference: MassReference) -> dict[str, dict[str, Stage]]:
        """Every stage of every usable run."""
        typed = [file_digest(path) for path in typed_tables(self.settings) if self.maldi]
        done: dict[str, dict[str, Stage]] = {}
        tasks = {}
        for name in self.usable:
            plan = self._plans.get(name)
            content = name, self.digests[name], plan and plan.layout.names, typed
            keys = stage_keys(content, self.maldi, self.settings, reference.summary["sha256"])
            cached = {stage: self.cache.load(name, stage, key) for stage, key in keys.items()}
            self._keys[name], done[name] = (
                keys,
                {stage: one for stage, one in cached.items() if one},
            )
            self._tell(name, done[name], " (from the cache)")
            if wanted := tuple(stage for stage in keys if not cached[stage]):
                source = plan or self.paths[name].absolute()
                tasks[name] = RunTask(
                    name, source, self.settings, reference, wanted, cached[DETECT], self._tag(name)
                )
        largest = max((self._signatures[name][0] for name in tasks), default=0)
        label = f"Working on {len(tasks)} {'samples' if self.maldi else 'runs'}"
        needed = BYTES_PER_RUN + BYTES_PER_FILE_BYTE * largest
        for name, made in self._do(process_run, tasks, label, needed):
            if isinstance(made, InputError):
                self._put_aside(name, made)
            else:
                done[name] |= made
                self._tell(name, made)
        return {
            name: {stage: done[name][stage] for stage in self._keys[name]} for name in self.usable
        }

    def extract(
        self, features: Mapping[str, pl.DataFrame], requests: Mapping[str, pl.DataFrame]
    ) -> dict[str, pl.DataFrame]:
        """The peaks that transfer asks of each run. One run is in memory at a time."""
        found, tasks = {}, {}
        for name, wanted in requests.items():
            key = self._keys[name][EXTRACT] = key_of(self._keys[name][DETECT], table_digest(wanted))
            if cached := self.cache.load(name, EXTRACT, key):
                found[name] = cached.tables["peaks"]
            else:
                path = self.paths[name].absolute()
                tasks[name] = ExtractTask(
                    path, self.settings, wanted, features[name], self._tag(name)
                )
        for name, made in self._do(extract_run, tasks, "Extracting ions", float("inf")):
            if isinstance(made, InputError):
                raise made
            found[name] = made[EXTRACT].tables["peaks"]
        return {name: found[name] for name in requests}

    def record(self, name: str, stages: Mapping[str, Stage]) -> dict[str, Any]:
        """A run's entry in the manifest."""
        place = {"path": str(self.paths[name].resolve()), "sha256": self.digests[name]}
        later = {stage: made.summary for stage, made in stages.items() if stage != DETECT}
        return place | stages[DETECT].summary | later

    def _do(
        self,
        work: Work[Task, dict[str, Stage]],
        tasks: Mapping[str, Task],
        label: str,
        needed_bytes: float,
    ) -> Iterator[tuple[str, dict[str, Stage] | InputError]]:
        """Each result is stored as it comes, so an interruption loses only the work under way."""
        for name, made in self.executor.map(work, tasks, label, Needs(needed_bytes, {})):
            path, keys = self.paths[name], self._keys[name]
            if isinstance(made, InputError):
                # Workers get absolute paths, but the user knows the one that they typed.
                own = made.source == str(path.absolute())
                yield name, InputError(path, made.cause, made.remedy) if own else made
            elif signature(path) != self._signatures[name]:
                remedy = "Wait until it is complete, or use isotrace watch"
                yield name, InputError(path, "it changed during the analysis", remedy)
            else:
                yield (
                    name,
                    {
                        stage: self.cache.store(name, stage, keys[stage], one)
                        for stage, one in made.items()
                    },
                )

    def _digest(self, name: str) -> str:
        if self.maldi:
            return folder_digest(self._plans[name].layout.present, 1, no_progress)
        try:
            return self.cache.digest(self.paths[name])
        except InputError:
            return ""  # The reader will say what is wrong, and knows more causes.

    def _put_aside(self, name: str, error: InputError) -> None:
        """A bad input is set aside, unless no good one remains or a shared table is at fault."""
        if len(self.paths) == 1 or Path(error.source) in typed_tables(self.settings):
            raise error
        self.set_aside[name] = error
        self.set_aside = {one: self.set_aside[one] for one in self.paths if one in self.set_aside}
        self.reporter.warn(f"{name} was set aside. {error}")
        if not self.usable:
            first, others = next(iter(self.set_aside.values())), len(self.paths) - 1
            cause = f"{first.cause}, and none of the other {others} input(s) can be used either"
            raise InputError(first.source, cause, first.remedy)

    def _tell(self, name: str, stages: Mapping[str, Stage], origin: str = "") -> None:
        for made in stages.values():
            for warning in made.warnings:
                self.reporter.warn(warning)
            for note in made.notes:
                self.reporter.note(self._tag(name) + note + origin)

    def _tag(self, name: str) -> str:
        count = len(self.paths)
        return f"[{list(self.paths).index(name) + 1}/{count}] " if count > 1 else ""
