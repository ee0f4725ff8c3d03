"""Undoing the delta and linear prediction of mzMLb, which ProteoWizard also offers for mzML.

Each value from the third on is stored as its distance from a prediction, plus an offset. The
writer predicts from values as a reader will round them, so the steps here must be done in the
array's own precision and in this order, or errors would add up along the array.
"""

import numpy as np

from isotrace.formats.scans import Numbers


def undo_prediction(kind: str, stored: Numbers) -> Numbers:
    """`kind` is `delta` or `linear`."""
    if len(stored) < 3:
        return stored
    with np.errstate(all="ignore"):
        return _delta(stored) if kind == "delta" else _linear(stored)


def _delta(stored: Numbers) -> Numbers:
    # One running sum adds each stored value and takes off the offset, by turns.
    steps = np.full(2 * len(stored) - 1, -stored[0], stored.dtype)
    steps[0], steps[1::2] = stored[0], stored[1:]
    return np.cumsum(steps, dtype=stored.dtype)[::2]


def _linear(stored: Numbers) -> Numbers:
    # Python's floats are the faster, but have only 64 bits.
    values = stored.tolist() if stored.dtype == np.float64 else list(stored)
    before, last = values[:2]
    offset = last
    for index in range(2, len(values)):
        before, last = last, values[index] + (last + last) - before - offset
        values[index] = last
    return np.array(values, stored.dtype)
