"""What speaks for and against a candidate."""

import numpy as np

from isotrace.core.arrays import Floats
from isotrace.match.scatter import TAIL_DEGREES


def misfit(sigmas: Floats) -> Floats:
    """How much less likely, in natural log, an error of this size is than none."""
    return (TAIL_DEGREES + 1) / 2 * np.log1p(sigmas**2 / TAIL_DEGREES)
