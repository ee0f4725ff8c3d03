"""The whole analysis: detect each run, match them, and write the result folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.detect.features import Detection
from isotrace.match.ions import match_runs
from isotrace.pipeline.detection import detect_file
from isotrace.pipeline.inputs import file_digest, name_inputs
from isotrace.pipeline.reporter import SILENT, Reporter
from isotrace.pipeline.results import FORMAT_VERSION, prepare_results, write_results

DEFAULT_SETTINGS = Settings()


@dataclass(frozen=True)
class Analysis:
    """The tables of a finished analysis, as its folder holds them."""

    features: pl.DataFrame
    quantities: pl.DataFrame
    matrix: pl.DataFrame
    manifest: dict[str, Any]
    set_aside: dict[str, InputError]
    """The runs that could not be used, each with the reason."""


def run_analysis(
    inputs: Iterable[str | PathLike[str]] | str | PathLike[str],
    folder: str | PathLike[str],
    settings: Settings = DEFAULT_SETTINGS,
    *,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Analysis:
    """Analyse LC-MS runs into `folder`. A bad run is set aside, unless no good one remains."""
    paths = name_inputs([inputs] if isinstance(inputs, str | PathLike) else inputs)
    prepare_results(Path(folder), paths.values())
    detections: dict[str, Detection] = {}
    records: dict[str, dict[str, Any]] = {}
    set_aside: dict[str, InputError] = {}
    for number, (name, path) in enumerate(paths.items(), 1):
        tag = f"[{number}/{len(paths)}] " if len(paths) > 1 else ""
        try:
            detection = detect_file(path, settings.detect, workers, reporter, tag)
            records[name] = _record(path, detection)
            detections[name] = detection
        except InputError as error:
            if len(paths) == 1:
                raise
            set_aside[name] = error
            reporter.warn(f"{name} was set aside. {error}")
    if not detections:
        name, first = next(iter(set_aside.items()))
        cause = f"{first.cause}, and none of the other {len(paths) - 1} input(s) can be used either"
        raise InputError(first.source, cause, first.remedy)

    features = pl.concat([detection.features for detection in detections.values()])
    with reporter.step("Aligning and linking") as progress:
        matched = match_runs(
            features, list(detections), settings.match, workers=workers, progress=progress
        )
    warnings = [*_copies(records), *matched.warnings]
    for warning in warnings:
        reporter.warn(warning)
    manifest = {
        "format_version": FORMAT_VERSION,
        "isotrace_version": __version__,
        "runs": records,
        "set_aside": {
            name: {"path": str(paths[name]), "cause": error.cause, "remedy": error.remedy}
            for name, error in set_aside.items()
        },
        "matching": matched.summary,
        "warnings": [
            *(f"{name} was set aside. {error}" for name, error in set_aside.items()),
            *(f"{name}: {text}" for name, found in detections.items() for text in found.warnings),
            *warnings,
        ],
    }
    tables = {"features": features, "quantities": matched.quantities, "matrix": matched.matrix}
    with reporter.step("Writing the tables"):
        write_results(Path(folder), tables, settings, manifest)
    return Analysis(features, matched.quantities, matched.matrix, manifest, set_aside)


def _record(path: Path, detection: Detection) -> dict[str, Any]:
    return {
        "path": str(path.resolve()),
        "sha256": file_digest(path),
        "features": len(detection.features),
        "channels": detection.summary,
    }


def _copies(records: dict[str, dict[str, Any]]) -> list[str]:
    """A file copied under a second name would pass for a perfect replicate."""
    first_with: dict[str, str] = {}
    return [
        f"{name} is the same file as {original}, byte for byte."
        for name, record in records.items()
        if (original := first_with.setdefault(record["sha256"], name)) != name
    ]
