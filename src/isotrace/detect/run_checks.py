"""Faults of a run that the detector cannot mend, and that would make its quantities wrong."""

import numpy as np

from isotrace.core.run import Run
from isotrace.signal.recurrence import looks_interleaved

CLIPPED_POINTS = 10
PAUSE_INTERVALS = 10
PAUSE_WIDTHS = 2
SHOWN_PAUSES = 3


def check_saturation(run: Run) -> list[str]:
    """On the points as stored, since centroiding would blur a flat top."""
    top = run.intensity.max()
    scans = np.searchsorted(run.offsets, np.flatnonzero(run.intensity == top), "right")
    clipped = len(scans)
    if np.count_nonzero(np.diff(scans) <= 1) < CLIPPED_POINTS:  # a flat top lasts
        return []
    return [
        f"{clipped:,} points have the very same highest intensity ({top:.4g}), so the detector "
        "was saturated. The strongest ions are too low, and may yield false features. Inject less."
    ]


def check_scans(run: Run, peak_width_s: float) -> list[str]:
    """On a centroided run."""
    warnings = []
    if looks_interleaved(run):
        warnings.append(
            "MS1 scans of different kinds seem to take turns, as in BoxCar or SIM methods. "
            "isotrace treats them as one series, so intensities will be wrong. Convert the file "
            "with only the full scans."
        )
    gaps = np.diff(run.rt_s)
    longest = max(PAUSE_INTERVALS * float(np.median(gaps)), PAUSE_WIDTHS * peak_width_s)
    if len(pauses := np.flatnonzero(gaps > longest)):
        spans = [f"{run.rt_s[at]:.0f} s to {run.rt_s[at + 1]:.0f} s" for at in pauses]
        more = len(spans) - SHOWN_PAUSES
        shown = ", ".join(spans[:SHOWN_PAUSES]) + (f" and {more} more times" if more > 0 else "")
        warnings.append(
            f"There are no MS1 scans from {shown}. Ions that elute then are missing or too low."
        )
    return warnings
