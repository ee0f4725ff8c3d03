"""The peaks of each MALDI spectrum as a cache entry, so that a new spectrum redoes no other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import polars as pl

from isotrace.core.progress import Reporter
from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.peaks import SpectrumPeaks
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.pipeline.maldi.peaks import UNREADABLE, Outcome, find_outcomes
from isotrace.pipeline.store.cache import Stage

PEAKS = "peaks"
SPECTRA_PER_TASK = 200


@dataclass(frozen=True, eq=False)
class PeakTask:
    sample: str
    sources: Sequence[SpectrumSource]
    settings: PeakSettings


def peak_tasks(
    sample: str, sources: Sequence[SpectrumSource], settings: PeakSettings
) -> Iterator[PeakTask]:
    """The spectra of one file stay together, so that it is parsed once."""
    part: list[SpectrumSource] = []
    for _, same_file in groupby(sorted(sources, key=lambda one: one.path), lambda one: one.path):
        if len(part) >= SPECTRA_PER_TASK:
            yield PeakTask(sample, part, settings)
            part = []
        part += same_file
    if part:
        yield PeakTask(sample, part, settings)


def pick_peaks(task: PeakTask, workers: int | None, reporter: Reporter) -> list[Outcome]:
    count = len(task.sources)
    spectra = f"{count:,} spectra" if count > 1 else task.sources[0].name
    with reporter.step(f"Finding peaks in {spectra} of {task.sample}") as progress:
        return find_outcomes(task.sources, task.settings, workers, progress)


def is_unreadable(outcome: Outcome) -> bool:
    return isinstance(outcome, str) and outcome.startswith(UNREADABLE)


def as_stage(outcomes: Mapping[str, Outcome]) -> Stage:
    """What could not be read is left out: the fault may be the network's, and pass."""
    summary: dict[str, object] = {}
    parts = []
    for key, outcome in outcomes.items():
        if isinstance(outcome, SpectrumPeaks):
            summary[key] = [len(outcome.columns["mz"]), *outcome[1:]]
            parts.append(outcome.columns)
        elif not is_unreadable(outcome):
            summary[key] = outcome
    names = parts[0] if parts else ()
    columns = {name: np.concatenate([part[name] for part in parts]) for name in names}
    return Stage({PEAKS: pl.DataFrame(columns)} if parts else {}, summary)


def from_stage(stage: Stage | None) -> dict[str, Outcome]:
    if stage is None:
        return {}
    columns = {column.name: column.to_numpy() for column in stage.tables.get(PEAKS, ())}
    outcomes: dict[str, Outcome] = {}
    first = 0
    for key, kept in stage.summary.items():
        if isinstance(kept, str):
            outcomes[key] = kept
            continue
        count, tic, noise, resolution, last_mz, warnings = kept
        own = {name: values[first : first + count] for name, values in columns.items()}
        outcomes[key] = SpectrumPeaks(own, tic, noise, resolution, last_mz, tuple(warnings))
        first += count
    return outcomes
