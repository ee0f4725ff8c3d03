"""The per-run stage for labelled samples: from a file, or its features, to its pairs."""

from os import PathLike
from pathlib import Path

from isotrace.chemistry.labels import parse_label
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.match.pairs.find import Pairing
from isotrace.pipeline.lcms.detection import detect_prepared, pair_prepared, prepare_file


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
