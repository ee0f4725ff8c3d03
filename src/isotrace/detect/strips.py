"""Searching a run in overlapping m/z strips, which bounds memory and lets threads share the work.

The strips depend on the data alone, so the result does not depend on the number of workers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats
from isotrace.core.progress import Progress
from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads
from isotrace.detect.envelopes import Scope, find_envelopes
from isotrace.detect.instrument import Instrument, scan_interval_s
from isotrace.detect.ion_map import BLOCK_SCANS, index_strip
from isotrace.detect.patterns import Patterns
from isotrace.detect.quantity import QUANTITY, quantify
from isotrace.detect.traces import find_elution_peaks

POINTS_PER_STRIP = 1_000_000
NARROWEST_STRIP_MZ = 56.0  # with a margin, leaves room for the decoys
MARGIN_MZ = 4.5  # the length of a strong singly charged envelope
EDGE_MZ = 0.002
LONGEST_SPAN = 5.0  # in usual scan intervals; a longer wait is a pause, not signal


class Found(NamedTuple):
    envelopes: NDArray[Any]
    quantities: NDArray[Any]
    """One per envelope; zeros for decoys."""
    elution_peaks: int


def mz_range(run: Run) -> tuple[float, float]:
    """Bounds that hold every point strictly inside."""
    filled = np.flatnonzero(np.diff(run.offsets))
    low, high = run.mz[run.offsets[filled]].min(), run.mz[run.offsets[filled + 1] - 1].max()
    return float(low) - EDGE_MZ, float(high) + EDGE_MZ


def search_strips(
    run: Run,
    instrument: Instrument,
    patterns: Patterns,
    scope: Scope,
    workers: int | None,
    progress: Progress,
) -> Found:
    """All target and decoy envelopes of a centroided run, with the targets quantified."""
    edges, spans_s = strip_edges(run), scan_spans(run)

    def search(strip: int) -> Found:
        low, high = edges[strip], edges[strip + 1]
        ions = index_strip(run, max(low - MARGIN_MZ, edges[0]), min(high + MARGIN_MZ, edges[-1]))
        peaks = find_elution_peaks(ions, instrument)
        envelopes = find_envelopes(ions, instrument, patterns, peaks, scope)
        own_peaks = np.count_nonzero((peaks["mz"] >= low) & (peaks["mz"] < high))
        del peaks
        envelopes = envelopes.take(np.lexsort((envelopes["mz"], envelopes["start"] // BLOCK_SCANS)))
        quantities, targets = np.zeros(len(envelopes), QUANTITY), ~envelopes["decoy"]
        quantities[targets] = quantify(ions, instrument, patterns, envelopes[targets], spans_s)
        own = (envelopes["mz"] >= low) & (envelopes["mz"] < high)
        return Found(envelopes[own], quantities[own], int(own_peaks))

    strips = map_in_threads(search, range(len(edges) - 1), workers, progress)
    envelopes, quantities, peaks = zip(*strips, strict=True)
    return Found(np.concatenate(envelopes), np.concatenate(quantities), sum(peaks))


def strip_edges(run: Run) -> list[float]:
    low, high = mz_range(run)
    strips = round(len(run.mz) / POINTS_PER_STRIP)
    edges = [low]
    if strips > 1:
        sample = run.mz[:: len(run.mz) // 50_000 + 1]
        for edge in np.quantile(sample, np.arange(1, strips) / strips):
            if min(edge - edges[-1], high - edge) >= NARROWEST_STRIP_MZ:
                edges.append(float(edge))
    return [*edges, high]


def scan_spans(run: Run) -> Floats:
    """The time that each scan stands for: half the way to each neighbour."""
    gaps = np.minimum(np.diff(run.rt_s), LONGEST_SPAN * scan_interval_s(run))
    return np.convolve(np.pad(gaps, 1, "edge"), [0.5, 0.5], "valid")
