"""Finding and measuring requested ions in the spectra, where the detector reported no feature."""

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.core.grouping import pairs_within
from isotrace.core.tables.features import EXTRACTED
from isotrace.core.threads import map_in_threads
from isotrace.detect.lcms.instrument import scan_interval_s
from isotrace.detect.lcms.ion_map import ABSENT, BLOCK_SCANS, index_strip
from isotrace.detect.lcms.prepared import MARGIN_MZ, ChannelMap, PreparedRun, strip_edges
from isotrace.detect.measure.areas import in_scans, measure_ions
from isotrace.detect.measure.elution_peaks import PEAK, find_sought

STRIP_STRIDE = 2**32  # More than any strip holds, so that peaks are numbered apart.
MISREAD_FIT = 0.5
_BORDERS = ["mz", "charge", "rt_start_s", "rt_end_s"]


def extract_requested(
    ready: PreparedRun, requests: pl.DataFrame, features: pl.DataFrame, workers: int | None = None
) -> pl.DataFrame:
    """The `EXTRACTED` peak of each of the `REQUESTS` that has one. `features` are the run's own."""
    parts, peaks = [pl.DataFrame(schema=EXTRACTED)], 0
    for label, channel in ready.maps.items():
        own = pl.col("channel") == label
        known = features.filter(own).sort("mz", "rt_s", "charge")
        found = _find(channel, requests.filter(own).sort("request"), known, workers)
        if len(found):
            found = _measure(channel, found, known, workers)
            found = found.with_columns(peak=pl.col("peak").rank("dense") + peaks)
            parts.append(found.select(EXTRACTED.names()).cast(EXTRACTED))
            peaks += found["peak"].n_unique()
    return pl.concat(parts).sort("request")


def _find(
    channel: ChannelMap, requests: pl.DataFrame, features: pl.DataFrame, workers: int | None
) -> pl.DataFrame:
    run, instrument, patterns = channel
    requests = requests.filter(
        pl.col("rt_end_s") >= run.rt_s[0], pl.col("rt_start_s") <= run.rt_s[-1]
    )
    sought, known = in_scans(run, requests), in_scans(run, features)
    sought["centre"] = np.interp(requests["rt_s"], run.rt_s, np.arange(run.scan_count))
    sought["sigma"] = requests["sigma_s"].to_numpy() / scan_interval_s(run)
    edges, peaks = strip_edges(run), np.zeros(len(sought), PEAK)
    peaks["point"] = ABSENT

    def search(strip: int) -> None:
        low, high = edges[strip], edges[strip + 1]
        own = np.flatnonzero((sought["mz"] >= low) & (sought["mz"] < high))
        if not len(own):
            return
        own = own[np.lexsort((sought["mz"][own], sought["start"][own] // BLOCK_SCANS))]
        low, high = max(low - MARGIN_MZ, edges[0]), min(high + MARGIN_MZ, edges[-1])
        near = known[(known["mz"] >= low) & (known["mz"] < high)]
        found = find_sought(index_strip(run, low, high), instrument, patterns, near, sought[own])
        found["point"] += (found["point"] != ABSENT) * strip * STRIP_STRIDE
        peaks[own] = found

    map_in_threads(search, range(len(edges) - 1), workers)
    present = peaks["point"] != ABSENT
    peaks, noise = peaks[present], instrument.noise
    sigma_ppm = np.sqrt(noise.mass.base + noise.mass.counting / peaks["strength"])
    traits = ("mz", "strength", "isotope_points", "isotope_fit", "prominence")
    return (
        requests.select("request", "charge")
        .filter(present)
        .with_columns(
            **{name: peaks[name].copy() for name in traits},
            peak=peaks["point"].copy(),
            rt_start_s=run.rt_s[peaks["start"]],
            rt_end_s=run.rt_s[peaks["end"]],
            sigma_ppm=sigma_ppm * (peaks["mz"] / noise.mz) ** noise.mz_power,
        )
    )


def _measure(
    channel: ChannelMap, found: pl.DataFrame, features: pl.DataFrame, workers: int | None
) -> pl.DataFrame:
    """Each peak is measured once, however many requests found it, and beside the features."""
    peaks = found.unique(["peak", "charge"], keep="first", maintain_order=True)
    misread = _misread(features, peaks, channel.instrument.tolerance_ppm)
    neighbours = features.join(misread, on="feature", how="anti", maintain_order="left")
    ions = pl.concat([peaks.select(_BORDERS), neighbours.select(_BORDERS)])
    measured = measure_ions(channel, ions, workers).head(len(peaks))
    measured = peaks.select("peak", *_BORDERS).hstack(measured).filter(pl.col("intensity") > 0)
    misread = misread.group_by("peak", "charge").agg(misread=pl.col("feature").sort())
    measured = measured.join(misread, on=["peak", "charge"], how="left")
    return found.drop("mz", "rt_start_s", "rt_end_s").join(measured, on=["peak", "charge"])


def _misread(features: pl.DataFrame, peaks: pl.DataFrame, tolerance_ppm: float) -> pl.DataFrame:
    """Each `feature` that is one of these peaks read from its second isotope, beside it."""
    peaks = peaks.filter(pl.col("isotope_fit") >= MISREAD_FIT).sort("mz")
    mz = (features["mz"] - FIRST_STEP / features["charge"]).to_numpy()
    feature, peak = pairs_within(mz, mz * tolerance_ppm / 1e6, peaks["mz"].to_numpy())
    read, found = features[feature], peaks[peak]
    same = read["rt_s"].is_between(found["rt_start_s"], found["rt_end_s"])
    same &= read["charge"] == found["charge"]
    return found.select("peak", "charge").with_columns(read["feature"]).filter(same)
