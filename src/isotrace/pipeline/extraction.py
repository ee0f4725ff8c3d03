"""The second visit to a run: searching its spectra for the ions that transfer asks about."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from isotrace.core.settings import Settings
from isotrace.detect.requested import extract_requested
from isotrace.match.transfer.sharing import Extract
from isotrace.pipeline.detection import prepare_file
from isotrace.pipeline.reporter import SILENT, Reporter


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


def file_extractor(
    paths: Mapping[str, Path],
    settings: Settings,
    features: pl.DataFrame,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Extract:
    """Serves the requests from these files, with one run in memory at a time."""

    def extract(requests: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        found = {}
        for place, (run, wanted) in enumerate(requests.items(), 1):
            own = features.filter(pl.col("run") == run)
            tag = f"[{place}/{len(requests)}] " if len(requests) > 1 else ""
            found[run] = extract_file(paths[run], settings, wanted, own, workers, reporter, tag)
        return found

    return extract
