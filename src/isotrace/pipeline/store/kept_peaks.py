"""The peaks of each MALDI spectrum as a cache entry, so that a new spectrum redoes no other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.settings import PeakSettings
from isotrace.core.tables.pieces import whole
from isotrace.detect.maldi.spectrum.peaks import SpectrumPeaks
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.pipeline.maldi.peaks import UNREADABLE, PeaksOrProblem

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


def is_unreadable(outcome: PeaksOrProblem) -> bool:
    return isinstance(outcome, str) and outcome.startswith(UNREADABLE)


def as_stage(outcomes: Mapping[str, PeaksOrProblem]) -> Outcome[None]:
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
    return Outcome(None, summary, tables={PEAKS: pl.DataFrame(columns)} if parts else {})


def from_stage(stage: Outcome[None] | None) -> dict[str, PeaksOrProblem]:
    if stage is None:
        return {}
    columns = {
        column.name: column.to_numpy() for column in whole(stage.tables.get(PEAKS, pl.DataFrame()))
    }
    outcomes: dict[str, PeaksOrProblem] = {}
    first = 0
    for key, kept in stage.summary.items():
        if isinstance(kept, str):
            outcomes[key] = kept
            continue
        count, tic, noise, resolution, first_mz, last_mz, warnings = kept
        own = {name: values[first : first + count] for name, values in columns.items()}
        outcomes[key] = SpectrumPeaks(
            own, tic, noise, resolution, first_mz, last_mz, tuple(warnings)
        )
        first += count
    return outcomes
