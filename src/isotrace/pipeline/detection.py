"""The per-run stage for LC-MS: from a file to its features."""

from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.settings import DetectSettings
from isotrace.detect.features import Detection, detect_features
from isotrace.formats.spectra import read_run
from isotrace.pipeline.reporter import Reporter


def detect_file(
    path: Path, settings: DetectSettings, workers: int | None, reporter: Reporter, tag: str = ""
) -> Detection:
    """`tag` leads the progress labels, as in `[2/6] `."""
    try:
        with reporter.step(f"{tag}Reading {path.name}") as progress:
            run = read_run(path, workers=workers, progress=progress)
        with reporter.step(f"{tag}Finding features in {run.name}") as progress:
            detection = detect_features(run, settings, workers=workers, progress=progress)
    except MemoryError:
        raise InputError(
            path,
            "there is not enough memory for this run",
            "Close other programs, use --workers 1, or convert the file with peak picking",
        ) from None
    for warning in detection.warnings:
        reporter.warn(f"{run.name}: {warning}")
    reporter.note(f"{tag}{run.name}: {len(detection.features):,} features")
    return detection
