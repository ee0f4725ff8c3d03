"""The per-spectrum stage for MALDI: from spectrum files to their monoisotopic peaks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from statistics import median_high
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.errors import FormatError, InputError, listed
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import PeakSettings
from isotrace.core.tables.maldi import PEAKS, SPECTRA
from isotrace.core.threads import available_cores, map_in_pool
from isotrace.detect.maldi.spectrum.peaks import SpectrumPeaks, find_peaks
from isotrace.detect.maldi.spectrum.profile import UnusableSpectrumError
from isotrace.formats.paths import expand_wildcards, natural_key
from isotrace.formats.spectra.maldi import (
    Loader,
    SpectrumSource,
    list_spectra,
    spectrum_loaders,
    with_distinct_names,
)
from isotrace.formats.spectra.sources import lcms_runs

PeaksOrProblem = SpectrumPeaks | str
"""A spectrum's peaks, or why it has none."""
Outcome = PeaksOrProblem  # The old name, which only `store.kept_peaks` still imports.
UNREADABLE = "it is unreadable"

# More threads than this would mostly wait for the GIL, each holding a spectrum.
_MOST_THREADS = 8
_NAMES_SHOWN, _UNUSABLE_SHOWN = 3, 12
_CUT_SHORT = 0.9


@dataclass(frozen=True, eq=False)
class SeriesPeaks:
    peaks: pl.DataFrame
    """`PEAKS`, by spectrum in the order given, then by m/z."""
    spectra: pl.DataFrame
    """`SPECTRA`: one row per source, in the order given."""
    warnings: list[str]
    """Each names its first few spectra. Those with a problem are among them."""
    summary: dict[str, Any]


def find_spectra(
    inputs: Iterable[str | PathLike[str]],
) -> tuple[list[SpectrumSource], list[InputError]]:
    """The spectra at all these paths, each once and in natural order; and the paths with none."""
    sources: dict[tuple[Path, int], SpectrumSource] = {}
    barren = []
    for path in sorted(expand_wildcards(inputs)):
        spectra = list_spectra(path)
        if not spectra:
            remedy = "Give two-column text, mzML, mzXML or Bruker flex spectra; MS/MS is skipped"
            barren.append(InputError(path, "it holds no MS1 spectrum", remedy))
        for source in spectra:
            sources.setdefault((source.path.resolve(), source.index), source)
    if not sources:
        raise barren[0] if barren else InputError("inputs", "none were given", "Name a spectrum")
    named = with_distinct_names(list(sources.values()))
    return sorted(named, key=lambda source: natural_key(source.name)), barren


def peaks_of_spectra(
    sources: Sequence[SpectrumSource],
    settings: PeakSettings,
    *,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> SeriesPeaks:
    """The peaks of each spectrum. One that cannot be used keeps its row, with the reason."""
    return tabulate_peaks(sources, find_outcomes(sources, settings, workers, progress), settings)


def find_outcomes(
    sources: Sequence[SpectrumSource],
    settings: PeakSettings,
    workers: int | None,
    progress: Progress,
) -> list[PeaksOrProblem]:
    """One for each source. None depends on any other, and only a few are in memory at once."""

    def work(placed: tuple[int, Loader]) -> tuple[int, PeaksOrProblem]:
        position, load = placed
        damage: list[str] = []
        try:
            found = find_peaks(*load(damage.append), settings)
            return position, found._replace(warnings=(*damage, *found.warnings))
        except FormatError as error:
            return position, f"{UNREADABLE}: {error.cause}. {error.remedy}"
        except UnusableSpectrumError as error:
            return position, str(error)

    threads, by_position = min(workers or available_cores(), _MOST_THREADS), {}
    with ThreadPoolExecutor(threads) as pool:
        for position, outcome in map_in_pool(work, spectrum_loaders(sources), pool, 2 * threads):
            by_position[position] = outcome
            progress(len(by_position) / len(sources))
    return [by_position[position] for position in range(len(sources))]


def tabulate_peaks(
    sources: Sequence[SpectrumSource], outcomes: Sequence[PeaksOrProblem], settings: PeakSettings
) -> SeriesPeaks:
    named = [(source.name, outcome) for source, outcome in zip(sources, outcomes, strict=True)]
    peaks, spectra = _peak_table(named), _spectrum_table(named)
    ranges = [(one.first_mz, one.last_mz) for one in outcomes if not isinstance(one, str)]
    summary = {
        "method": settings.method,
        "spectra": len(spectra),
        "unusable_spectra": spectra["problem"].count(),
        "peaks": len(peaks),
        "saturated_peaks": int(peaks["saturated"].sum()),
        "median_resolution": spectra["resolution"].median(),
        "median_mz_range": np.median(ranges, axis=0).round(3).tolist() if ranges else None,
    }
    return SeriesPeaks(peaks, spectra, _run_warnings(sources) + _warnings(named), summary)


def _peak_table(named: list[tuple[str, PeaksOrProblem]]) -> pl.DataFrame:
    usable = [(name, found.columns) for name, found in named if not isinstance(found, str)]
    if not usable:
        return pl.DataFrame(schema=PEAKS)
    owners = np.repeat(np.arange(len(usable)), [len(columns["mz"]) for _, columns in usable])
    table: dict[str, Any] = {"spectrum": pl.Series([name for name, _ in usable]).gather(owners)}
    for column in PEAKS.names()[1:]:
        table[column] = np.concatenate([columns[column] for _, columns in usable])
    return pl.DataFrame(table, schema=PEAKS, nan_to_null=True)


def _spectrum_table(named: list[tuple[str, PeaksOrProblem]]) -> pl.DataFrame:
    rows = [
        (name, None, None, None, 0, found)
        if isinstance(found, str)
        else (name, found.tic, found.noise, found.resolution, len(found.columns["mz"]), None)
        for name, found in named
    ]
    return pl.DataFrame(rows, schema=SPECTRA, orient="row")


def _run_warnings(sources: Sequence[SpectrumSource]) -> list[str]:
    if not (runs := [path.name for path in lcms_runs(sources)]):
        return []
    return [
        f"{listed(runs, _NAMES_SHOWN)}: it looks like an LC-MS run, as its spectra have times and "
        "no wells. Here every ion is taken as singly charged, so masses would be wrong. For LC-MS, "
        "use isotrace detect or isotrace run."
    ]


def _warnings(named: list[tuple[str, PeaksOrProblem]]) -> list[str]:
    """One for each problem or remark, with the first few spectra that it fits."""
    problems, remarks = defaultdict(list), defaultdict(list)
    ends = [found.last_mz for _, found in named if not isinstance(found, str)]
    usual_end = median_high(ends or [0.0])
    for name, found in named:
        if isinstance(found, str):
            problems[found].append(name)
        else:
            for remark in found.warnings:
                remarks[remark].append(name)
            if found.last_mz < _CUT_SHORT * usual_end:
                remarks[
                    f"it ends well before m/z {usual_end:.0f}, unlike the others. If the file is "
                    "cut off, peaks are missing and the others come out too high. Export it again"
                ].append(name)
    return [
        f"{listed(names, shown)}: {text}."
        for texts, shown in ((problems, _UNUSABLE_SHOWN), (remarks, _NAMES_SHOWN))
        for text, names in texts.items()
    ]
