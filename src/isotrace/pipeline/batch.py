"""The runs of one analysis: which can be used, what is cached of each, and doing the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import Reporter
from isotrace.core.settings import Settings
from isotrace.core.threads import map_in_threads
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.formats.spectra.sources import spectrum_parts
from isotrace.pipeline.maldi.peaks import PeaksOrProblem
from isotrace.pipeline.maldi.series import SeriesPlan, plan_series, typed_tables
from isotrace.pipeline.per_run import (
    DETECT,
    EXTRACT,
    ExtractTask,
    RunTask,
    extract_run,
    process_run,
    stage_keys,
)
from isotrace.pipeline.request import GrowingInputs
from isotrace.pipeline.store import kept_peaks
from isotrace.pipeline.store.cache import Cache, Stage, key_of, table_digest
from isotrace.pipeline.store.checksums import Checksums, take_checksums
from isotrace.pipeline.workers.executors import Executor, Needs, Result, Task, Work
from isotrace.quality.mass import MassReference

CACHED = " (from the cache)"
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
    _sums: dict[str, Checksums] = field(default_factory=dict)
    _keys: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def usable(self) -> list[str]:
        return [name for name in self.paths if name not in self.set_aside]

    @property
    def layouts(self) -> dict[str, object]:
        """What the names of each MALDI sample's files, and the typed tables, have settled."""
        return {name: _settled(plan) for name, plan in self._plans.items()}

    def plan(self) -> None:
        """Check what can be checked of MALDI folders before the long work."""
        complete = self.paths.complete if isinstance(self.paths, GrowingInputs) else None
        for name in self.usable if self.maldi else ():
            try:
                plan = plan_series(name, self.paths[name], self.settings.series, complete)
            except InputError as error:
                self._put_aside(name, error)
            else:
                # A worker elsewhere has another current folder.
                sources = [
                    one and replace(one, path=one.path.absolute()) for one in plan.layout.sources
                ]
                self._plans[name] = replace(plan, layout=replace(plan.layout, sources=sources))

    def take_checksums(self, workers: int | None) -> None:
        def take(name: str) -> Checksums:
            return take_checksums(name, self._files(name), self.cache)

        with self.reporter.step("Taking checksums") as progress:
            found = map_in_threads(take, self.usable, workers, progress)
        self._sums = dict(zip(self.usable, found, strict=True))
        self.digests = {
            name: sums.combined if self.maldi else sums.digests[self.paths[name].absolute()]
            for name, sums in self._sums.items()
        }

    def process(self, reference: MassReference) -> dict[str, dict[str, Stage]]:
        """Every stage of every usable run."""
        if self.maldi:
            self._pick_peaks()
        done: dict[str, dict[str, Stage]] = {}
        tasks = {}
        for name in self.usable:
            plan = self._plans.get(name)
            content = name, self.digests[name], plan and (_settled(plan), _unread(plan))
            keys = stage_keys(content, self.maldi, self.settings, reference.summary["sha256"])
            cached = {stage: self.cache.load(name, stage, key) for stage, key in keys.items()}
            self._keys[name] = keys
            done[name] = {stage: one for stage, one in cached.items() if one}
            self._tell(name, done[name], CACHED)
            if wanted := tuple(stage for stage in keys if not cached[stage]):
                source = plan or self.paths[name].absolute()
                tasks[name] = RunTask(
                    name, source, self.settings, reference, wanted, cached[DETECT], self._tag(name)
                )
        sizes = (one.size for name in tasks for one in self._sums[name].signatures.values())
        label = f"Working on {len(tasks)} {'samples' if self.maldi else 'runs'}"
        needed = BYTES_PER_RUN + BYTES_PER_FILE_BYTE * max(sizes, default=0)
        for name, made in self._make_stages(process_run, tasks, label, needed):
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
        """The peaks that transfer asks of each run. Locally, one run is in memory at a time."""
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
        for name, made in self._make_stages(extract_run, tasks, "Extracting ions", float("inf")):
            if isinstance(made, InputError):
                raise made
            found[name] = made[EXTRACT].tables["peaks"]
        return {name: found[name] for name in requests}

    def record(self, name: str, stages: Mapping[str, Stage]) -> dict[str, Any]:
        """A run's entry in the manifest."""
        place = {"path": str(self.paths[name].resolve()), "sha256": self.digests[name]}
        later = {stage: made.summary for stage, made in stages.items() if stage != DETECT}
        return place | stages[DETECT].summary | later

    def _pick_peaks(self) -> None:
        """Give each plan its spectra's peaks. They are kept by each spectrum's own content."""
        stage, key = kept_peaks.PEAKS, key_of(self.settings.peaks)
        known: dict[str, dict[str, PeaksOrProblem]] = {}
        tasks = {}
        for name in self.usable:
            kept = kept_peaks.from_stage(self.cache.load(name, stage, key))
            sources = {self._sums[name].of_spectrum(one): one for one in self._present(name)}
            known[name] = {content: kept[content] for content in sources if content in kept}
            new = [source for content, source in sources.items() if content not in kept]
            for task in kept_peaks.peak_tasks(name, new, self.settings.peaks):
                tasks[f"{name}/{task.sources[0].name}"] = task
        owners = {part: task.sample for part, task in tasks.items()}
        needs = Needs(BYTES_PER_RUN, {part: _parts(task.sources) for part, task in tasks.items()})
        for part, found in self._do(kept_peaks.pick_peaks, tasks, "Finding peaks", needs, owners):
            if (name := owners[part]) in self.set_aside:
                continue
            if isinstance(found, InputError):
                self._put_aside(name, found)
                continue
            contents = map(self._sums[name].of_spectrum, tasks[part].sources)
            known[name] |= zip(contents, found, strict=True)
            self.cache.store(name, stage, key, kept_peaks.as_stage(known[name]))
        for name in self.usable:
            contents = map(self._sums[name].of_spectrum, self._present(name))
            outcomes = [known[name][content] for content in contents]
            self._plans[name] = replace(self._plans[name], outcomes=outcomes)

    def _make_stages(
        self,
        work: Work[Task, dict[str, Stage]],
        tasks: Mapping[str, Task],
        label: str,
        memory_bytes: float,
    ) -> Iterator[tuple[str, dict[str, Stage] | InputError]]:
        """Each result is stored as it comes, so an interruption loses only the work under way."""
        needs = Needs(memory_bytes, {name: self._files(name) for name in tasks})
        for name, made in self._do(work, tasks, label, needs, {name: name for name in tasks}):
            if not isinstance(made, InputError):
                keys = self._keys[name]
                made = {s: self.cache.store(name, s, keys[s], one) for s, one in made.items()}
            yield name, made

    def _do(
        self,
        work: Work[Task, Result],
        tasks: Mapping[str, Task],
        label: str,
        needs: Needs,
        owners: Mapping[str, str],
    ) -> Iterator[tuple[str, Result | InputError]]:
        """What was made of a file that has changed must not be kept under its old checksum."""
        for part, made in self.executor.map(work, tasks, label, needs):
            path = self.paths[owners[part]]
            if changed := self._sums[owners[part]].changed(needs.files[part]):
                remedy = "Wait until it is complete, or use isotrace watch"
                made = InputError(changed, "it changed during the analysis", remedy)
            if isinstance(made, InputError) and made.source == str(path.absolute()):
                made = InputError(path, made.cause, made.remedy)  # as the user typed it
            yield part, made

    def _present(self, name: str) -> list[SpectrumSource]:
        return self._plans[name].layout.present

    def _files(self, name: str) -> list[Path]:
        return _parts(self._present(name)) if self.maldi else [self.paths[name].absolute()]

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


def _parts(sources: Sequence[SpectrumSource]) -> list[Path]:
    return list(dict.fromkeys(path for source in sources for path in spectrum_parts(source)))


def _settled(plan: SeriesPlan) -> list[object]:
    """All of a plan but where its files are."""
    layout = plan.layout
    places = [source and (source.name, source.well, source.index) for source in layout.sources]
    columns = [None if one is None else one.tolist() for one in (layout.rt_s, layout.primary)]
    return [places, layout.basis, *columns, layout.warnings, plan.densities]


def _unread(plan: SeriesPlan) -> list[PeaksOrProblem | None]:
    """The same content may be readable the next time."""
    return [one if kept_peaks.is_unreadable(one) else None for one in plan.outcomes or ()]
