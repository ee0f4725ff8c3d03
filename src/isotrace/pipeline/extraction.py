"""The second visit to a run: searching its spectra for the ions that transfer asks about."""

from pathlib import Path

import polars as pl

from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.detect.measure.extraction import extract_requested
from isotrace.pipeline.lcms.detection import prepare_file


def extract_file(
    path: Path,
    settings: Settings,
    requests: pl.DataFrame,
    features: pl.DataFrame,
    workers: int | None = None,
    reporter: Reporter = SILENT,
    tag: str = "",
) -> pl.DataFrame:
    """The peaks of one run's requests. `features` are those that `settings` found in this run."""
    ready = prepare_file(path, settings, workers, reporter, tag)
    with reporter.step(f"{tag}Extracting ions from {ready.name}"):
        return extract_requested(ready, requests, features, workers)
