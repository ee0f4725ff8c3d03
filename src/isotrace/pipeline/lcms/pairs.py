"""From a labelled LC-MS run to its pairs. It is apart, since `detect` would be slow to load it."""

from os import PathLike
from pathlib import Path

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.match.pairs.find import Pairing, find_pairs
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file


def pair_file(
    path: str | PathLike[str],
    settings: Settings,
    workers: int | None = None,
    reporter: Reporter = SILENT,
) -> Pairing:
    """Read an LC-MS run, detect its features, and pair them by `settings.pairs.label`."""
    parse_label(settings.pairs.label)  # a mistyped label should not cost a detection
    ready = prepare_file(Path(path), settings, workers, reporter)
    features = detect_prepared(ready, settings, workers, reporter).features
    return pair_prepared(features, ready, settings, workers, reporter)


def pair_prepared(
    features: pl.DataFrame,
    ready: PreparedRun,
    settings: Settings,
    workers: int | None,
    reporter: Reporter = SILENT,
    tag: str = "",
) -> Pairing:
    """`tag` leads the progress labels, as in `[2/6] `."""
    with reporter.step(f"{tag}Finding pairs in {ready.name}"):
        pairing = find_pairs(features, ready, settings.pairs, workers)
    for warning in pairing.warnings:
        reporter.warn(f"{ready.name}: {warning}")
    reporter.note(f"{tag}{ready.name}: {len(pairing.pairs):,} pairs")
    return pairing
