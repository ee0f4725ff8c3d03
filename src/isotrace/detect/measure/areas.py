"""Quantities of ions that the detector did not report, by the detector's own estimator."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from isotrace.core.grouping import nearest
from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.ion_map import index_strip
from isotrace.detect.lcms.prepared import MARGIN_MZ, ChannelMap, scan_spans, strip_edges
from isotrace.detect.lcms.quantity import QUANTITY, quantify
from isotrace.detect.measure.elution_peaks import SOUGHT


def measure_ions(
    channel: ChannelMap, ions: pl.DataFrame, workers: int | None = None
) -> pl.DataFrame:
    """`intensity`, `rt_s` and `scans` for rows with `mz`, `charge`, `rt_start_s` and `rt_end_s`.

    Ions that share points are fitted together, so the features nearby belong among the rows.
    An ion without signal has intensity 0 and no `rt_s`.
    """
    run, instrument, patterns = channel
    wanted = in_scans(run, ions)
    edges, spans_s, mz = strip_edges(run), scan_spans(run), wanted["mz"]
    found = np.zeros(len(wanted), QUANTITY)

    def measure(strip: int) -> None:
        own = (mz >= edges[strip]) & (mz < edges[strip + 1])
        if not own.any():
            return
        low, high = mz[own].min() - MARGIN_MZ, mz[own].max() + MARGIN_MZ
        near = (mz >= low) & (mz < high)
        points = index_strip(run, max(low, edges[0]), min(high, edges[-1]))
        quantities = quantify(points, instrument, patterns, wanted[near], spans_s)
        found[own] = quantities[own[near]]

    map_in_threads(measure, range(len(edges) - 1), workers)
    apex_s = np.interp(found["apex"], np.arange(run.scan_count), run.rt_s)
    return pl.DataFrame(
        {
            "intensity": found["intensity"].copy(),
            "rt_s": pl.Series(np.where(found["scans"] > 0, apex_s, np.nan), nan_to_null=True),
            "scans": found["scans"].copy(),
        }
    )


def in_scans(run: Run, ions: pl.DataFrame) -> NDArray[Any]:
    """A SOUGHT record for each row, with its m/z, its charge and the scans of its borders."""
    records = np.zeros(len(ions), SOUGHT)
    records["mz"], records["charge"] = ions["mz"], ions["charge"]
    records["start"] = nearest(ions["rt_start_s"].to_numpy(), run.rt_s)
    records["end"] = np.maximum(nearest(ions["rt_end_s"].to_numpy(), run.rt_s), records["start"])
    return records
