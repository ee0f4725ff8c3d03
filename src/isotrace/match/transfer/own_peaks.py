"""Quantities from the spectra for identifications that have no feature, or a misread one."""

import numpy as np
import polars as pl

from isotrace.detect.request_tables import REQUESTS
from isotrace.match.candidates import PPM
from isotrace.match.transfer.run_ties import RunFit
from isotrace.match.transfer.tables import MEASURED, conform

APEX_MARGINS = 2.0
LEAST_PROMINENCE = 0.3  # Less is a ripple on a tail or on background, whose area means nothing.


def own_requests(cells: pl.DataFrame, fit: RunFit) -> pl.DataFrame:
    """`REQUESTS` for one run's cells. They are numbered below zero, apart from any transfer's."""
    cells = cells.filter(~pl.col("decoy"), pl.col("isotope_error").ne_missing(0))
    mz, rt_s = cells["mz"].to_numpy(), cells["rt_s"].to_numpy()
    table = cells.with_columns(
        request=-1 - pl.col("cell"),
        mz=mz * np.exp(PPM * fit.calibration.ppm(mz, rt_s)),
        rt_start_s=rt_s - APEX_MARGINS * fit.margin_s,
        rt_end_s=rt_s + APEX_MARGINS * fit.margin_s,
        sigma_s=pl.lit(max(fit.margin_s, 1) / 2),
    )
    return conform(table, REQUESTS)


def own_peaks(cells: pl.DataFrame, fit: RunFit, peaks: pl.DataFrame) -> pl.DataFrame:
    """`cell`, `peak`, `misread` and the `MEASURED` columns. A peak goes to its best claim."""
    asked = own_requests(cells, fit).select(
        "request", cell=-1 - pl.col("request"), due_mz="mz", due_s="rt_s"
    )
    found = peaks.join(asked, on="request").join(
        cells.select("cell", "matches", "q_value"), on="cell"
    )
    found = found.filter(
        (pl.col("mz") / pl.col("due_mz")).log().abs() <= PPM * fit.tolerance_ppm,
        pl.col("due_s") >= pl.col("rt_start_s") - fit.margin_s / APEX_MARGINS,
        pl.col("due_s") <= pl.col("rt_end_s") + fit.margin_s / APEX_MARGINS,
        pl.col("prominence") >= LEAST_PROMINENCE,
    )
    ranked = found.sort(-pl.col("matches"), "q_value", "cell", nulls_last=True)
    return ranked.unique("peak", keep="first", maintain_order=True).select(
        "cell", "peak", "misread", *MEASURED
    )
