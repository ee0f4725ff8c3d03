"""The transfer of identifications between runs in memory, without a result folder."""

import polars as pl

from isotrace import Settings, TransferSettings, share_between_runs
from isotrace.commands.share import Extract, Shared
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.detect.measure.extraction import extract_requested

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
    how = Settings(transfer=settings)
    return share_between_runs(features, ids, runs, how, extract=extract, workers=workers).shared
