"""The transfer of identifications between runs in memory, without a result folder."""

import polars as pl

from isotrace import TransferSettings, match_runs
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.detect.measure.extraction import extract_requested
from isotrace.match.names.identified import assign_identifications
from isotrace.match.names.transfer import Extract, Shared, share_identifications

DEFAULTS = TransferSettings()


def extractor(
    ready: dict[str, PreparedRun], features: pl.DataFrame, workers: int | None = None
) -> Extract:
    return lambda requests: {
        run: extract_requested(ready[run], wanted, features.filter(run=run), workers)
        for run, wanted in requests.items()
    }


def transfer(
    features: pl.DataFrame,
    ids: pl.DataFrame,
    runs: list[str],
    settings: TransferSettings = DEFAULTS,
    extract: Extract | None = None,
    workers: int | None = None,
) -> Shared:
    assigned = assign_identifications(features, ids, settings)
    matched = match_runs(features, runs, landmarks=assigned.landmarks, workers=workers)
    return share_identifications(
        features, assigned, matched, runs, settings, None, extract, workers
    )
