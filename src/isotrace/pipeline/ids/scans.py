"""Times from scan numbers, for identifications that come without any."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.listing import some_of
from isotrace.formats.identifications.matches import mark
from isotrace.formats.scan_times import read_scan_times

_RENUMBERED_SHARE = 0.02
_NO_SCAN = "it has no time, and its scan is not an MS2 spectrum of the run"


def supply_times(
    rows: pl.DataFrame, runs: Mapping[str, Path | None], files: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """Rows without a time get that of their scan, or a problem; and warnings."""
    rows = rows.with_row_index("row")
    needy = rows.filter(pl.col("problem").is_null(), pl.col("rt_s").is_null())
    supplied: list[pl.DataFrame] = []
    warnings: list[tuple[int, str]] = []
    for (run,), group in needy.sort("run").group_by("run", maintain_order=True):
        path = runs.get(str(run))
        scans = read_scan_times(path).drop_nulls("rt_s") if path and path.is_file() else None
        for (index,), part in group.sort("file").group_by("file", maintain_order=True):
            times = part["rt_s"] if scans is None else _scan_times(part, scans)
            supplied.append(part.select("row", rt_s=times))
            if not times.has_nulls():
                continue
            lost = part.filter(times.is_null()).select(pl.coalesce("scan", "native_id")).to_series()
            cause = f"{len(lost):,} of its {len(part):,} identifications without a time cite "
            cause += f"scans that are not MS2 spectra of the run '{run}': {some_of(lost, 3)}"
            if scans is None:
                cause = f"it gives scans without times, and '{run}' has no file to look them up in"
            warnings.append((index, cause))
    if supplied:
        rows = rows.update(pl.concat(supplied), on="row").sort("row")
    for index, cause in warnings:
        if rows.filter(pl.col("problem").is_null(), file=index)["rt_s"].is_null().all():
            remedy = "Give the spectrum files that were searched, or identifications with times"
            raise InputError(files[index], cause, remedy)
    rows = mark(rows.drop("row"), pl.col("rt_s").is_null(), _NO_SCAN)
    return rows, [f"{files[index]}: {cause}." for index, cause in warnings]


def _scan_times(part: pl.DataFrame, scans: pl.DataFrame) -> pl.Series:
    """By native id, else by scan number, else by position in the file."""
    cited = part.select(
        "native_id",
        "scan",
        index=pl.col("native_id").str.extract(r"^index=(\d{1,12})$").cast(pl.Int64),
    )
    for key in ("native_id", "scan", "index"):
        spectra = scans.drop_nulls(key).unique(key, keep="none")
        spectra = spectra.select(key, pl.struct("rt_s", "ms_level").alias(f"by_{key}"))
        cited = cited.join(spectra, key, "left", maintain_order="left")
    spectrum = cited.select(pl.coalesce("by_native_id", "by_scan", "by_index")).to_series()
    level, times = spectrum.struct.field("ms_level"), spectrum.struct.field("rt_s")
    is_survey = (level == 1).fill_null(False)
    # Scans were numbered anew if many matches cite MS1 scans, and then the rest are wrong too.
    if is_survey.sum() > max(1, len(part) * _RENUMBERED_SHARE):
        return pl.repeat(None, len(part), dtype=pl.Float64, eager=True)
    surveys = scans.drop_nulls("scan").sort("scan")
    if len(surveys) and (surveys["ms_level"] == 1).all():
        # The MS2 spectra were removed, but their numbers still lie between the others.
        numbers = cited["scan"].cast(pl.Float64).to_numpy()
        between = np.interp(numbers, surveys["scan"], surveys["rt_s"], left=np.nan, right=np.nan)
        times = pl.Series(between).fill_nan(None)
    return pl.select(pl.when(~is_survey).then(times)).to_series()
