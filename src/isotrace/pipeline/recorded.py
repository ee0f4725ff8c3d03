"""What a run recorded: its stretches of time and its range of m/z, by channel.

It is kept in the run's record in the manifest, so a stored study knows it without any spectra.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.ndimage import median_filter

from isotrace.core.arrays import Floats
from isotrace.core.run import Channel, Run
from isotrace.detect.lcms.prepared import LONGEST_SPAN, PreparedRun
from isotrace.signal.grid import mz_limits
from isotrace.stats.coverage import NEAR_EDGE_WIDTHS

_NEIGHBOURS = 11  # scans; the pace of MS1 scans follows the number of MS2 scans between them
_MOST_POINTS = 2_000_000
_OUTERMOST_MZ = 20


def recorded_in_run(ready: PreparedRun) -> dict[str, Any]:
    return {
        label: recorded_in_scans(own.run, ready.accounts[label].summary["peak_width_s"])
        for label, own in ready.maps.items()
    }


def recorded_in_scans(run: Run, peak_width_s: float) -> dict[str, Any]:
    """Of one channel. A wait is a gap if areas do not bridge it, and a peak could hide in it."""
    times = np.unique(run.rt_s)
    waits = np.diff(times)
    usual = median_filter(waits, _NEIGHBOURS, mode="mirror")
    gaps = np.flatnonzero(waits > np.maximum(LONGEST_SPAN * usual, NEAR_EDGE_WIDTHS * peak_width_s))
    starts, ends = times[np.append(0, gaps + 1)], times[np.append(gaps, -1)]
    return {
        "times_s": np.column_stack([starts, ends]).tolist(),
        **_mz_range(run),
        "step_s": float(np.median(waits)),
        "peak_width_s": peak_width_s,
    }


def recorded_in_series(
    fractions: pl.DataFrame, features: pl.DataFrame, mz: list[float]
) -> dict[str, Any]:
    """From the first fraction to the last, less those without a usable spectrum."""
    rt_s = fractions["rt_s"].to_numpy()
    steps = np.diff(rt_s)[np.diff(fractions["primary"].to_numpy()) == 0]
    step_s = float(np.median(steps)) if len(steps) else 1.0
    lost = np.sort(rt_s[fractions["problem"].is_not_null().to_numpy()])
    starts = np.append(rt_s.min() - step_s / 2, lost + step_s / 2)
    ends = np.append(lost - step_s / 2, rt_s.max() + step_s / 2)
    widths = features["fwhm_s"].drop_nulls().to_numpy()
    own = {
        "times_s": np.column_stack([starts, ends])[ends - starts > step_s / 2].tolist(),
        "mz": mz,
        "mz_slack": [0.0, 0.0],
        "step_s": step_s,
        "peak_width_s": float(np.median(widths)) if len(widths) else step_s,
    }
    return dict.fromkeys(features["channel"].unique().sort().to_list() or [Channel().label], own)


def _mz_range(run: Run) -> dict[str, list[float]]:
    """From the points, since files state no range, or keep the old one when they are trimmed.

    Noise fills a range up to its limits. Sparse spectra may end early by chance, by about as much
    as lies empty between their outermost points. That is their slack.
    """
    low, high = mz_limits(run)
    sample = run.mz[:: len(run.mz) // _MOST_POINTS + 1]
    filled: Floats = np.unique(np.floor(np.append(sample, [low, high])))
    outermost = filled[:_OUTERMOST_MZ], filled[-_OUTERMOST_MZ:]
    slack = [float(np.diff(own).max(initial=1) - 1) for own in outermost]
    return {"mz": [round(float(low), 3), round(float(high), 3)], "mz_slack": slack}
