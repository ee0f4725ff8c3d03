"""Analysing a folder while it fills.

Each update is the analysis of `isotrace run` on the files that are complete, and its cache
spares what has been done. So a watch has no state of its own to lose in a restart.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from isotrace.chemistry.labels import parse_label
from isotrace.commands.run import DEFAULT_SETTINGS, analyse
from isotrace.commands.watch.arrivals import Arrivals
from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Progress, Reporter
from isotrace.core.settings import Settings
from isotrace.formats.design import read_design
from isotrace.formats.identifications.matches import IdentificationFile
from isotrace.formats.identifications.reading import read_identifications
from isotrace.formats.paths import expand_wildcards, name_inputs, one_input, same_file
from isotrace.pipeline.batch import CACHED
from isotrace.pipeline.identifications.runs import match_runs
from isotrace.pipeline.maldi.series import typed_tables
from isotrace.pipeline.opening import ResultFolder
from isotrace.pipeline.request import Given, as_list, study_of_spectra
from isotrace.pipeline.store.file_states import Signature, signature
from isotrace.pipeline.store.folder import holding
from isotrace.pipeline.study import Work
from isotrace.pipeline.workers.cluster import choose_executor
from isotrace.report.merging import shape_of
from isotrace.stats.design_checks import check_design

# The design and identifications of a watch, which may name runs that are still to come.


# With one run alone, any identifications would be taken for its own. No file can have this name.
_ANOTHER_RUN = "\0"


@dataclass(eq=False)
class SideFiles:
    design: Path | None
    ids: Sequence[Given]
    """Names or patterns. Their files may appear later."""
    fasta: Path | None
    settings: Settings
    _read: dict[Path, tuple[Signature, IdentificationFile | InputError]] = field(
        default_factory=dict
    )

    def check(self) -> None:
        """Raise for what no later spectrum can mend."""
        for path in filter(None, (self.design, self.fasta, *typed_tables(self.settings))):
            if not path.is_file():
                raise InputError(path, "there is no such file", "Check its name and folder")
        if self.design:
            table, ratios = read_design(self.design), bool(self.settings.pairs.label)
            runs = table["run"].to_list()
            check_design(table, runs, self.settings.compare, self.design, ratios=ratios)

    def signatures(self) -> dict[Path, Signature]:
        files = [self.design, self.fasta, *typed_tables(self.settings), *expand_wildcards(self.ids)]
        return {path: signature(path) for path in files if path}

    def designed(self, runs: Sequence[str]) -> list[str]:
        """The runs of the design, whether they are there or not."""
        return read_design(self.design, runs)["run"].to_list() if self.design else list(runs)

    def id_files(self) -> tuple[list[Path], list[InputError]]:
        """Those that can be read now, and what is the matter with the others."""
        outcomes = {path: self._runs_in(path) for path in expand_wildcards(self.ids)}
        errors = [one for one in outcomes.values() if isinstance(one, InputError)]
        return [path for path, one in outcomes.items() if not isinstance(one, InputError)], errors

    def name_any(self, files: Sequence[Path], runs: Mapping[str, Path | None]) -> bool:
        read = [one for path in files if isinstance(one := self._read[path][1], IdentificationFile)]
        try:
            return bool(read) and any(match_runs(read, {**runs, _ANOTHER_RUN: None})[0])
        except InputError:
            return False

    def _runs_in(self, path: Path) -> IdentificationFile | InputError:
        """The file with one match of each run."""
        now = signature(path)
        if path not in self._read or self._read[path][0] != now:
            try:
                file = read_identifications(path, self.settings.ids)
                self._read[path] = now, replace(file, matches=file.matches.unique("run"))
            except InputError as error:
                self._read[path] = now, error
        return self._read[path][1]


RETRY_S = 60.0
_BEHIND = "The results are not up to date."


@dataclass(frozen=True)
class Pace:
    """The times of a watch, in seconds."""

    poll_s: float = 1.0
    settle_s: float = 2.0
    """How long a file must have stayed the same before it is looked at."""
    patience_s: float = 30.0
    """How long, if nothing in the file shows that it is complete."""
    until_idle_s: float | None = None
    """The watch ends once nothing has arrived for so long."""


class Watched(NamedTuple):
    results: ResultFolder
    lacking: list[str]
    """What was seen or expected, but is not in the results; beside the runs set aside."""


DEFAULT_PACE = Pace()


def watch_folder(
    folder: Given,
    output: Given,
    settings: Settings | Callable[[bool], Settings] = DEFAULT_SETTINGS,
    *,
    design: Given | None = None,
    ids: Iterable[Given] | Given = (),
    fasta: Given | None = None,
    one_sample: bool = False,
    pace: Pace = DEFAULT_PACE,
    stop: Callable[[], bool] = lambda: False,
    workers: int | None = None,
    scheduler: str | None = None,
    reporter: Reporter = SILENT,
) -> Watched:
    """Keep the results in `output` current until `stop()` is true, or the folder has gone idle.

    `settings` may be a function of whether the spectra prove to be MALDI fractions.
    """
    folder, output = Path(folder), Path(output)
    if not folder.is_dir():
        raise InputError(folder, "there is no such folder", "Create it, or check its name")
    if same_file(folder, output):
        remedy = f"Write to another, such as {folder / 'results'}"
        raise InputError(output, "this is the folder that is watched", remedy)
    settings_for = (lambda _: settings) if isinstance(settings, Settings) else settings
    if label := settings_for(False).pairs.label:
        parse_label(label)
    design_file, fasta_file = (one_input(Path(one)) if one else None for one in (design, fasta))
    sides = SideFiles(design_file, as_list(ids), fasta_file, settings_for(False))
    sides.check()
    told = _Once(reporter)
    executor = choose_executor(scheduler, workers, told)

    arrivals = Arrivals(folder, pace.settle_s, pace.patience_s)

    def update(paths: list[Path], id_files: list[Path]) -> ResultFolder:
        given = settings_for(arrivals.maldi), design, id_files, fasta, arrivals.readable
        study = study_of_spectra(paths, output, *given)
        return analyse(study, output, Work(workers, told), executor)[0]

    watch = _Watch(arrivals, sides, update, output, one_sample, pace, told)
    with holding(output):
        reporter.note(f"Watching {folder}")
        watch.follow(stop)
        return watch.finish()


@dataclass(eq=False)
class _Watch:
    arrivals: Arrivals
    sides: SideFiles
    update: Callable[[list[Path], list[Path]], ResultFolder]
    output: Path
    one_sample: bool
    pace: Pace
    told: "_Once"
    _retry_at: float = float("inf")

    def follow(self, stop: Callable[[], bool]) -> None:
        arrivals, pace = self.arrivals, self.pace
        tried: object = None
        sides, sides_since = self.sides.signatures(), time.monotonic()
        while not stop():
            now = time.monotonic()
            if (seen := self.sides.signatures()) != sides:
                sides, sides_since = seen, now
            if self._poll(now) and now - sides_since >= pace.settle_s:
                state = arrivals.complete, sides
                if state[0] and state != tried and not arrivals.is_rewritten:
                    tried = state
                    self._try_update()
                    continue  # Much may have arrived in the meantime.
                if self._is_idle(now - max(arrivals.last_change, sides_since)):
                    return
                if state[0] and now >= self._retry_at:
                    self._try_update()
            time.sleep(pace.poll_s)

    def finish(self) -> Watched:
        """Take what is there as `isotrace run` would, but for files that are still growing."""
        try:
            self.arrivals.poll(time.monotonic())
            if self.arrivals.waiting:
                time.sleep(self.pace.settle_s)
                self.arrivals.poll(time.monotonic())
        except OSError as error:
            raise self._unreadable(error) from error
        growing = self.arrivals.take_all_that_rest()
        for path in growing:
            self.told.warn(f"{path} is still being written, and is left out.")
        if not self.arrivals.complete:
            raise InputError(
                self.arrivals.folder,
                "no complete run or spectrum has appeared in it",
                "Have the instrument or a converter write mzML, mzXML, or MALDI spectra there",
            )
        watched = self._update(last=True)
        return Watched(watched.results, [*(path.name for path in growing), *watched.lacking])

    def _poll(self, now: float) -> bool:
        try:
            self.arrivals.poll(now)
        except OSError as error:
            self.told.warn(f"{self._unreadable(error)} The watch goes on.")
            return False
        for path in self.arrivals.stalled:
            self.told.warn(f"{path} is incomplete and has stopped growing. Waiting for the rest.")
        return True

    def _is_idle(self, quiet_s: float) -> bool:
        """A file that is known to be unfinished gets the full patience."""
        limit_s, arrivals = self.pace.until_idle_s, self.arrivals
        if limit_s is None or quiet_s < max(limit_s, self.pace.settle_s):
            return False
        return arrivals.waiting == arrivals.stalled

    def _try_update(self) -> None:
        """The earlier results stay if this fails, and what arrives next may mend it."""
        self._retry_at = float("inf")
        try:
            manifest = self._update(last=False).results.manifest
        except InputError as error:
            self.told.warn(f"{_BEHIND} {error} The watch goes on.")
            # Whether Excel has let go of a table shows at once, and costs little to try.
            ours = self.output in (Path(error.source), Path(error.source).parent)
            self._retry_at = time.monotonic() + (self.pace.settle_s if ours else RETRY_S)
            return
        self.told.forget(_BEHIND)
        runs, files = len(manifest["runs"]), len(self.arrivals.complete)
        held = f"{files:,} file(s) of {runs} sample(s)" if self.arrivals.maldi else f"{runs} run(s)"
        ions = manifest["matching"]["ions"]
        self.told.note(f"{time.strftime('%H:%M:%S')} Up to date: {held}, {ions:,} ions")
        if manifest["set_aside"]:  # The cause may have been a lapse of the network.
            self._retry_at = time.monotonic() + 10 * RETRY_S

    def _update(self, last: bool) -> Watched:
        paths, lacking = self._named_inputs()
        designed = self.sides.designed(list(paths))
        for name in [name for name in paths if name not in designed]:
            self.told.warn(f"{name} is left out, until the design has a line for it.")
            lacking.append(paths.pop(name).name)
        if not paths:
            cause = "nothing in it can be analysed so far"
            raise InputError(self.arrivals.folder, cause, "See the warnings above")
        late = [name for name in designed if name not in paths]
        id_files, errors = self.sides.id_files()
        for error in errors:
            self.told.warn(f"Identifications are left out for now. {error}")
        runs = {name: None if self.arrivals.maldi else path for name, path in paths.items()}
        if id_files and (late or not last) and not self.sides.name_any(id_files, runs):
            self.told.warn("The identifications name none of the runs so far.")
            lacking, id_files = [*lacking, *(path.name for path in id_files)], []
        with self.told.provisionally(not last):
            results = self.update(list(paths.values()), id_files)
        return Watched(results, [*lacking, *late, *(Path(one.source).name for one in errors)])

    def _named_inputs(self) -> tuple[dict[str, Path], list[str]]:
        """One file with an unusable name must not hold up the others."""
        paths: dict[str, Path] = {}
        refused = []
        for path in self.arrivals.inputs(self.one_sample):
            try:
                (name,) = name_inputs([path])
                paths |= name_inputs([paths.get(name, path), path])
            except InputError as error:
                self.told.warn(f"Left out: {error}")
                refused.append(path.name)
        return paths, refused

    def _unreadable(self, error: OSError) -> InputError:
        cause = f"it cannot be read ({error.strerror})"
        return InputError(self.arrivals.folder, cause, "Check the disk or network drive")


class _Once(Reporter):
    """Each update would repeat what the one before it said."""

    def __init__(self, shown: Reporter) -> None:
        self._shown = shown
        self._warned: set[str] = set()
        self._shapes: set[str] = set()
        self._provisional = False

    @contextmanager
    def provisionally(self, provisional: bool) -> Iterator[None]:
        """Figures move with each new run. That is no news, until they are the final ones."""
        self._provisional = provisional
        try:
            yield
        finally:
            self._provisional = False

    @contextmanager
    def step(self, label: str) -> Iterator[Progress]:
        with self._shown.step(label) as progress:
            yield progress

    def note(self, message: str) -> None:
        if not message.endswith(CACHED):
            self._shown.note(message)

    def warn(self, message: str) -> None:
        shape = shape_of(message)
        if message not in self._warned and not (self._provisional and shape in self._shapes):
            self._shapes.add(shape)
            self._warned.add(message)
            self._shown.warn(message)

    def forget(self, beginning: str) -> None:
        """A fault that was mended is news again if it comes back."""
        self._warned = {message for message in self._warned if not message.startswith(beginning)}
