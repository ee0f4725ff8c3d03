"""The stages on each run: which runs can be used, what is cached of each, and doing the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.core.progress import Reporter
from isotrace.core.threads import map_in_threads
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.formats.spectra.sources import files_of, spectrum_parts
from isotrace.pipeline.maldi.peaks import PeaksOrProblem
from isotrace.pipeline.maldi.series import SeriesPlan, plan_series, typed_tables
from isotrace.pipeline.stages import STAGES, Stage, fingerprint, load_function
from isotrace.pipeline.store import kept_peaks
from isotrace.pipeline.store.cache import Cache, key_of, table_digest
from isotrace.pipeline.store.checksums import Checksums, take_checksums
from isotrace.pipeline.study import Study
from isotrace.pipeline.visit import RunTask, visit_run
from isotrace.pipeline.workers.local import Executor, Job, Needs, Result, Task

_Outcomes = dict[str, Outcome[None]]

CACHED = " (from the cache)"
# The memory that a run takes, by the size of its file: about 5 with zlib, more with Numpress.
BYTES_PER_FILE_BYTE, BYTES_PER_RUN = 12, 300e6


class Batch:
    """Checks MALDI folders at once, so that a fault shows before the long work."""

    def __init__(self, study: Study, cache: Cache, executor: Executor, reporter: Reporter) -> None:
        self._paths, self._maldi, self._settings = study.paths, study.maldi, study.settings
        self._cache, self._executor, self._reporter = cache, executor, reporter
        self.set_aside: dict[str, InputError] = {}
        self.contents: dict[str, object] = {}
        """For each role of input: what changes if the content of its files does."""
        self._plans: dict[str, SeriesPlan] = {}
        self._sums: dict[str, Checksums] = {}
        self._keys: dict[tuple[str, str], str] = {}
        for name in self.usable if study.maldi else ():
            try:
                plan = plan_series(name, study.paths[name], study.settings.series, study.complete)
            except InputError as error:
                self._put_aside(name, error)
            else:
                # A worker elsewhere has another current folder.
                sources = [
                    one and replace(one, path=one.path.absolute()) for one in plan.layout.sources
                ]
                self._plans[name] = replace(plan, layout=replace(plan.layout, sources=sources))

    @property
    def usable(self) -> list[str]:
        return [name for name in self._paths if name not in self.set_aside]

    @property
    def on_set_aside(self) -> list[str]:
        """One warning for each cause."""
        alike: dict[tuple[str, str], list[str]] = {}
        for name, error in self.set_aside.items():
            alike.setdefault((error.cause, error.remedy), []).append(name)
        return [
            f"{', '.join(names)} were set aside, each because {cause}. {remedy}."
            if len(names) > 1
            else f"{names[0]} was set aside. {self.set_aside[names[0]]}"
            for (cause, remedy), names in alike.items()
        ]

    def take_checksums(self, others: Mapping[str, object], workers: int | None) -> None:
        """`others` are the `contents` of the inputs that are not spectra."""

        def take(name: str) -> Checksums:
            return take_checksums(name, self._files(name), self._cache)

        with self._reporter.step("Taking checksums") as progress:
            found = map_in_threads(take, self.usable, workers, progress)
        self._sums = dict(zip(self.usable, found, strict=True))
        self.contents = {**others, "runs": list(map(self._content, self.usable))}

    def do(self, stages: Sequence[Stage], study: Study) -> Outcome[dict[str, _Outcomes]]:
        """What each stage made of each run, from the cache where that has it."""
        for stage in stages:
            if stage.scope == "spectrum":
                self._do_on_spectra(stage)
        stages = [stage for stage in stages if stage.scope == "run"]
        done: dict[str, _Outcomes] = {}
        tasks = {}
        for name in self.usable:
            done[name], task = self._plan_visit(name, stages, study)
            self._tell(name, done[name], CACHED)
            if task.wanted:
                tasks[name] = task
        sizes = (one.size for name in tasks for one in self._sums[name].signatures.values())
        label = f"Working on {len(tasks)} {'samples' if self._maldi else 'runs'}"
        memory = BYTES_PER_RUN + BYTES_PER_FILE_BYTE * max(sizes, default=0)
        needs = Needs(memory, {name: self._files(name) for name in tasks})
        owners = {name: name for name in tasks}
        for name, made in self._map(visit_run, tasks, stages[0].label or label, needs, owners):
            if not isinstance(made, InputError):
                # Each is stored as it comes, so an interruption loses only the work under way.
                for own, outcome in made.items():
                    done[name][own] = self._cache.store(name, own, self._keys[name, own], outcome)
                self._tell(name, made)
            elif study.has("features"):  # The ions rest on this run already.
                raise made
            else:
                self._put_aside(name, made)
        return self._sum_up([stage.name for stage in stages], done)

    def _plan_visit(
        self, name: str, stages: Sequence[Stage], study: Study
    ) -> tuple[_Outcomes, RunTask]:
        """A run's stages that are cached, and the task of doing the others."""
        cached: _Outcomes = {}
        wanted: dict[str, str] = {}
        needed: dict[str, Any] = {}
        contents = self.contents | {"runs": self._content(name)}
        for stage in stages:
            own = {need: _part_of(study, need, name) for need in stage.needs if study.has(need)}
            if any(part is None for part in own.values()):
                continue
            of_needs = [self._key_of(need, own.get(need), name) for need in stage.needs]
            key = key_of(stage.depends_on(self._settings, contents), of_needs)
            self._keys[name, stage.name] = key
            if found := self._cache.load(name, stage.name, key):
                cached[stage.name] = found
            else:
                wanted[stage.name] = stage.function
                needed |= own | {
                    need: cached[need].tables for need in stage.needs if need in cached
                }
        source = self._plans.get(name) or self._paths[name].absolute()
        return cached, RunTask(name, source, self._settings, wanted, needed, self._tag(name))

    def _key_of(self, need: str, part: object, run: str) -> str:
        """A run's own table counts by its content, and so outlasts changes in other runs."""
        if isinstance(part, pl.DataFrame):
            return table_digest(part)
        if (run, need) in self._keys:
            return self._keys[run, need]
        maker = next(stage.name for stage in STAGES if stage.gives == need)
        return fingerprint(self._settings, self.contents, until=maker)

    def _sum_up(
        self, stages: list[str], done: Mapping[str, _Outcomes]
    ) -> Outcome[dict[str, _Outcomes]]:
        by_stage: dict[str, _Outcomes] = {stage: {} for stage in stages}
        records: dict[str, dict[str, Any]] = {}
        warnings = self.on_set_aside
        for name in self.usable:
            records[name] = {"path": str(self._paths[name].resolve()), "sha256": self._digest(name)}
            for stage in filter(done[name].__contains__, stages):
                by_stage[stage][name] = made = done[name][stage]
                records[name] |= made.summary
                warnings += made.warnings
        set_aside = {
            name: {"path": str(self._paths[name]), "cause": error.cause, "remedy": error.remedy}
            for name, error in self.set_aside.items()
        }
        return Outcome(by_stage, {"runs": records, "set_aside": set_aside}, warnings)

    def _do_on_spectra(self, stage: Stage) -> None:
        """Give each plan its spectra's peaks. They are kept by each spectrum's own content."""
        key = key_of(stage.depends_on(self._settings, {}))
        known: dict[str, dict[str, PeaksOrProblem]] = {}
        tasks = {}
        for name in self.usable:
            kept = kept_peaks.from_stage(self._cache.load(name, stage.name, key))
            sources = {self._sums[name].of_spectrum(one): one for one in self._present(name)}
            known[name] = {content: kept[content] for content in sources if content in kept}
            new = [source for content, source in sources.items() if content not in kept]
            for task in kept_peaks.peak_tasks(name, new, self._settings.peaks):
                tasks[f"{name}/{task.sources[0].name}"] = task
        owners = {part: task.sample for part, task in tasks.items()}
        needs = Needs(BYTES_PER_RUN, {part: _parts(task.sources) for part, task in tasks.items()})
        for part, found in self._map(
            load_function(stage.function), tasks, stage.label, needs, owners
        ):
            if (name := owners[part]) in self.set_aside:
                continue
            if isinstance(found, InputError):
                self._put_aside(name, found)
                continue
            contents = map(self._sums[name].of_spectrum, tasks[part].sources)
            known[name] |= zip(contents, found, strict=True)
            self._cache.store(name, stage.name, key, kept_peaks.as_stage(known[name]))
        for name in self.usable:
            contents = map(self._sums[name].of_spectrum, self._present(name))
            outcomes = [known[name][content] for content in contents]
            self._plans[name] = replace(self._plans[name], outcomes=outcomes)

    def _map(
        self,
        work: Job[Task, Result],
        tasks: Mapping[str, Task],
        label: str,
        needs: Needs,
        owners: Mapping[str, str],
    ) -> Iterator[tuple[str, Result | InputError]]:
        """What was made of a file that has changed must not be kept under its old checksum."""
        for part, made in self._executor.map(work, tasks, label, needs):
            path = self._paths[owners[part]]
            if changed := self._sums[owners[part]].changed(needs.files[part]):
                remedy = "Wait until it is complete, or use isotrace watch"
                made = InputError(changed, "it changed during the analysis", remedy)
            if isinstance(made, InputError) and made.source == str(path.absolute()):
                made = InputError(path, made.cause, made.remedy)  # as the user typed it
            yield part, made

    def _present(self, name: str) -> list[SpectrumSource]:
        return self._plans[name].layout.present

    def _files(self, name: str) -> list[Path]:
        return (
            _parts(self._present(name)) if self._maldi else files_of(self._paths[name].absolute())
        )

    def _digest(self, name: str) -> str:
        digests = self._sums[name].digests
        one_file = not self._maldi and list(digests) == [self._paths[name].absolute()]
        return next(iter(digests.values())) if one_file else self._sums[name].combined

    def _content(self, name: str) -> list[object]:
        plan = self._plans.get(name)
        return [name, self._digest(name), plan and (_settled(plan), _unread(plan))]

    def _put_aside(self, name: str, error: InputError) -> None:
        """A bad input is set aside, unless no good one remains or a shared table is at fault."""
        if len(self._paths) == 1 or Path(error.source) in typed_tables(self._settings):
            raise error
        self.set_aside[name] = error
        self.set_aside = {one: self.set_aside[one] for one in self._paths if one in self.set_aside}
        self._reporter.note(f"{self._tag(name)}{name}: cannot be used")
        if not self.usable:
            for warning in self.on_set_aside:
                self._reporter.warn(warning)
            first, others = next(iter(self.set_aside.values())), len(self._paths) - 1
            cause = f"{first.cause}, and none of the other {others} input(s) can be used either"
            raise InputError(first.source, cause, first.remedy)

    def _tell(self, name: str, stages: _Outcomes, origin: str = "") -> None:
        for made in stages.values():
            for note in made.notes:
                self._reporter.note(self._tag(name) + note + origin)

    def _tag(self, name: str) -> str:
        count = len(self._paths)
        return f"[{list(self._paths).index(name) + 1}/{count}] " if count > 1 else ""


def _part_of(study: Study, need: str, run: str) -> Any:
    """What a stage on this run gets of a field of the study. None if that has nothing for it."""
    if need in study.by_run:
        made = study.by_run[need].get(run)
        return made and made.tables
    value = getattr(study, need)
    return value.get(run) if isinstance(value, Mapping) else value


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
