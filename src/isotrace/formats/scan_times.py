"""The number and time of every spectrum of a run, by which identifications are placed in it."""

import re
from os import PathLike

import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.formats.scans import ScanLabel
from isotrace.formats.spectrum_file import open_spectrum_file

SCAN_TIMES = pl.Schema(
    {
        "index": pl.Int64(),
        "native_id": pl.String(),
        "scan": pl.Int64(),
        "ms_level": pl.Int64(),
        "rt_s": pl.Float64(),
    }
)

_SCAN_NUMBER = re.compile(r"(?:^S?|\b(?:scan|scanId|spectrum)=)([0-9]{1,18})(?!\S)")


def read_scan_times(path: str | PathLike[str], *, progress: Progress = no_progress) -> pl.DataFrame:
    """One row per spectrum of any kind, in file order. No array is decoded.

    `index` counts from 0. `scan` is the number that search engines cite: that in the native id, or
    `index` + 1 where the ids hold none or repeat them (SCIEX, Waters). `ms_level` and `rt_s` are
    null if not stated, and `scan` and `ms_level` are null for a UV spectrum.
    """
    with open_spectrum_file(path, progress) as file:
        labels = list(file.labels())
    columns = {
        "index": range(len(labels)),
        "native_id": [label.native_id for label in labels],
        "scan": _scan_numbers(labels),
        "ms_level": [label.ms_level for label in labels],
        "rt_s": [label.rt_s for label in labels],
    }
    return pl.DataFrame(columns, SCAN_TIMES)


def _scan_numbers(labels: list[ScanLabel]) -> list[int | None]:
    places = [index for index, label in enumerate(labels) if not label.optical]
    matches = (_SCAN_NUMBER.search(labels[index].native_id) for index in places)
    numbers = [int(match[1]) for match in matches if match]
    if len(set(numbers)) < len(places):
        numbers = [index + 1 for index in places]
    by_index = dict(zip(places, numbers, strict=True))
    return [by_index.get(index) for index in range(len(labels))]
